"""The best design of any attempt so far, and a few of the shapes on the way."""

import math
from dataclasses import dataclass, field

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.loss import Measurement
from symcell.optimization.search.calibration import Expected

_BOUNDS = ("min_feature_mm", "max_stretch", "contact between pore walls")  # as in Penalties
_SNAPSHOTS = 16


@dataclass
class Best:
    theta: Floats = field(default_factory=lambda: np.zeros(0))
    rank: list[float] = field(default_factory=lambda: [math.inf, math.inf])
    """How far it breaks the bounds, then its loss."""
    step: int = 0
    bounds: list[str] = field(default_factory=list)  # those whose penalties were acting on it

    def offer(self, step: int, at: Measurement, now: Expected) -> None:
        if (rank := [float(sum(now.breaches)), now.loss]) < self.rank:
            self.theta, self.rank, self.step = at.mapped.theta, rank, step
            self.bounds = [name for name, p in zip(_BOUNDS, at.penalties, strict=True) if p]

    def forget_rank(self) -> None:
        """Earlier losses were judged without the latest calibration."""
        self.rank = [math.inf, math.inf]


def thinned(snapshots: dict[int, Floats]) -> dict[int, Floats]:
    """θ at evenly spaced steps, few enough to draw."""
    stride = 2 ** (max(snapshots) // _SNAPSHOTS).bit_length()
    return {step: theta for step, theta in snapshots.items() if step % stride == 0}
