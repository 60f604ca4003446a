"""A test of a whole part, as force against deflection."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symcell.client.files.curve import dimensions, direction, plausibility
from symcell.client.files.curve.axes import Axis
from symcell.client.files.curve.reader import Record, loadings, read_record
from symcell.client.files.curve.resample import KEPT_POINTS, resample
from symcell.client.files.curve_keys import DIMENSIONS, CurveKeys
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

_SAME_SIZE = 0.02
"""A file's specimen is the part, if its stated dimensions are within this fraction."""


class Size(NamedTuple):
    """A part's bounding box. It is loaded along its height. A plane model's thickness is 0."""

    width_mm: float
    height_mm: float
    thickness_mm: float

    @property
    def section_mm2(self) -> float:
        return self.width_mm * self.thickness_mm


@dataclass(frozen=True, eq=False)
class Forces:
    """One loading of a part, row by row. Both lists are positive in compression as in tension."""

    file: str
    loading: str
    shows_loading: bool  # whether the file itself gives a direction
    deflection_mm: Floats
    force_n: Floats
    notes: list[str]  # how the file was read
    warnings: list[str]

    @property
    def is_short(self) -> bool:
        """Whether the points are few enough to be used as they are."""
        return bool((self.deflection_mm > 0).sum() <= KEPT_POINTS)

    def points(
        self, count: int | None = None, up_to_mm: float = math.inf
    ) -> tuple[Floats, Floats, list[str]]:
        """A few rising deflections, the forces there, and a note on how they were chosen."""
        notes: list[str] = []
        # The resampling has no units of its own, so it works in mm and N here.
        limit = up_to_mm if up_to_mm < self.deflection_mm.max() else None
        keys, noise = CurveKeys(points=count, max_strain=limit), plausibility.scatter(self.force_n)
        found = resample(self.deflection_mm, self.force_n, keys, False, noise, notes)
        deflection, force = (np.array([float(f"{x:.12g}") for x in one]) for one in found)
        if not deflection.size or force.max() <= 0:
            raise InvalidInput(self.file, f"carries no load up to {up_to_mm:.4g} mm")
        return deflection, force, [f"{self.file}: {note}" for note in notes]


def read_forces(
    path: str | Path, size: Size, keys: CurveKeys | None = None, expected: str | None = None
) -> Forces:
    """Read a test of a part of this `size`, which converts a file of strain and stress.

    `expected` is the loading to assume if neither the keys nor the file give one.
    """
    keys, file = keys or CurveKeys(), Path(path).name
    for name in DIMENSIONS:
        if getattr(keys, name):
            problem = "does not apply to a force curve, whose specimen is the part itself"
            raise InvalidInput(name, problem)
    keys = replace(keys, gauge_length_mm=size.height_mm, area_mm2=size.section_mm2)
    record = read_record(Path(path), keys, None, of_part=True)
    shown = direction.of_part(record.wording, record.x.values, record.y.values)
    loading, reason = direction.decide(file, keys.loading, shown, expected)
    (found,) = loadings(record, replace(keys, loading=loading), None)
    deflection, force = found.strain * size.height_mm, found.stress * size.section_mm2
    if found.sign < 0 and deflection.max() >= size.height_mm:
        raise InvalidInput(
            "strain_unit",
            f"{file} reaches {deflection.max():.4g} mm of compression, and the part is only "
            f"{size.height_mm:g} mm high. It may be of another part; if not, set strain_unit",
        )
    notes = [
        _source("deflection", record.x, f"the part's height of {size.height_mm:g} mm"),
        _source("force", record.y, f"the part's section of {size.section_mm2:g} mm²"),
        *found.notes,
        f"{loading}, {reason} (key: loading)" if reason else found.direction,
        f"ends at {deflection.max():.4g} mm and {force[deflection.argmax()]:.4g} N",
    ]
    warnings = list(_other_dimensions(record, size, keys))
    if shown and shown.loading != loading:
        warnings.append(f"it is taken as {loading}, but is {shown.loading}, {shown.reason}.")
    in_percent, area = record.x.unit.factor == 0.01, size.section_mm2
    warnings += plausibility.warnings(
        found.strain, found.stress, found.sign, None, in_percent, area
    )
    notes, warnings = ([f"{file}: {text}" for text in texts] for texts in (notes, warnings))
    return Forces(file, loading, bool(shown), deflection, force, notes, warnings)


def _source(quantity: str, axis: Axis, dimension: str) -> str:
    scaled = f", times {dimension}" if axis.sizes is None else ""
    return f"{quantity} from {axis.column}, unit {axis.unit_name}{scaled}"


def _other_dimensions(record: Record, size: Size, keys: CurveKeys) -> Iterator[str]:
    """A warning for each dimension that the file states, and that is not the part's."""
    stated = next(dimensions.by_block(record.table, record.blocks, keys))
    for key, name, own, unit in (
        ("gauge_length_mm", "gauge length", size.height_mm, "mm"),
        ("width_mm", "width", size.width_mm, "mm"),
        ("thickness_mm", "thickness", size.thickness_mm, "mm"),
        ("area_mm2", "section", size.section_mm2, "mm²"),
    ):
        if (other := stated.get(key)) and abs(other / own - 1) > _SAME_SIZE:
            yield f"its specimen has a {name} of {other:g} {unit}, where the part has {own:g}."
