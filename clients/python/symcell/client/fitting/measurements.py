"""Material tests, and their comparison with a model and with each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from symcell.client.fitting.homogeneous import MODES
from symcell.v1.arrays import Floats

ACCURATE = 0.02
"""The relative error within which a model should follow a test at every strain."""
_DISAGREEMENT = 1.5
_TOE_STRAIN = 0.05
"""The toe of a test, where slack and the load cell's zero dominate, ends by this strain."""
_NOISE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Measurement:
    """One file's test: its kind (one of MODES), engineering strains and nominal stresses in MPa."""

    test: str
    file: str
    strain: Floats
    stress: Floats
    warnings: list[str] = field(default_factory=list)

    @property
    def peak(self) -> float:
        """The largest magnitude of the stress."""
        return float(np.abs(self.stress).max())

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the stress in the less strained half, in MPa.

        Each point is compared with the cubic through its four neighbours. It is 0 for few points.
        """
        if len(self.strain) < 10:
            return 0.0
        x, y = (np.lib.stride_tricks.sliding_window_view(v, 5) for v in (self.strain, self.stress))
        weights = 1 / (x[:, :, None] - x[:, None, :] + np.eye(5)).prod(axis=2)
        strays = np.abs((weights * y).sum(axis=1)) / np.linalg.norm(weights, axis=1)
        early = np.abs(x[:, 2]) <= np.median(np.abs(x[:, 2]))
        return float(np.median(strays[early]) / 0.6745)  # a normal deviate's median size

    @cached_property
    def floor(self) -> float:
        """The stress, in MPa, below which the test is too uncertain for a relative error."""
        order = np.argsort(np.abs(self.strain))
        strain, stress = (np.append(0, np.abs(v[order])) for v in (self.strain, self.stress))
        past_toe = np.interp(min(_TOE_STRAIN, strain[-1] / 5), strain, stress)
        return float(np.clip(max(past_toe, self.noise / _NOISE_SHARE), 1e-4 * self.peak, self.peak))

    @property
    def scales(self) -> Floats:
        """What each point's error is a fraction of, in MPa: its own stress, or the floor."""
        return np.maximum(np.abs(self.stress), self.floor)

    @property
    def largest_stretch(self) -> float:
        """The largest principal stretch, at constant volume. In compression it is a lateral one."""
        driven, free = map(sum, MODES[self.test])
        stretch = 1 + self.strain
        return float(max(stretch.max(), stretch.min() ** (-driven / free)))

    @property
    def extent(self) -> str:
        """The test's range of strain, in words."""
        if self.strain[0] * self.strain[-1] < 0:
            return f"from a strain of {self.strain[0]:.3g} to {self.strain[-1]:.3g}"
        return f"up to a strain of {self.strain[-1]:.3g}"


@dataclass(frozen=True, eq=False)
class Comparison:
    """A model's nominal stress, in MPa, at the strains of a measurement."""

    measured: Measurement
    fitted: Floats

    @property
    def residuals(self) -> Floats:
        """Fitted minus measured stress, as fractions of the stress at each strain."""
        return (self.fitted - self.measured.stress) / self.measured.scales

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def max_error(self) -> float:
        return float(np.abs(self.residuals).max())

    @property
    def worst_strain(self) -> float:
        """The strain at which the error is largest."""
        return float(self.measured.strain[np.abs(self.residuals).argmax()])

    def with_repeats(self, comparisons: Sequence["Comparison"]) -> Floats:
        """The residuals of each test of this kind at these strains, [tests, strains].

        They are NaN where a test does not reach.
        """
        strain = self.measured.strain
        repeats = [one for one in comparisons if one.measured.test == self.measured.test]
        rows = []
        for one in repeats:
            own, order = one.measured.strain, np.argsort(one.measured.strain)
            reached = (min(0, own.min()) <= strain) & (strain <= max(0, own.max()))
            residuals = np.interp(strain, own[order], one.residuals[order])
            rows.append(np.where(reached, residuals, np.nan))
        return np.array(rows)


def disagreements(comparisons: Sequence[Comparison]) -> Iterator[str]:
    """Warn of repeats that scatter, and of tests whose small-strain shear moduli differ."""
    for test in MODES:
        repeats = [one for one in comparisons if one.measured.test == test]
        rows = [one.with_repeats(repeats) for one in repeats]
        ranges = [np.median(np.nanmax(row, axis=0) - np.nanmin(row, axis=0)) for row in rows]
        if (spread := max(ranges, default=0)) > 2 * ACCURATE:
            yield (
                f"the {len(repeats)} {test} tests differ from each other by about {spread:.0%}, "
                "so the fit runs between them. A part's stress is as uncertain as that; check "
                "each specimen's dimensions."
            )
    moduli = []
    for one in (comparison.measured for comparison in comparisons):
        early = np.abs(one.strain) <= max(0.25, min(np.abs(one.strain).min(), 0.5))
        stretch, stress = 1 + one.strain[early], one.stress[early]
        driven, free = map(sum, MODES[one.test])
        shape = stretch - stretch ** (-2 * driven / free - 1)  # incompressible neo-Hookean
        if shape @ stress > 0:
            moduli.append((shape @ stress / (shape @ shape), f"{one.file} ({one.test})"))
    if moduli and max(moduli)[0] > _DISAGREEMENT * min(moduli)[0]:
        yield (
            "the tests disagree at small strain: the shear modulus is {:.3g} MPa in {}, and {:.3g} "
            "MPa in {}. Check each file's kind of test, units and dimensions."
        ).format(*min(moduli), *max(moduli))
