"""A nominal stress at each of some strains."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.objectives import base
from symcell.optimization.objectives.base import (
    Experiment,
    Figure,
    Objective,
    Reference,
    Responses,
    Row,
)
from symcell.v1.result_pb2 import ObjectiveResult

_LEVEL_SLOPE = 0.1
"""A curve in compression has a plateau where its slope is under this share of its secant's."""
_LEVEL_BAND = 0.1
"""Between its strains, a plateau's stress may stray by this share, or by twice the tolerance."""


class StressCurve(Objective):
    """The residual is (stress − target) / stress_scale, and the error its RMS over the peak."""

    @cached_property
    def stresses(self) -> Floats:
        return np.array(self.keys.stress)

    @property
    def response(self) -> str:
        return f"stress_{self.keys.component}".rstrip("_")

    @property
    def experiment(self) -> Experiment:
        uniaxial = not (self.keys.component or self.keys.deformation_gradient)
        pressed = uniaxial and self.strains[0] < 0
        most = tuning.HOPELESS_STRESS * float(np.abs(self.keys.stress).max())
        return super().experiment._replace(stop_stress=most * pressed)

    @cached_property
    def plateaus(self) -> list[int]:
        if self.keys.deformation_gradient or self.strains[0] > 0:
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
        keys, strains = type(self.keys)(), -np.array(percents) / 100
        keys.CopyFrom(self.keys)
        keys.strain[:] = strains
        keys.stress[:] = np.interp(-strains, np.negative(self.strains), self.stresses)
        return [Plateau(keys, self.spec, self.weight * (keys.stress[0] / keys.stress_scale) ** 2)]

    def rows(self, found: Responses) -> list[Row]:
        scale = self.keys.stress_scale
        return [Row(self.response, 1 / scale, self.stresses / scale)]

    def error(self, residuals: Floats) -> float:
        peak = np.abs(self.stresses / self.keys.stress_scale).max()
        return float(np.sqrt(np.mean(residuals**2, 1).max()) / peak)

    def figure(self, found: Responses, error: float) -> Figure:
        return base.in_percent("RMS curve error", error, "of its peak", self.tolerance)

    @property
    def reported(self) -> dict[str, str]:
        return super().reported | {"stress": self.response}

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

    def beyond(self, solid: Callable[[], Responses], fraction: float) -> Iterator[str]:
        if self.keys.component:  # it need not be the stress that does work
            return
        strains, slack = np.array(self.strains), self.tolerance * np.abs(self.stresses).max()
        asked = _work(strains, self.stresses - np.sign(strains) * slack)
        most = fraction * _work(strains, solid()["stress"])
        if (asked > most).any() and (most > 0).all():
            worst = (asked / most).argmax()
            yield (
                f"any pattern of {fraction:.0%} solid: up to a strain of {strains[worst]:g} its "
                f"curve stores {_work(strains, self.stresses)[worst]:.3g} mJ/mm³, and the energy "
                f"bound, which is that share of the solid's, is {most[worst]:.3g}"
            )

    def distance(self, reference: Reference) -> float:
        """A flow gives slender walls little room to change, so their own curve must be level.

        Symmetry keeps their thicknesses equal, and so makes them buckle together.
        """
        if not self.is_slender_cushion:
            return super().distance(reference)
        count = max(2, sum(strain > self.strains[-1] - 0.05 for strain in base.PRESSED_STRAINS))
        if len(curve := reference.pressed[:count]) < count:
            return math.inf
        spread = np.ptp(curve) / np.abs(curve).max()
        return float(spread / self.band / np.sqrt(reference.symmetries))

    def strength(self, found: Responses) -> float:
        """A low quantile along the plateau, since walls may touch towards its end."""
        start = self.plateaus[0]
        return float(np.quantile(found[self.response][start:] / self.stresses[start], 0.25))


class Plateau(StressCurve):
    """Holds the stress within a band about its level, at each whole percent of a plateau.

    The residuals are negative within the band, so that a mesh's bias can be added to them.
    """

    def rows(self, found: Responses) -> list[Row]:
        room = self.band - self.tolerance
        return [Row(self.response, way * (1 / self.stresses), way + room) for way in (1, -1)]

    def counted(self, residuals: Floats) -> Floats:
        return np.maximum(residuals, 0)

    def error(self, residuals: Floats) -> float:
        return Objective.error(self, residuals)

    def directions(self, residuals: Floats, parts: int, every: bool) -> list[Floats]:
        """There is one for each run of strains over which the curve leaves its band."""
        stretches, count = ndimage.label(residuals, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
        found = [residuals * (stretches == index + 1) for index in range(count)]
        return [one / np.linalg.norm(one) for one in found]

    def details(self, found: Responses) -> dict[str, Any]:
        return {"level_error": np.abs(found[self.response] / self.stresses - 1).max()}


def _work(strains: Floats, stresses: Floats) -> Floats:
    """The area under a curve from the origin, up to each strain."""
    return np.cumsum(np.diff(strains, prepend=0) * (stresses + np.append(0, stresses[:-1])) / 2)
