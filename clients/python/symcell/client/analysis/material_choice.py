"""Chooses the material, thickness and plane state of a user's mesh, and says where each is from.

Each of these overrides those before it: the design.json of a design's own file, the file itself,
the spec of --setup, that of --material, and the other flags.
"""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import shapely

from symcell.client.analysis.thickness import Sheet
from symcell.client.files.design import load_design
from symcell.client.files.drawings import Drawing
from symcell.client.files.spec import load_spec
from symcell.client.meshes.boundary import pitch
from symcell.client.meshes.simplices import Simplices
from symcell.client.meshes.stated import Stated, Table, named
from symcell.client.messages import as_message
from symcell.client.wording import Note
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec, Material

_FLAGS, _DEFAULT, _THICKNESS = "the flags", "the default", "the thickness"
_SHEET_KEYS = ("thickness_mm", "held_flat")
_OF_A_SHEET = ("plane", *_SHEET_KEYS)
_MODULI = ("young_mpa", "c10_mpa")
_ONE_MATERIAL = "give one material for all of it with --material, --young, or --model and --c10"
_NOT_MPA = 1e6
"""A modulus above this cannot be in MPa, and is probably in Pa."""


def flag_of(key: str) -> str:
    """The flag that gives a key of a spec."""
    if key == "name":
        return "--material"
    return "--" + key.removesuffix("_mpa").removesuffix("_mm").replace("_", "-")


class MaterialFlags(NamedTuple):
    """What the user gave: a spec's file, and single keys of [material]."""

    file: Path | None
    keys: Table

    @property
    def names(self) -> list[str]:
        return ["--material"] * (self.file is not None) + list(map(flag_of, self.keys))


class Setup(NamedTuple):
    """A spec whose supports and loads are applied to the part, and where it is from."""

    source: str
    spec: DesignSpec


@dataclass(frozen=True)
class ChosenMaterial:
    """A checked material and sheet. `sources` says where each key's value came from."""

    material: Material
    sheet: Sheet
    sources: dict[str, str]

    @property
    def values(self) -> dict[str, Any]:
        """The chosen value of each key, in the order in which they are printed."""
        given = _set_keys(self.material) | self.sheet._asdict()
        constants = specs.MODEL_KEYS[self.material.model]
        keys = *specs.SHORTHANDS, "model", *constants, "tested_stretch", *_OF_A_SHEET
        return {key: given[key] for key in keys if key in self.sources}

    def table(self) -> dict[str, Any]:
        """The keys that --json prints about the material and the sheet."""
        material = {key: value for key, value in self.values.items() if key not in _SHEET_KEYS}
        sheet = {key: getattr(self.sheet, key) for key in _SHEET_KEYS}
        return {"material": material, **sheet, "sources": self.sources}

    def lines(self) -> list[str]:
        """The summary's sentences on the material and the plane state, with their sources."""
        by_source: dict[str, list[str]] = {}
        for key, value in self.values.items():
            if key not in _OF_A_SHEET:
                words = value if isinstance(value, str) else f"{key} = {value:.6g}"
                by_source.setdefault(self.sources[key], []).append(words)
        parts = [f"{', '.join(words)} (from {source})" for source, words in by_source.items()]
        lines = [f"Material: {'; '.join(parts)}."]
        if self.sources.keys() & specs.SHORTHANDS:
            lines.append(specs.describe_material(self.material))
        if "plane" in self.sources:
            state = f"Plane {self.material.plane} (from {self.sources['plane']})"
            if (thickness := self.sheet.thickness_mm) is None:
                state += ", with no thickness"
            else:
                state += f", {thickness:g} mm thick (from {self.sources['thickness_mm']})"
            if self.sheet.held_flat:
                state += f", held flat (from {self.sources['held_flat']})"
            lines.append(f"{state}.")
        return lines


