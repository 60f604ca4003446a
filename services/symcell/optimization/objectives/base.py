"""What every kind of objective has: an experiment, residuals, and a verdict."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.v1 import spec_pb2
from symcell.v1.result_pb2 import ObjectiveResult

Responses = dict[str, Floats]
"""Values or cotangents, by their names in simulation.proto; one that a loading lacks is absent."""


class Experiment(NamedTuple):
    """A loading from rest. Only a periodic cell has a direction or a deformation gradient."""

    strains: tuple[float, ...] = ()  # none for the small-strain stiffness
    direction_degrees: float | None = None
    direction: tuple[float, ...] = ()  # in 3D, in place of the degrees
    deformation_gradient: tuple[float, ...] = ()
    stop_stress: float = 0
    """A working solve ends once walls touch above this stress, and its last responses are repeated
    for the strains left. Crushing a design that is dense already is slow, and says nothing new."""

    @property
    def may_buckle(self) -> bool:
        return bool(self.deformation_gradient) or min(self.strains, default=0) < 0


class Row(NamedTuple):
    """residual = factor × response − target, at each of an objective's strains."""

    response: str
    factor: Floats | float
    target: Floats | float


PRESSED_STRAINS = (-0.1, -0.2, -0.3, -0.4, -0.5)


class Reference(NamedTuple):
    """What was measured of a reference pattern's cell, before any search."""

    least_poisson: float  # the lowest ratio in tension that a few steps reach
    poisson: float
    most_poisson: float
    stiffness: Floats  # a square matrix, in MPa
    pressed: Floats  # with slender walls: the stress at `PRESSED_STRAINS`, until walls touch
    symmetries: int  # the order of its point group

    @property
    def mobility(self) -> float:
        """How readily a flow changes the pattern's response."""
        return max(self.most_poisson - self.least_poisson, 1e-3)


class Figure(NamedTuple):
    """The one number by which a client shows an objective, as in result.proto."""

    label: str
    value: float
    unit: str
    requirement: str


