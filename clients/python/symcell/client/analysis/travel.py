"""Chooses how far and which way a part is loaded: as asked, as measured, or as it was designed."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from symcell.client.files.curve import Forces, Size, read_forces
from symcell.client.files.curve.direction import AS_DESIGNED, ask
from symcell.client.files.curve_keys import CurveKeys
from symcell.client.wording import Note
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import check_range
from symcell.v1.specs.checks import MAX_STRAIN, MIN_STRAIN, SMALLEST_STRAIN

INCREMENTS = 20
SIGNS = {"compression": -1, "tension": 1}


class Measured(NamedTuple):
    """A test of the part, and its points that the travel includes."""

    rows: Forces
    increments: list[int]  # counted from 0
    force_n: Floats


class Travel(NamedTuple):
    """The top plate's path."""

    size: Size
    loading: str
    reason: str  # how the direction was chosen; empty if it was asked for
    deflection_mm: Floats  # positive, [increments]
    measured: Measured | None

    @property
    def strains(self) -> Floats:
        return SIGNS[self.loading] * self.deflection_mm / self.size.height_mm


def plan_travel(
    size: Size,
    designed: Mapping[str, float],
    travel: float | None,
    loading: str | None,
    increments: int | None,
    compare: str | os.PathLike[str] | None,
    keys: CurveKeys,
    note: Note,
) -> Travel:
    """Equal steps of `travel`, in mm, and the deflections of the test in the file `compare`.

    A negative travel is compression. A positive one has no direction of its own, since a pad's
    deflection is positive too. `designed` is `stored.designed_travel`, or empty for a mesh.
    """
    increments = INCREMENTS if increments is None else increments
    if isinstance(increments, bool) or not isinstance(increments, Integral):
        raise InvalidInput("increments", f"must be a whole number, not {ascii(increments)[:40]}")
    check_range("increments", increments, 1, 1_000_000)
    loading, reason = CurveKeys.from_table({"loading": loading}).loading, ""
    if travel is not None:
        if isinstance(travel, bool) or not isinstance(travel, Real) or not 0 < abs(travel) < 1e15:
            problem = f"must be a distance in mm that is not 0, not {ascii(travel)[:40]}"
            raise InvalidInput("travel", problem)
        if travel < 0 and loading == "tension":
            raise InvalidInput("travel", "is negative, which is compression, and not tension")
        travel, loading = abs(float(travel)), "compression" if travel < 0 else loading
    expected = next(iter(designed)) if len(designed) == 1 else None
    rows = None
    if compare is not None:
        rows = read_forces(os.fspath(compare), size, replace(keys, loading=loading), expected)
        for text in *rows.notes, *(f"Warning: {warning}" for warning in rows.warnings):
            note(text)
        if not loading:
            loading = rows.loading
            reason = f"as in {rows.file}" if rows.shows_loading else AS_DESIGNED
        at, force = _test_points(rows, increments, travel or math.inf)
        travel = travel or float(at[-1])
    elif not loading:
        if not expected:
            why = "the design has objectives both ways, so " * bool(designed)
            raise ask(f"{why}the direction", "is not known")
        loading, reason = expected, AS_DESIGNED
    if not (travel := travel or designed.get(loading)):
        raise InvalidInput("travel", f"is required, since the design gives no range in {loading}")
    _check_travel(travel, loading, size.height_mm, increments)
    if designed and loading not in designed:
        note(f"This is {loading}, where the design's objectives are in {expected}.")
    steps = travel * (np.arange(1, increments + 1) / increments)
    if rows is None:
        return Travel(size, loading, reason, steps, None)
    nearest = at[np.searchsorted(at, steps * (1 - 1e-6)).clip(max=len(at) - 1)]
    steps = np.union1d(steps[~np.isclose(steps, nearest, 1e-6, 0)], at)
    measured = Measured(rows, np.searchsorted(steps, at).tolist(), force)
    return Travel(size, loading, reason, steps, measured)


def _test_points(rows: Forces, increments: int, up_to_mm: float) -> tuple[Floats, Floats]:
    """A short test's own deflections and forces; or a long one's, smoothed at equal steps."""
    if rows.is_short:
        return rows.points(None, up_to_mm)[:2]
    # Each point averages the rows of its own step, which would round off a knee if it were long.
    stride = math.ceil(INCREMENTS / increments)
    at, force, _ = rows.points(stride * increments, up_to_mm)
    kept = slice((len(at) - 1) % stride, None, stride)
    return at[kept], force[kept]


def _check_travel(travel_mm: float, loading: str, height_mm: float, increments: int) -> None:
    least = SMALLEST_STRAIN * increments * height_mm
    most = height_mm * (MAX_STRAIN if loading == "tension" else -MIN_STRAIN)
    if not least <= travel_mm <= most:
        limit = f"at least {least:.3g}" if travel_mm < least else f"at most {most:.6g}"
        raise InvalidInput(
            "travel",
            f"must be {limit} mm in {loading} of a part {height_mm:.6g} mm high, not {travel_mm:g}",
        )