@dataclass
class _Layers:
    """Each key's value so far, and its source."""

    values: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    tile_mm: float | None = None

    def add(self, source: str, values: dict[str, Any]) -> None:
        """Override earlier values. A thickness also overrides an earlier plane state, a name or a
        hardness the whole earlier solid, and a modulus an earlier name or hardness."""
        if "thickness_mm" in values:
            self.drop(["plane"])
        if values.keys() & specs.SHORTHANDS:
            self.drop_solid()
        elif values.keys() & _MODULI:
            self.drop(specs.SHORTHANDS)
        self.values |= values
        self.sources |= dict.fromkeys(values, source)

    def drop(self, keys: list[str] | tuple[str, ...]) -> None:
        for key in keys:
            self.values.pop(key, None)
            self.sources.pop(key, None)

    def drop_solid(self) -> None:
        self.drop([key for key in self.values if key not in _OF_A_SHEET])

    def add_spec(self, path: Path, spec: DesignSpec) -> None:
        try:
            values = _spelt_out(spec.material, stored=_is_design(path))
            if spec.group:  # a whole spec, whose tiles choose its plane state
                self.tile_mm = specs.tile_mm(specs.resolve(spec))
        except InvalidInput as error:
            raise InvalidInput(str(path), str(error)) from None
        values |= {key: value for key, value in _set_keys(spec).items() if key in _SHEET_KEYS}
        self.add(str(path), values)


def choose(
    flags: MaterialFlags,
    path: Path,
    part: Simplices | Drawing,
    note: Note,
    thickness_mm: float | None = None,
    held_flat: bool | None = None,
    setup: Setup | None = None,
) -> ChosenMaterial:
    """Choose for the `part` that was read from `path`."""
    stated, pitch_mm = part.stated if isinstance(part, Simplices) else Stated(), _pitch_mm(part)
    sheet_flags = {"thickness_mm": thickness_mm, "held_flat": held_flat}
    given: dict[str, Any] = flags.keys | {k: v for k, v in sheet_flags.items() if v is not None}
    layers, beside = _Layers(), path.with_name("design.json")
    loaded = setup.spec if setup else DesignSpec()
    if path.stem == "design" and not (flags.file or stated.materials) and beside.is_file():
        layers.add_spec(beside, load_design(beside).spec)
    if not flags.file:
        if setup and _set_keys(loaded.material).keys() - {"plane"}:
            layers.drop_solid()
            layers.add_spec(Path(setup.source), DesignSpec(material=loaded.material))
        else:
            layers.add(str(path), _material_of(path, stated, flags.keys, note))
        model = layers.values.get("model", "neo_hookean")
        constants = flags.keys.keys() - {"model", "plane"}
        if flags.keys.get("model", model) != model or constants - specs.MODEL_KEYS[model].keys():
            layers.drop_solid()
    spec = _read(flags.file, note) if flags.file else DesignSpec()
    own = _set_keys(loaded) | _set_keys(loaded.material)
    overridden = {*given, *own, *_set_keys(spec), *_set_keys(spec.material)}
    layers.add(str(path), _sheet_of(path, stated, overridden))
    if setup:
        layers.add(setup.source, {key: own[key] for key in _OF_A_SHEET if key in own})
        layers.tile_mm = loaded.tile_mm or layers.tile_mm
    if flags.file:
        layers.add_spec(flags.file, spec)
    if pitch_mm is None:
        layers.drop(_OF_A_SHEET)
        for key in given.keys() & _SHEET_KEYS:
            raise InvalidInput(flag_of(key), "applies only to a plane mesh or a drawing")
    layers.add(_FLAGS, given)
    try:
        return _resolved(layers, path, pitch_mm)
    except InvalidInput as error:
        key = error.field.removeprefix("material.")
        source = layers.sources.get(key, str(flags.file or _FLAGS))
        if source == _FLAGS:
            raise InvalidInput(flag_of(key), error.problem) from None
        raise InvalidInput(source, str(error)) from None


def _set_keys(message: Material | DesignSpec) -> dict[str, Any]:
    return {key.name: value for key, value in message.ListFields()}


def _spelt_out(material: Material, stored: bool) -> dict[str, Any]:
    """A material's keys, with those that its name or its hardness stands for."""
    if not (given := _set_keys(material)).keys() & specs.SHORTHANDS:
        return given
    resolved = specs.resolve_material(material)
    if not stored:
        specs.check_material_name(resolved)
    if "plane" not in given:
        resolved.ClearField("plane")
    return _set_keys(resolved)


