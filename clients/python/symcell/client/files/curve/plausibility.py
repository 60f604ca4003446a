"""Whether a curve makes physical sense, and the likely cause if it does not."""

from collections.abc import Iterator

import numpy as np

from symcell.client.files.curve.resample import smoothed
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import MAX_STRAIN

LARGEST_STRAIN = 30.0
"""The largest credible strain: even the softest silicones and gels break below it."""

_MODULI = {True: (0.015, 300.0), False: (1e-5, 1000.0)}  # MPa, for a solid and for a porous sheet


def rests_at_zero(ratio: Floats, load: Floats) -> bool:
    """Whether the load grows from where `ratio` is 0, as it does with a strain."""
    filled = (ratio != 0) | (load != 0) | (np.arange(len(load)) == 0)  # a column may be padded
    ratio, load = ratio[filled], load[filled]
    size = np.abs(load)
    low, peak = ratio.argmin(), size.argmax()
    if ratio[peak] <= 0 or abs(ratio[0]) < 0.02 * abs(ratio[peak]) < 0.2:
        return True
    return bool(ratio[low] < 0.5 and size[low] < 0.8 * size[peak] and load[low] > -0.1 * size[peak])


def rests_at_one(ratio: Floats, load: Floats) -> bool:
    """Whether the load grows from where `ratio` is 1, as it does with a stretch."""
    away = np.abs(ratio - 1)
    near = np.argsort(away)[: max(2, len(ratio) // 20)]
    if ratio.min() < 0.03 or not np.ptp(ratio[near]) or not np.ptp(load[near]):
        return False
    size = np.abs(load)
    if (
        size[near[0]] > 0.7 * size.max()
        or away[size.argmax()] <= np.median(away)
        or (ratio.min() < 0.95 and size[ratio.argmin()] <= size[near].max())
    ):
        return False
    x, y = ratio[near] - ratio[near].mean(), load[near] - load[near].mean()
    # The line through those rows has no load between 0.7 and 1.15.
    ends = load[near].mean() + (x @ y) / (x @ x) * (np.array([0.7, 1.15]) - ratio[near].mean())
    return bool(ends[0] * ends[1] < 0)


def _secants(strain: Floats, stress: Floats, end: float) -> Floats:
    """The secant moduli at a fifth of the strain `end` (or the first loaded row), and at `end`."""
    order = np.argsort(strain, kind="stable")
    start = max(end / 5, strain[strain > 0].min())
    at = np.array([start, max(start, end)])
    return np.array([smoothed(strain[order], stress[order], x, x / 3) for x in at]) / at


def stiffening(strain: Floats, stress: Floats) -> float:
    """The factor by which the secant modulus grows on the way to a strain of 0.5."""
    first, last = _secants(strain, stress, min(strain.max(), 0.5))
    return float(last / first) if first > 0 else np.inf


def has_shape_of_compression(strain: Floats, stress: Floats) -> bool:
    """Whether positive values follow rubber's compression, 1/λ² − λ, far better than a line."""
    if not 0.1 <= strain.max() < 0.95 or (strain > 0).sum() < 4:
        return False
    shapes = (1 - strain) ** -2.0 - (1 - strain), strain
    rubber, line = (np.std(stress - s * (s @ stress) / (s @ s)) for s in shapes)
    return bool(3 * rubber < line and rubber < 0.02 * stress.max())


def check_reach(reach: float, file: str) -> None:
    """Refuse a last strain that no specimen has."""
    if not -0.999 < reach <= LARGEST_STRAIN:
        beyond = (
            "more than a specimen can be compressed"
            if reach < 0
            else "further than any rubber stretches"
        )
        raise InvalidInput(
            "strain_unit",
            f"{file} ends at a strain of {reach:g}, which is {beyond}. It may be in percent, or "
            "over too short a gauge length; set strain_unit, gauge_length_mm or max_strain",
        )


def warnings(
    strain: Floats, stress: Floats, sign: int, test: str | None, in_percent: bool, area: float = 0
) -> Iterator[str]:
    """Warnings on an implausible loading, given as positive values. A target's `test` is None.

    With an `area`, in mm², they quote a force in place of a stress.
    """
    end, peak, solid = strain.max(), stress.max(), test is not None
    modulus = _secants(strain, stress, min(end, 0.5))[0]
    softest, stiffest = _MODULI[solid]
    growth = stiffening(strain, stress)
    percent = 'the strain may be in percent; set strain_unit to "%"'
    fraction = 'the strain may be a fraction, not a percentage; set strain_unit to "fraction"'

    leeway = 0.05 * peak + 4 * scatter(stress)
    at_rest = stress[np.abs(strain) <= 0.002 * end]
    if len(at_rest) and abs(offset := np.median(at_rest)) > leeway + 0.002 * end * modulus:
        load = f"force is {offset * area:.3g} N" if area else f"stress is {sign * offset:.3g} MPa"
        yield (
            f"the {load} at no strain. The load cell may not have been zeroed, or the specimen "
            "was preloaded; subtract the offset in the file."
        )
    elif solid and stress.min() < -leeway:
        yield "the stress is against the strain in part. Check its zero, and for slack."
    elif len(strain) > 2 and strain[stress.argmax()] <= strain[strain > 0].min():
        yield "the stress is largest at the first strain. Check stress_column and strain_column."

    if 0 < modulus < softest or modulus > stiffest:
        cause = "the stress may be in another unit; check stress_unit and the dimensions"
        if modulus < softest and end > 3 and not in_percent:
            cause += f". Or {percent}"
        elif modulus > stiffest and in_percent:
            cause += f". Or {fraction}"
        how = "soft" if modulus < softest else "stiff"
        yield f"a modulus of {modulus:.3g} MPa is very {how} for rubber: {cause}."
    elif not solid and end > MAX_STRAIN:
        yield f"a design cannot pass a strain of {MAX_STRAIN:g}: set max_strain, or {percent}."
    elif solid and in_percent and end < 0.08 and not 0.8 < growth < 1.25:
        yield f"the curve bends within a strain of {end:.2g}, where rubber is linear: {fraction}."
    elif test == "uniaxial" and sign > 0 and growth > 1.15:
        yield (
            "the curve stiffens from its start, where rubber in tension softens. It may be "
            "compression (key: loading), start with slack, or have its columns swapped."
        )
    elif solid and sign < 0 and growth < 0.9:
        yield (
            "the curve softens, where solid rubber in compression stiffens. It may be tension "
            "with its signs reversed (key: loading), or the specimen buckled."
        )

    dip = np.maximum.accumulate(stress) - stress
    if solid and dip.max() > 0.08 * peak + 8 * scatter(stress):
        yield (
            f"the stress dips by {dip.max() / peak:.0%} of its peak near a strain of "
            f"{sign * strain[dip.argmax()]:.3g}. The specimen may have torn or slipped; set "
            "max_strain below that."
        )


def scatter(values: Floats) -> float:
    """The standard deviation of the noise on a long record; 0 for a short one."""
    # Second differences of white noise have a median size of 1.65 deviations.
    return float(np.median(np.abs(np.diff(values, 2))) / 1.65) if len(values) > 40 else 0.0
