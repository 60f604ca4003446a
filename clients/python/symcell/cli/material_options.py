"""The flags that choose a material."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from symcell.cli import terminal
from symcell.client.files.spec import load_spec
from symcell.client.messages import as_message
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Material
from symcell.v1.specs import MODEL_KEYS, PLANES, resolve_material

_CONSTANTS = list(dict.fromkeys(key for keys in MODEL_KEYS.values() for key in keys))
_MEANINGS = {"young_mpa": "Young's modulus", "poisson": "The solid's Poisson's ratio"}


class ModelName(click.Choice[str]):
    """A model as in a spec. Hyphens may stand for underscores, in any letter case."""

    def __init__(self) -> None:
        super().__init__(list(MODEL_KEYS), case_sensitive=False)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return super().convert(str(value).replace("-", "_"), param, ctx)


plane = click.option(
    "--plane",
    type=click.Choice(PLANES, case_sensitive=False),
    help="strain for a thick block, stress for a thin sheet.  [default: strain]",
)


def _flag(key: str) -> str:
    return "--" + key.removesuffix("_mpa")


def _help(key: str) -> str:
    models = [model for model, keys in MODEL_KEYS.items() if key in keys]
    text = _MEANINGS.get(key, "A constant")
    text += "." if len(models) == len(MODEL_KEYS) else f" of {' and '.join(models)}."
    default = MODEL_KEYS[models[0]][key].default
    return text if default is None else f"{text}  [default: {default:g}]"


def _material(source: Path | None, given: dict[str, Any]) -> Material:
    material = Material()
    if source is not None:
        spec = load_spec(source, terminal.note)
        if not spec.HasField("material"):
            raise InvalidInput("--material", f"{source} has no [material] table")
        material = spec.material
    material.MergeFrom(as_message(Material, given))
    try:
        return resolve_material(material)
    except InvalidInput as error:
        key = error.field.removeprefix("material.")
        if source is not None and given.get(key) is None:
            raise InvalidInput(str(source), str(error)) from None
        raise InvalidInput(_flag(key), error.problem) from None


def given_flags() -> list[str]:
    """Those of `material_options` that the running command was given."""
    given = click.get_current_context().params
    keys = "material", "model", "plane", *_CONSTANTS
    return [_flag(key) for key in keys if given[key] is not None]


def blamed(error: InvalidInput, mesh: Path) -> InvalidInput:
    """The solver's refusal of a user's mesh, under the name of the file or the flag at fault."""
    if error.field.endswith("material.plane"):
        return InvalidInput("--plane", error.problem)
    if "mesh" in error.field:
        return InvalidInput(str(mesh), str(error).removeprefix("problem."))
    return error


def material_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add a flag for each key of [material], and pass them on, checked, as `material`."""

    @functools.wraps(command)
    def chosen(*arguments: Any, material: Path | None, **options: Any) -> None:
        given = {key: options.pop(key) for key in ("model", "plane", *_CONSTANTS)}
        command(*arguments, material=_material(material, given), **options)

    for key in reversed(_CONSTANTS):
        metavar = "MPA" if key.endswith("_mpa") else "NU"
        click.option(_flag(key), key, type=float, metavar=metavar, help=_help(key))(chosen)
    plane(chosen)
    click.option("--model", type=ModelName(), help="The energy.  [default: neo_hookean]")(chosen)
    return click.option(
        "--material",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="A TOML file with a [material] table, whose keys the flags below replace.",
    )(chosen)