def _is_design(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _pitch_mm(part: Simplices | Drawing) -> float | None:
    """The mean spacing of a plane part's holes; None for a part in 3D."""
    if isinstance(part, Simplices):
        return pitch(part.points, part.cells) if part.dimension == 2 else None
    holes = shapely.get_num_interior_rings(part.solid).sum()
    return math.sqrt(shapely.MultiPolygon(part.solid).envelope.area / max(holes, 1))


def read_any_spec(path: Path, note: Note) -> DesignSpec:
    """A TOML spec, or that of a design.json."""
    return load_design(path).spec if _is_design(path) else load_spec(path, note)


def _read(path: Path, note: Note) -> DesignSpec:
    if not (spec := read_any_spec(path, note)).ListFields():
        raise InvalidInput("--material", f"{path} has no [material] table")
    return spec


def _material_of(path: Path, stated: Stated, keys: Table, note: Note) -> Table:
    """The file's one material. Several, or one that cannot be modelled, need flags instead."""
    first, *others = stated.materials.values() or [{}]
    if isinstance(first, dict) and all(other == first for other in others):
        if float(first.get("young_mpa", first.get("c10_mpa", 0))) > _NOT_MPA:
            note(
                f"{path.name}: its modulus is too large to be in MPa, so what is printed as MPa "
                "and mm is in the file's own units"
            )
        return first
    if keys.keys() & {*_MODULI, *specs.SHORTHANDS}:
        if others:
            note(f"{path.name}: the flags stand in for {named(list(stated.materials))}")
        return {}
    if others:
        raise InvalidInput(
            str(path),
            f"has several materials, {named(list(stated.materials))}, and symcell solves only "
            f"one; {_ONE_MATERIAL}",
        )
    raise InvalidInput(str(path), f"{first}; {_ONE_MATERIAL}")


def _sheet_of(path: Path, stated: Stated, overridden: set[str]) -> Table:
    """The file's one plane state and thickness, unless something later overrides them."""
    found: Table = {}
    if len(stated.thicknesses) == 1:
        found["thickness_mm"] = min(stated.thicknesses)
    elif stated.thicknesses and "thickness_mm" not in overridden:
        several = named([f"{one:g}" for one in sorted(stated.thicknesses)])
        problem = f"has sections of several thicknesses, {several}; give one with --thickness"
        raise InvalidInput(str(path), problem)
    states = set(stated.planes.values())
    if len(states) == 1 and states <= set(specs.PLANES):
        found["plane"] = min(states)
    elif states and not overridden & {"plane", "thickness_mm"}:
        kinds = named([f"{kind} (plane {state})" for kind, state in stated.planes.items()])
        raise InvalidInput(
            str(path),
            f"has elements of type {kinds}, and symcell solves all of a mesh in plane strain or "
            "in plane stress; choose with --plane",
        )
    return found


def _resolved(layers: _Layers, path: Path, pitch_mm: float | None) -> ChosenMaterial:
    values, sources = dict(layers.values), layers.sources
    plane_model = sources.get("thickness_mm") == str(path)
    sheet = Sheet(values.pop("thickness_mm", None), values.pop("held_flat", False), plane_model)
    if sheet.thickness_mm is None:
        if sheet.held_flat:
            raise InvalidInput("held_flat", "needs the sheet's thickness; give --thickness")
    else:
        limits = specs.TOP_KEYS["thickness_mm"]
        specs.check_range("thickness_mm", sheet.thickness_mm, limits.low, limits.high)
        if "plane" not in values:
            tile = layers.tile_mm or pitch_mm
            like = DesignSpec(size_mm=tile, tiles=1, thickness_mm=sheet.thickness_mm)
            values["plane"], sources["plane"] = specs.nearer_plane_state(like), _THICKNESS
    material = as_message(Material, values)
    if _FLAGS in map(sources.get, specs.SHORTHANDS):
        implied = _spelt_out(material, stored=False)
        sources = dict.fromkeys(implied, "the list" if material.name else "the hardness") | sources
    material = specs.resolve_material(material)
    sources = dict.fromkeys(_set_keys(material), _DEFAULT) | sources
    if pitch_mm is None:
        del sources["plane"]
    return ChosenMaterial(material, sheet, sources)
