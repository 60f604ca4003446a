"""TOML specs, and the same keys as a Python mapping."""

import math
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from symcell.client.files import curve_keys
from symcell.client.files.curve import Size, read_curve, read_forces
from symcell.client.files.text import MEGABYTE, decode, located, read_bytes
from symcell.client.messages import SpecLike, as_message
from symcell.client.wording import Note
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec, Objective, Polyline
from symcell.v1.specs import AUTO, PART, check_kind, extents_mm, resolve, suggestion

MAX_SPEC_BYTES = MEGABYTE

_LISTS = ("strain", "stress", "deflection_mm", "force_n", "at_least", "at_most")
"""An objective's `file` stands in place of these."""
_SIZE_KEYS = ("size_mm", "width_mm", "height_mm", "thickness_mm", "tiles")
_STRING_OR_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\xa0""")
_WINDOWS_PATH = re.compile(r"""(\b(?:file|outline)\s*=\s*)"([^"'\n]*\\[^"'\n]*)\"""")


def preset_files() -> dict[str, Path]:
    """The built-in specs by name. Each file's first line is a comment that describes it."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("presets/*.toml"))}


def find_spec(source: str, field: str) -> Path:
    """The file that `source` names, or else the preset. `field` names the argument in an error."""
    presets, path = preset_files(), Path(source)
    if source.lower() in presets and not path.is_file():
        return presets[source.lower()]
    if not path.exists() and path.suffix != ".toml" and len(path.parts) <= 1:
        hint = suggestion(source, list(presets))
        raise InvalidInput(field, f"{source!r} is neither a file nor a preset; {hint}")
    return path


def as_spec(spec: SpecLike | str | os.PathLike[str], echo: Note) -> DesignSpec:
    """A new spec from a message, a mapping, a TOML file or a preset's name."""
    if isinstance(spec, str | os.PathLike):
        return load_spec(find_spec(os.fspath(spec), "spec"), echo)
    if isinstance(spec, Mapping):
        return spec_from_table(spec, echo=echo)
    return as_message(DesignSpec, spec)


def load_spec(path: str | Path, echo: Note = print) -> DesignSpec:
    """Read a TOML spec, and the files that it names. Defaults are not filled in."""
    path = Path(path)
    text, guessed = decode(read_bytes(path, MAX_SPEC_BYTES), str(path))
    if guessed:
        echo(f"{path.name}: not UTF-8, so read as Windows-1252")
    # Text pasted from a web page has no-break spaces, which TOML takes only inside strings.
    text = _STRING_OR_SPACE.sub(lambda found: found[1] or " ", text)
    try:
        table = tomllib.loads(_WINDOWS_PATH.sub(_literal_path, text))
    except (ValueError, RecursionError) as error:
        raise InvalidInput(str(path), f"is not valid TOML: {_explained(error, text)}") from None
    return spec_from_table(table, path.parent, echo)


def spec_from_table(
    table: Mapping[str, Any], folder: str | Path = ".", echo: Note = print
) -> DesignSpec:
    """A spec from its keys. Curve files and drawings are looked for from `folder`."""
    table = dict(table)
    objectives = table.get("objective", [])
    if isinstance(objectives, Mapping):
        objectives = table["objective"] = [objectives]
    drawing = table.pop("outline") if _names_a_drawing(table.get("outline")) else None
    _check_keys(table, DesignSpec.DESCRIPTOR, "")
    spec = as_message(DesignSpec, table | {"objective": _without_files(objectives)})
    if drawing is not None:
        from symcell.client.files.outlines import read_outline  # its readers are slow to import

        read_outline(drawing, spec, Path(folder), echo)
    for index, objective in enumerate(objectives if isinstance(objectives, list | tuple) else ()):
        lists = _curve(objective, f"objective[{index}]", spec, Path(folder), echo)
        spec.objective[index].MergeFrom(as_message(Objective, lists, f"objective[{index}]"))
    return spec


def _names_a_drawing(outline: Any) -> bool:
    """Whether the value of the key `outline` is a file's name, or a table that has one."""
    if isinstance(outline, Mapping):
        return not outline.keys() & Polyline.DESCRIPTOR.fields_by_name.keys()
    return isinstance(outline, str) or hasattr(outline, "__fspath__")


def _without_files(objectives: Any) -> Any:
    """The objectives without the keys of their curve files, and with their kinds in lower case."""
    if isinstance(objectives, list | tuple):
        return list(map(_without_files, objectives))
    if not isinstance(objectives, Mapping):
        return objectives
    own = Objective.DESCRIPTOR.fields_by_name
    rest = {key: value for key, value in objectives.items() if key in own}
    if "file" in objectives:
        rest = {key: value for key, value in rest.items() if key not in curve_keys.NAMES}
        rest.setdefault("kind", "stress_curve")
    if isinstance(kind := rest.get("kind"), str):
        rest["kind"] = kind.strip().lower()
    return rest


