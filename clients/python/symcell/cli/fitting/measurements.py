"""Tests of a solid, beside a model and beside each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from symcell.cli.fitting.homogeneous import MODES
from symcell.v1.arrays import Floats

_DISAGREEMENT = 1.5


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
    def misses(self) -> Floats:
        """The residuals, fitted minus measured, as fractions of the test's peak stress."""
        return (self.fitted - self.measured.stress) / self.measured.peak

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.mean(self.misses**2)))

    @property
    def max_error(self) -> float:
        return float(np.abs(self.misses).max())


def disagreement(measurements: Sequence[Measurement]) -> Iterator[str]:
    """A warning if the tests differ in their small-strain shear modulus, as one rubber's cannot."""
    moduli = []
    for one in measurements:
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
