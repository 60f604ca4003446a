"""Where a specimen broke, as distinct from a curve that is meant to fall."""

import numpy as np

from symcell.client.files.curve.plausibility import scatter
from symcell.v1.arrays import Floats

# A fall's slope over the secant up to the peak.
_SUDDEN, _STEEP = 8.0, 2.0


def rows_before_break(strain: Floats, stress: Floats, sign: int, any_fall: bool) -> int:
    """How many rows of a loading, whose values are positive, come before a lasting fall.

    With `any_fall` the loading ends at its peak. Otherwise only a fall that looks like a break
    counts: a sudden one, or in tension a steep and deep one. In compression patterns snap
    through, so there a stress that climbs again is no break.
    """
    top, noise = int(stress.argmax()), scatter(stress)
    peak, last = stress[top], stress[-1]
    if strain[top] <= 0 or peak - last <= max(0.01 * peak, 7 * noise):
        return len(stress)
    lost = min(1 - last / peak, 1)
    steepness = _SUDDEN if sign < 0 else min(_SUDDEN, _STEEP / lost)
    end = len(stress)
    if sign > 0 or last - stress[top:].min() < 0.05 * peak + 7 * noise or lost > 0.85:
        slope = steepness * peak / strain[top]
        end = top + _rows_before_drop(strain[top:], stress[top:], slope, noise)
    if any_fall and peak - last > 0.03 * peak:
        end = top + 1 + int(np.flatnonzero(stress[top:end] >= peak - 5 * noise)[-1])
    return end


def _rows_before_drop(strain: Floats, stress: Floats, slope: float, noise: float) -> int:
    """Given rows from the peak on, how many come before the stress first falls at `slope`."""
    step = max((stress[0] - stress[-1]) / 10, 6 * noise)
    # Rows are compared a step of stress apart, so that noise between neighbours is no drop.
    below = np.searchsorted(-np.minimum.accumulate(stress), step * np.arange(1, 11) - stress[0])
    for low in below[below < len(stress)]:
        high = np.flatnonzero(stress[:low] >= stress[low] + 0.999 * step)[-1]
        if stress[high] - stress[low] >= slope * (strain[low] - strain[high]):
            while high and stress[high - 1] - stress[high] > max(
                3 * noise, slope / 2 * (strain[high] - strain[high - 1])
            ):
                high -= 1
            return int(high) + 1
    return len(stress)
