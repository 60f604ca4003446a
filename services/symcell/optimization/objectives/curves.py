"""A nominal stress or a force at each of some strains: a curve, or a corridor between two."""

import copy
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.integrate import cumulative_trapezoid

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.objectives import base
from symcell.optimization.objectives.base import (
    Experiment,
    Objective,
    Reference,
    Responses,
    Size,
)
from symcell.optimization.objectives.quantity import Curve, LinearQuantity
from symcell.v1 import spec_pb2, specs
from symcell.v1.result_pb2 import ObjectiveResult

_LEVEL_SLOPE = 0.1
"""A curve in compression has a plateau where its slope is under this share of its secant's."""
_LEVEL_BAND = 0.1
"""Between its strains, a plateau's stress may stray by this share, or by twice the tolerance."""


class StressCurve(Curve):
    label, unit, has_bulk = "Stress", "MPa", True
    per_stress = 1.0  # the value, in `unit`, of 1 MPa

    def __init__(self, keys: spec_pb2.Objective, spec: spec_pb2.DesignSpec) -> None:
        lists = [one for one in (keys.stress, keys.force_n, keys.at_least, keys.at_most) if one]
        self._middle, self.peak = np.mean(lists, 0), float(np.abs(lists).max())
        self.scale = keys.stress_scale or self.peak
        self.responses = (f"stress_{keys.component}".rstrip("_"),)
        super().__init__(keys, spec)

    @property
    def target(self) -> Floats:
        return self._middle

    @cached_property
    def stresses(self) -> Floats:
        """The stresses wanted, or those along the middle of a corridor."""
        return self._middle / self.per_stress

    @property
    def experiment(self) -> Experiment:
        uniaxial = not (self.keys.component or self.keys.deformation_gradient)
        sign = np.sign(self.per_stress * self.strains[0])
        capped = not self.limits or any(way == sign for way, _ in self.limits)
        most = tuning.HOPELESS_STRESS * self.peak / abs(self.per_stress)
        return super().experiment._replace(
            stop_stress=most * (uniaxial and capped and self.strains[0] < 0)
        )

    @cached_property
    def plateaus(self) -> list[int]:
        """The strains, by index, from which a target is level as far as the next."""
        if self.limits or self.keys.deformation_gradient or self.strains[0] > 0:
            return []
        slopes = np.diff(self.stresses) / np.diff(self.strains)
        secants = (self.stresses / self.strains)[1:]
        return np.flatnonzero(np.abs(slopes) < _LEVEL_SLOPE * np.abs(secants)).tolist()

    @cached_property
    def companions(self) -> list[Objective]:
        """A cushion's stress could dip or peak between the strains that were asked for."""
        percents: list[int] = []
        for start, end in (self.strains[point : point + 2] for point in self.plateaus):
            percents += range(math.floor(1e-6 - 100 * start) + 1, math.ceil(-1e-6 - 100 * end))
        if not percents:
            return []
        keys, strains = copy.deepcopy(self.keys), -np.array(percents) / 100
        keys.strain[:], keys.deflection_mm[:] = strains, []
        keys.stress[:] = np.interp(-strains, np.negative(self.strains), self.stresses)
        keys.at_least[:], keys.at_most[:] = [1 - self.band], [1 + self.band]
        keys.weight = self.weight * (keys.stress[0] * self.per_stress / self.scale) ** 2
        return [Plateau(keys, self.spec)]

    def values(self, found: Responses) -> Floats:
        return self.per_stress * found[self.responses[0]][None]

    def place(self, point: int) -> str:
        return f"a strain of {self.strains[point]:g}"

    def judge(self, result: ObjectiveResult, found: Responses, sizes: tuple[Size, Size]) -> None:
        super().judge(result, found, sizes)
        if result.HasField("level_error"):
            room = self.band - result.level_error - base.uncertainty(result)
            result.margin = min(result.margin, 100 * room)

    @property
    def reported(self) -> dict[str, str]:
        return super().reported | {"stress": self.responses[0]}

    @property
    def band(self) -> float:
        return max(_LEVEL_BAND, 2 * self.tolerance)

    def misses(self, result: ObjectiveResult, name: str) -> Iterator[str]:
        yield from super().misses(result, name)
        if result.level_error and result.level_error + base.uncertainty(result) > self.band:
            yield (
                f"Between the strains of {name}, the stress strays from its level by "
                f"{result.level_error:.1%}, with a mesh error of {result.mesh_error:.1%}, against "
                f"{self.band:.0%}.{base.imperfections(result)}"
            )

    def concessions(self, result: ObjectiveResult) -> dict[str, list[float]]:
        if self.limits:
            return super().concessions(result)
        level = result.level_error + base.uncertainty(result)
        least = max(result.error + base.uncertainty(result), level / 2 * (level > _LEVEL_BAND))
        return {"tolerance": [least]}

    def beyond(self, solid: Callable[[], Responses], fraction: float) -> Iterator[str]:
        if self.keys.component or self.limits:  # a component need not be the stress that does work
            return
        strains, slack = np.array(self.strains), self.tolerance * np.abs(self.stresses).max()
        asked = work(strains, self.stresses - np.sign(strains) * slack)
        most = fraction * work(strains, solid()["stress"])
        if (asked > most).any() and (most > 0).all():
            worst = (asked / most).argmax()
            yield (
                f"any pattern of {fraction:.0%} solid: up to a strain of {strains[worst]:g} its "
                f"curve stores {work(strains, self.stresses)[worst]:.3g} mJ/mm³, and the energy "
                f"bound, which is that share of the solid's, is {most[worst]:.3g}"
            )

    def distance(self, reference: Reference) -> float:
        """A flow gives slender walls little room to change, so their own curve must be level.
        And few patterns can be made to snap, unless they soften as they are."""
        sizes = np.abs(self.stresses)
        if self.is_crushed and sizes[-1] < (1 - self.band) * sizes.max():
            return reference.kept(self.strains[-1]) / self.band
        least = min(self.spec.solid_fraction_range, default=self.spec.solid_fraction or 1)
        if not (self.plateaus and least <= tuning.SLENDER_SOLID):
            return super().distance(reference)
        return reference.unevenness(self.strains[-1]) / self.band

    @property
    def level(self) -> float:
        return float(np.median(np.abs(self.stresses)))

    def strength(self, found: Responses) -> float:
        """A low quantile along the curve or its plateau, since walls may touch towards its end."""
        ratios = (found[self.responses[0]] / np.where(self.stresses, self.stresses, np.inf)).clip(0)
        return max(float(np.quantile(ratios[min(self.plateaus, default=0) :], 0.25)), 1e-3)


