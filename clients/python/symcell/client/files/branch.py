"""One loading branch out of a recorded test, at a few strains."""

import numpy as np

from symcell.client.files.curve_keys import CurveKeys
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

KEPT_POINTS = 20
"""A curve of at most this many points is taken as it is."""

_REVERSAL = 0.08  # of the strain's range; a smaller step back is noise


def loading_branch(
    strain: Floats, stress: Floats, keys: CurveKeys, file: str, notes: list[str]
) -> tuple[Floats, Floats]:
    """The rows of one loading, given strain and stress that are positive under load."""
    rises = _rises(strain)
    if not rises:
        notes.append("the rows run from the largest strain to the smallest")
        strain, stress = strain[::-1], stress[::-1]
        rises = [slice(0, len(strain))]
    if (keys.cycle is None and len(rises) > 1) or (keys.cycle or 1) > len(rises):
        raise InvalidInput(
            "cycle",
            f"the strain in {file} rises {len(rises)} time{'s' * (len(rises) > 1)}, as in cycles "
            f"of loading; set cycle to the one to use, from 1 to {len(rises)}",
        )
    rise = rises[(keys.cycle or 1) - 1]
    if len(rises) > 1:
        notes.append(f"the loading part of cycle {keys.cycle} of {len(rises)}")
    elif (left_out := len(strain) - len(strain[rise])) > len(strain) // 100:
        notes.append(f"left out {left_out} rows outside the loading")
    strain, stress = strain[rise], stress[rise]
    if len(strain) > KEPT_POINTS:
        holding = np.flatnonzero(stress > 0.5 * stress.max())
        end = holding[-1] + 1 if len(holding) else len(stress)
        sudden = end < len(stress) and stress[end - 1] > 0.8 * stress[max(0, end - 10) : end].max()
        if sudden and stress[end : end + 3].min() < 0.1 * stress.max() > stress[-1]:
            notes.append(f"left out {len(strain) - end} rows after the specimen broke")
            strain, stress = strain[:end], stress[:end]
    return strain, stress


def _rises(strain: Floats) -> list[slice]:
    """Each stretch from a trough of the strain to its next peak."""
    if len(strain) == 1:
        return [slice(0, 1)]
    values, step = strain.tolist(), _REVERSAL * np.ptp(strain)
    rises, low, high, rising = [], 0, 0, False
    for index, value in enumerate(values):
        if not rising:
            if value < values[low]:
                low = index
            elif value > values[low] + step:
                high, rising = index, True
        elif value > values[high]:
            high = index
        elif value < values[high] - step:
            rises.append(slice(low, high + 1))
            low, rising = index, False
    if rising:
        rises.append(slice(low, high + 1))
    # Noise can put the largest reading inside a hold or the unloading, where the stress is already
    # falling. So a rise ends where it first comes within the noise of its peak.
    jitter = np.median(np.abs(np.diff(strain, 2))) if len(strain) > 100 else 0.0
    margin = min(2 * jitter, 0.01 * np.ptp(strain))
    ends = [int(np.argmax(strain[rise] >= strain[rise.stop - 1] - margin)) for rise in rises]
    return [slice(rise.start, rise.start + end + 1) for rise, end in zip(rises, ends, strict=True)]


def resample(
    strain: Floats, stress: Floats, keys: CurveKeys, notes: list[str]
) -> tuple[Floats, Floats]:
    """A branch as a short list of growing, positive strains."""
    end = strain.max()
    if keys.max_strain is not None:
        if keys.max_strain > 1.01 * end:
            raise InvalidInput("max_strain", f"is beyond the curve, which ends at {end:.4g}")
        end = keys.max_strain
    elif len(strain) > 400 and abs(float(f"{end:.2g}") / end - 1) < 0.005:
        end = float(f"{end:.2g}")  # a test that was run to 10% seldom records exactly 0.1
    loaded = strain > 0
    few = loaded.sum() <= KEPT_POINTS and (np.diff(strain[loaded]) > 0).all()
    order = np.argsort(strain, kind="stable")
    strain, stress = strain[order], stress[order]
    if few and keys.points is None:
        kept = np.append(strain[(strain > 0) & (strain < end * (1 - 1e-9))], end)
        notes.append(f"{len(kept)} points, as they are")
        return kept, np.interp(kept, *_from_origin(strain, stress))

    def at(count: int) -> tuple[Floats, Floats]:
        grid = end * np.arange(1, count + 1) / count
        grid = grid if few else grid[grid >= strain[0] * (1 - 1e-9)]
        return grid, np.array([_smoothed(strain, stress, x, end / count / 2) for x in grid])

    grid, values = at(keys.points or KEPT_POINTS)
    if keys.points is None:
        # Every point costs a solve, so take half as many if they draw the same curve.
        coarse = at(KEPT_POINTS // 2)
        if np.abs(np.interp(grid, *_from_origin(*coarse)) - values).max() < 0.01 * values.max():
            grid, values = coarse
    notes.append(f"{len(strain)} rows resampled to {len(grid)} points (key: points)")
    return grid, values


def _from_origin(strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
    return (np.append(0, strain), np.append(0, stress)) if strain[0] > 0 else (strain, stress)


def _smoothed(strain: Floats, stress: Floats, centre: float, reach: float) -> float:
    """A local parabola's value at `centre`; interpolation where the rows are too few to fit."""
    if centre + reach / 2 > strain[-1]:
        reach *= 3  # at the end, with rows on one side only, a fit needs more of them
    near = np.abs(strain - centre) <= reach
    if len(np.unique(strain[near])) < 8:
        levels, level = np.unique(strain, return_inverse=True)
        means = np.bincount(level, stress) / np.bincount(level)
        return float(np.interp(centre, *_from_origin(levels, means)))
    powers = np.vander((strain[near] - centre) / reach, 3)
    return float(np.linalg.lstsq(powers, stress[near])[0][-1])