def _check_keys(table: Any, descriptor: Any, where: str) -> None:
    """Refuse an unknown key before any file is read, and say what was probably meant."""
    if isinstance(table, list | tuple):
        for index, item in enumerate(table):
            _check_keys(item, descriptor, f"{where}[{index}]")
    elif isinstance(table, Mapping) and descriptor:
        known = list(descriptor.fields_by_name)
        known += curve_keys.NAMES if descriptor.name == "Objective" else ()
        for key, value in table.items():
            name = f"{where}.{key}".lstrip(".")
            if key not in known:
                if descriptor.name == "Objective" and isinstance(kind := table.get("kind"), str):
                    check_kind(f"{where}.kind", kind.strip().lower())  # the key may be that kind's
                unused = "tiles" if table.get("domain") == PART else "tile_mm"
                hint = _hint(str(key), [one for one in known if one != unused], where)
                raise InvalidInput(name[:100], f"is not a key; {hint}")
            if field := descriptor.fields_by_name.get(key):
                _check_keys(value, field.message_type, name)


def _hint(key: str, known: list[str], where: str) -> str:
    top: Any = DesignSpec.DESCRIPTOR.fields_by_name
    homes = [f for f in top.values() if f.message_type and key in f.message_type.fields_by_name]
    if where and key in top:
        return "it belongs at the top, above the first table"
    if homes:
        tables = (f"[[{f.name}]]" if f.is_repeated else f"[{f.name}]" for f in homes)
        return f"it belongs under {' or '.join(tables)}"
    longer = [name for name in known if name.startswith(f"{key.lower()}_")]  # the unit left off
    return suggestion(longer[0] if len(longer) == 1 else key, known)


def _curve(
    objective: Any, where: str, spec: DesignSpec, folder: Path, echo: Note
) -> dict[str, Any]:
    """The lists in an objective's file, if it names one."""
    if not isinstance(objective, Mapping):
        return {}
    given = {key: value for key, value in objective.items() if key in curve_keys.NAMES}
    if "file" not in given:
        for key in given:
            if key not in Objective.DESCRIPTOR.fields_by_name:  # as `loading` is, beside lists
                raise InvalidInput(f"{where}.{key}", "applies only beside the key file")
        return {}
    rest = _without_files(objective)
    if (kind := rest["kind"]) not in ("stress_curve", "force_curve"):
        raise InvalidInput(
            f"{where}.file", 'applies only to the kinds "stress_curve" and "force_curve"'
        )
    for key in _LISTS:
        if key in rest:
            raise InvalidInput(f"{where}.{key}", "cannot stand beside file; give one or the other")
    size = _size(spec, where) if kind == "force_curve" else None
    try:
        keys = curve_keys.CurveKeys.from_table(given)
        path = located(folder, keys.file)
        if size:
            lists, notes, warnings = _force_lists(path, keys, size)
        else:
            curve = read_curve(path, keys, "deformation_gradient" in rest)
            lists = {"strain": curve.strain, "stress": curve.stress}
            notes, warnings = curve.notes, curve.warnings
    except InvalidInput as error:
        if error.field in curve_keys.NAMES:
            raise InvalidInput(f"{where}.{error.field}", error.problem) from None
        raise InvalidInput(f"{where}.file", str(error)) from None
    for note in notes:
        echo(note)
    for warning in warnings:
        echo(f"Warning: {warning}")
    return lists


def _size(given: DesignSpec, where: str) -> Size:
    """The specimen's size. The spec's other keys are checked later, and may still be incomplete."""
    keys = {field.name: value for field, value in given.ListFields() if field.name in _SIZE_KEYS}
    spec = resolve(as_message(DesignSpec, keys | {"group": AUTO, "min_feature_mm": 0}))
    if not spec.thickness_mm:
        raise InvalidInput("thickness_mm", f"is required, since {where} is a 'force_curve'")
    return Size(*extents_mm(given if given.outline else spec), spec.thickness_mm)


def _force_lists(
    path: Path, keys: curve_keys.CurveKeys, size: Size
) -> tuple[dict[str, Any], list[str], list[str]]:
    """A force curve's own keys from its file, with the notes and the warnings on reading that."""
    forces = read_forces(path, size, keys)
    end = forces.deflection_mm.max() / size.height_mm
    if (keys.max_strain or 0) > 1.01 * end:
        raise InvalidInput("max_strain", f"is beyond the curve, which ends at {end:.4g}")
    limit_mm = (keys.max_strain or math.inf) * size.height_mm
    deflection, force, notes = forces.points(keys.points, limit_mm)
    lists = {"loading": forces.loading, "deflection_mm": deflection, "force_n": force}
    return lists, forces.notes + notes, forces.warnings


def _literal_path(match: re.Match[str]) -> str:
    """Quote a Windows path as a literal string, or TOML would read a tab in "data\\test.csv"."""
    escapes_only = "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", match[2])
    return match[0] if escapes_only else f"{match[1]}'{match[2]}'"


def _explained(error: Exception, text: str) -> str:
    """TOML's own message, with the line that it points at."""
    found = re.search(r"at line (\d+)", str(error))
    if not found:
        return str(error)[:200]
    line = text.split("\n")[int(found[1]) - 1].strip()[:100]
    if re.search("[“”‘’„]", line):
        return f"{error}: {line!r}; use straight quotes"
    if re.search(r"=\s*-?\d+,\d", line):
        return f"{error}: {line!r}; use a decimal point"
    return f"{error}: {line!r}"