class ForceCurve(StressCurve):
    """The force on a specimen's top plate, which is positive in compression as in tension."""

    label, unit, has_bulk = "Force", "N", False

    def __init__(self, keys: spec_pb2.Objective, spec: spec_pb2.DesignSpec) -> None:
        super().__init__(keys, spec)
        self.per_stress = math.copysign(specs.section_mm2(spec, keys.case), self.strains[0])

    def place(self, point: int) -> str:
        return f"{self.keys.deflection_mm[point]:g} mm"


class Plateau(LinearQuantity):
    """Holds the stress within a band about its level, at each whole percent of a plateau."""

    label = "Stress over its level"

    def __init__(self, keys: spec_pb2.Objective, spec: spec_pb2.DesignSpec) -> None:
        super().__init__(keys, spec)
        self.stresses, self.responses = (
            np.array(keys.stress),
            (f"stress_{keys.component}".rstrip("_"),),
        )

    @property
    def experiment(self) -> Experiment:
        most = tuning.HOPELESS_STRESS * float(np.abs(self.stresses).max())
        return super().experiment._replace(stop_stress=most * (not self.keys.component))

    def values(self, found: Responses) -> Floats:
        return (found[self.responses[0]] / self.stresses)[None]

    def size(self, change: Floats) -> Size:
        return self.error(change)

    def directions(self, residuals: Floats, parts: int, every: bool) -> list[Floats]:
        """There is one for each run of strains over which the curve leaves its band."""
        outside = self.counted(residuals)
        stretches, count = ndimage.label(outside, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
        found = [outside * (stretches == index + 1) for index in range(count)]
        return [one / np.linalg.norm(one) for one in found]

    def details(self, found: Responses) -> dict[str, Any]:
        return {"level_error": np.abs(self.values(found) - 1).max()}


def work(strains: Floats, stresses: Floats) -> Floats:
    """The area under a curve from the origin, up to each strain."""
    return cumulative_trapezoid(np.append(0, stresses), np.append(0, strains))