class Objective(ABC):
    """Its share of the loss is weight × Σ residual².

    A kind whose residuals are linear in the responses gives `rows` and `figure`, and may leave the
    rest. Methods that take `found` get the responses at this objective's own strains.
    """

    def __init__(self, keys: spec_pb2.Objective, spec: spec_pb2.DesignSpec, weight: float) -> None:
        """`keys` and `spec` are resolved."""
        self.keys, self.spec, self.weight = keys, spec, weight
        self.strains, self.tolerance = tuple(keys.strain), keys.tolerance

    @property
    def experiment(self) -> Experiment:
        """A specimen's periodic cell is loaded along y, as the specimen is."""
        keys = self.keys
        if keys.deformation_gradient:
            return Experiment(self.strains, deformation_gradient=tuple(keys.deformation_gradient))
        degrees = keys.direction_degrees if self.spec.domain == "cell" else 90.0
        return Experiment(self.strains, degrees, tuple(keys.direction))

    @cached_property
    def companions(self) -> list["Objective"]:
        """Further terms of the loss in the same experiment, for what this one leaves unchecked."""
        return []

    @abstractmethod
    def rows(self, found: Responses) -> list[Row]:
        """A periodic cell lacks a specimen's responses, so the rows may depend on `found`."""

    def residuals(self, found: Responses) -> Floats:
        """[rows, strains]."""
        return np.array([row.factor * found[row.response] - row.target for row in self.rows(found)])

    def vjp(self, found: Responses, by_residuals: Floats) -> Iterator[tuple[str, Floats]]:
        """Cotangents of the responses, to be added up."""
        for row, values in zip(self.rows(found), by_residuals, strict=True):
            yield row.response, row.factor * values

    def counted(self, residuals: Floats) -> Floats:
        """The part of the residuals that enters the loss."""
        return residuals

    def error(self, residuals: Floats) -> float:
        """The number that the tolerance bounds. The rows of several parts may be stacked."""
        return float(np.abs(self.counted(residuals)).max())

    def directions(self, residuals: Floats, parts: int, every: bool) -> list[Floats]:
        """Orthonormal combinations of the residuals that are worth a gradient each.

        The `parts` that differ by the cut move together. Of three rows, the last two fix the first.
        """
        rows = np.tile(np.eye(len(residuals) // parts), parts) / np.sqrt(parts)
        return [np.outer(row, one) for row in rows[-2:] for one in self._basis(residuals, every)]

    def _basis(self, residuals: Floats, every: bool) -> Floats:
        """A few polynomial modes of a long curve, unless `every` strain is to have a gradient."""
        count = len(self.strains)
        if count <= (tuning.MOST_STRAINS_APART if every else tuning.CURVE_MODES):
            return np.eye(count)
        modes = np.vander(np.linspace(-1, 1, count), tuning.CURVE_MODES, increasing=True)
        return np.linalg.qr(modes * np.array(self.keys.stress or [1])[:, None])[0].T

    @abstractmethod
    def figure(self, found: Responses, error: float) -> Figure:
        """The value, with its label and unit, that a client prints."""

    @property
    def reported(self) -> dict[str, str]:
        """The responses whose changes a result gives, by their fields in `Change`."""
        directed = not self.keys.deformation_gradient
        return {"stress": "stress"} | ({"poisson": "poisson"} if directed else {})

    def details(self, found: Responses) -> dict[str, Any]:
        """Fields of the `ObjectiveResult`. A companion's are added to its objective's."""
        fields = {name: name for name in ("poisson", "second_poisson", "core_poisson")}
        fields |= {f"{side}_displacement_mm": f"{side}_displacement" for side in ("left", "right")}
        return {key: found[name] for key, name in (fields | self.reported).items() if name in found}

    def misses(self, result: ObjectiveResult, name: str) -> Iterator[str]:
        """A sentence for each way in which a result, which is called `name`, is not met."""
        if not result.error + uncertainty(result) <= self.tolerance:  # NaN is a miss too
            yield (
                f"{name} ({result.kind}) has an error of {result.error:.3g} and a mesh error of "
                f"{result.mesh_error:.2g}, against a tolerance of {self.tolerance:.3g}."
                + imperfections(result)
            )

    def broken_bounds(self, result: ObjectiveResult, name: str) -> Iterator[str]:
        """A sentence for each reason why a result that is met still does not count."""
        yield from ()

    def beyond(self, solid: Callable[[], Responses], fraction: float) -> Iterator[str]:
        """Each physical bound that the target exceeds, at this solid fraction or less.

        `solid` runs the experiment with no pores.
        """
        yield from ()

    def beyond_with(self, other: "Objective") -> str:
        """The bound that this target and another exceed together; empty if none is known."""
        return ""

    def admits(self, symmetry: Floats) -> bool:
        """Whether a pattern with these orthogonal maps, [count, axes, axes], could meet it."""
        return True

    def distance(self, reference: Reference) -> float:
        """About how many dozen steps this pattern is from the target. It ranks the starts."""
        return 1 / reference.mobility

    def advice(self) -> str:
        """What to try after a search has stalled, if this kind knows."""
        return ""

    @property
    def follows_bulk(self) -> bool:
        """Whether a specimen responds much as its cell does. Buckling involves the whole."""
        return not self.experiment.may_buckle

    @cached_property
    def plateaus(self) -> list[int]:
        """The strains, by index, from which the wanted stress is level as far as the next."""
        return []

    @property
    def is_slender_cushion(self) -> bool:
        least = min(self.spec.solid_fraction_range, default=self.spec.solid_fraction or 1)
        return bool(self.plateaus) and least <= tuning.SLENDER_SOLID

    def strength(self, found: Responses) -> float:
        """The ratio of the measured stress to the wanted stress, along the `plateaus`."""
        return 1


def uncertainty(result: ObjectiveResult) -> float:
    """How far the mesh and imperfections may move a result's error."""
    return result.mesh_error + result.imperfection_spread.error


def imperfections(result: ObjectiveResult) -> str:
    """A sentence to follow a miss, if imperfections count in it."""
    spread = result.imperfection_spread.error
    return f" It buckles, and small imperfections move it by {spread:.2g}." * (spread > 0)


def in_percent(label: str, error: float, of: str, tolerance: float) -> Figure:
    """The figure of an objective that has no one value but its relative error."""
    return Figure(label, 100 * error, "%", f"{of}; at most {100 * tolerance:.4g}%")
