"""What belongs to the whole part and to no one loading: its solid, its pores and its peaks."""

from collections.abc import Iterator
from typing import Any

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.base import Reference, Responses
from symcell.optimization.objectives.quantity import Quantity
from symcell.v1 import specs


class _OfWholePart(Quantity):
    of_whole_part = True

    def details(self, found: Responses) -> dict[str, Any]:
        return {}

    def distance(self, reference: Reference) -> float:
        return 0


class SolidFraction(_OfWholePart):
    label, responses = "Solid fraction", ("solid_fraction",)

    def values(self, found: Responses) -> Floats:
        return found["solid_fraction"][None]


class Mass(SolidFraction):
    label, unit = "Mass", "g"

    def values(self, found: Responses) -> Floats:
        return specs.solid_mass_g(self.spec) * super().values(found)


class PoreSize(_OfWholePart):
    """A spec's min_pore_mm, as a bound that the search treats as it does an objective's."""

    label, unit, responses = "Pore size", "mm", ("pore_mm",)

    def values(self, found: Responses) -> Floats:
        return found["pore_mm"][None]


class Peak(_OfWholePart):
    """The largest value of a field, in each loading. That is at one point, and jumps from place to
    place as a shape changes. So its gradient is taken from a smooth norm of the field."""

    norm: str
    at_rest = 0.0

    def values(self, found: Responses) -> Floats:
        peaks = found[self.responses[0]]
        only_from_above = self.one_sided and self.sense >= 0 and not self.keys.at_least
        return (peaks if only_from_above else peaks.max(keepdims=True))[None]

    def vjp(self, found: Responses, by_residuals: Floats) -> Iterator[tuple[str, Floats]]:
        for name, by_peaks in super().vjp(found, by_residuals):
            yield self.norm, by_peaks * (found[name] - self.at_rest) / found[self.norm]


class PeakStretch(Peak):
    label, responses, norm, at_rest = "Peak stretch", ("peak_stretch",), "stretch_norm", 1.0

    def least_mesh_error(self, stretch_error: float) -> float:
        return stretch_error


class PeakStress(Peak):
    label, unit = "Peak von Mises stress", "MPa"
    responses, norm = ("peak_von_mises",), "von_mises_norm"
