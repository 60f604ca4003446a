"""A loading as a short list of points."""

import numpy as np

from symcell.client.files.curve_keys import CurveKeys
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

KEPT_POINTS = 20
"""A curve of at most this many points is taken as it is."""
KEPT_IN_A_FIT = 60
"""A material fit takes up to this many points as they are, since none of them costs a solve."""
_LEAST_IN_A_FIT, _GROWTH = 0.02, 1.25
"""A fit's points start near this strain, and each is at most this many times the one before."""
_CLEAR = 50
"""Closely spaced points average few rows, so they need a stress this many times the noise."""


def resample(
    strain: Floats, stress: Floats, keys: CurveKeys, for_fit: bool, noise: float, notes: list[str]
) -> tuple[Floats, Floats]:
    """Reduce a loading to a few points at increasing, positive strains, with their stresses.

    `noise` is the standard deviation of a row's stress.
    """
    end = strain.max()
    if keys.max_strain is not None:
        if keys.max_strain > 1.01 * end:
            raise InvalidInput("max_strain", f"is beyond the curve, which ends at {end:.4g}")
        end = keys.max_strain
    elif len(strain) > 400 and abs(float(f"{end:.2g}") / end - 1) < 0.005:
        end = float(f"{end:.2g}")  # a test that was run to 10% seldom records exactly 0.1
    few = (strain > 0).sum() <= (KEPT_IN_A_FIT if for_fit else KEPT_POINTS)
    order = np.argsort(strain, kind="stable")
    strain, stress = strain[order], stress[order]
    if few and keys.points is None:
        kept = np.append(np.unique(strain[(strain > 0) & (strain < end * (1 - 1e-9))]), end)
        notes.append(f"{len(kept)} points, as they are")
        return kept, _interpolated(strain, stress, kept)

    def at(grid: Floats) -> tuple[Floats, Floats]:
        points = np.column_stack([grid, np.diff(grid, prepend=0) / 2])
        points = points if few else points[grid >= strain[0] * (1 - 1e-9)]
        return points[:, 0], np.array([smoothed(strain, stress, *point) for point in points])

    even = _even(end, keys.points or KEPT_POINTS)
    if for_fit and keys.points is None:
        unclear = strain[(stress < _CLEAR * noise) & (strain < even[-1] / 2)].max(initial=0)
        grid, values = at(_finer_at_first(even, max(unclear, strain[strain > 0].min())))
    else:
        grid, values = at(even)
    if not for_fit and keys.points is None:
        # Every point costs a solve, so take half as many if they draw the same curve.
        coarse = at(_even(end, KEPT_POINTS // 2))
        if np.abs(np.interp(grid, *_from_origin(*coarse)) - values).max() < 0.01 * values.max():
            grid, values = coarse
    notes.append(f"{len(strain)} rows resampled to {len(grid)} points (key: points)")
    return grid, values


def _even(end: float, count: int) -> Floats:
    return end * np.arange(1, count + 1) / count


def _finer_at_first(even: Floats, first: float) -> Floats:
    """The grid with more points at small strains, which equal steps in a long test would skip."""
    joint, least = round(1 / (_GROWTH - 1)) - 1, max(_LEAST_IN_A_FIT, first)
    if even[0] <= least:
        return even
    count = int(np.log(even[joint] / least) / np.log(_GROWTH))
    return np.append(even[joint] / _GROWTH ** np.arange(count, 0, -1), even[joint:])


def _from_origin(strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
    return (np.append(0, strain), np.append(0, stress)) if strain[0] > 0 else (strain, stress)


def _interpolated(strain: Floats, stress: Floats, at: Floats) -> Floats:
    """Straight lines between the rows, of which those at one strain count as their mean."""
    levels, level = np.unique(strain, return_inverse=True)
    return np.interp(at, *_from_origin(levels, np.bincount(level, stress) / np.bincount(level)))


def smoothed(strain: Floats, stress: Floats, centre: float, reach: float) -> float:
    """A local parabola's value at `centre`; interpolation where the rows are too few to fit."""
    if centre + reach / 2 > strain[-1]:
        reach *= 3  # at the end, with rows on one side only, a fit needs more of them
    near = np.abs(strain - centre) <= reach
    if len(np.unique(strain[near])) < 8:
        return float(_interpolated(strain, stress, np.array([centre]))[0])
    powers = np.vander((strain[near] - centre) / reach, 3)
    return float(np.linalg.lstsq(powers, stress[near])[0][-1])
