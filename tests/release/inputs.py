"""What a user types: commands, flags, settings and spec keys with their defaults, and presets."""

import dataclasses

import click

from symcell.cli.main import main
from symcell.client.files.curve_keys import CurveKeys
from symcell.client.files.design import to_table
from symcell.client.files.spec import preset_files, spec_from_table
from symcell.serving.settings import Settings, variable
from symcell.v1 import specs

_CURVE = {"kind": "stress_curve", "strain": [0.1], "stress": [0.2]}
_BAREST_SPECS = {
    "specimen": {},
    "curve": {"objective": [_CURVE]},
    "cell": {
        "domain": "cell",
        "objective": [
            {"kind": "poisson"},
            _CURVE,
            _CURVE | {"deformation_gradient": [1, 0.1, 0, 1], "component": "xy"},
            {"kind": "stiffness", "stiffness": [2, 1, 0, 2, 0, 1]},
        ],
    },
    "mooney_rivlin": {"material": {"model": "mooney_rivlin", "c10_mpa": 1, "plane": "stress"}},
    "yeoh": {"material": {"model": "yeoh", "c10_mpa": 1}},
    "pore": {"pore": [{"x": [0.2, 0.8, 0.5], "y": [0.2, 0.2, 0.8]}]},
}


def accepted():
    """All of it as nested tables, in which an addition is a new key."""
    return {
        "commands": dict(_commands(main, "symcell")),
        "presets": dict.fromkeys(preset_files(), True),
        "settings": {
            variable(key): "follows the machine" if field.default_factory else field.default
            for key, field in Settings.model_fields.items()
        },
        "spec defaults": {
            name: _resolved({"group": "p1"} | table) for name, table in _BAREST_SPECS.items()
        },
        "curve keys": {field.name: field.default for field in dataclasses.fields(CurveKeys)},
        "groups": {full: specs.group_name(full) for full in specs.GROUP_NAMES.values()},
    }


def _resolved(table):
    return to_table(specs.resolve(spec_from_table(table)))


def _commands(command, path):
    context = click.Context(command, **command.context_settings)
    table, place = {}, 0
    for parameter in command.params:
        if isinstance(parameter, click.Argument):
            place += 1
            table[f"argument {place}"] = _parameter(parameter)
        else:
            table |= dict.fromkeys(parameter.opts + parameter.secondary_opts, _parameter(parameter))
    yield path, table
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from _commands(command.get_command(context, name), f"{path} {name}")


def _parameter(parameter):
    info = parameter.to_info_dict()
    table = {"default": None if info["default"] == () else info["default"]}
    table["takes a value"] = not info.get("is_flag")
    if not info["required"]:
        table["optional"] = True
    if info["envvar"]:
        table["variable"] = info["envvar"]
    if choices := info["type"].get("choices"):
        table["choices"] = dict.fromkeys(choices, True)
    return table


def newly_required(old, new):
    """The flags and arguments that a released command did without, and now demands."""
    return [
        f"{command} now requires {name}"
        for command, before in old["commands"].items()
        for name, parameter in new["commands"].get(command, {}).items()
        if name not in before and "optional" not in parameter
    ]
