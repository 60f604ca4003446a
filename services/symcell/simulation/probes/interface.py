"""A probe measures some responses of an equilibrium, and differentiates their weighted sum."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from symcell.numerics.arrays import Floats

Weights = Mapping[str, float]
"""A number for each response, by its name in simulation.proto."""


class State(NamedTuple):
    """An equilibrium, as a probe sees it."""

    strain: float
    displacement: Floats
    forces: Floats


class Partials(NamedTuple):
    """The partial derivatives of a weighted sum of responses; each is [nodes × dimension]."""

    by_forces: Floats
    by_displacement: Floats
    by_points: Floats
    by_jumps: Floats
    """By the displacement too, of what a cell's mean gradient alone decides."""


class Probe(Protocol):
    @property
    def names(self) -> tuple[str, ...]:
        """The responses that `measure` gives, in order."""

    def measure(self, at: State) -> list[float]: ...

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        """Add the derivatives of this probe's responses, each times its weight, to `total`."""
