"""What the search asks of the geometry and the simulation of one spec."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.objectives.base import Experiment, Responses


class Margins(NamedTuple):
    """These make the penalties act early enough for the bounds to hold on a fine mesh."""

    clearance_mm: float = 0  # a further gap that walls should keep
    stretch_bias: float = 0  # how much higher a fine mesh finds the peak stretch
    crease_bias: float = tuning.FIRST_CREASE_BIAS  # how much lower it finds the least stretch
    thickness_factor: float = 0
    """How many times thicker it finds that a sheet must be to stay flat. Measuring that takes time,
    so this is 0 until one has buckled, unless there is a goal."""
    stiffness_factor: float = 1  # how many times stiffer a block is than the cell that steers it


class LoadCase(NamedTuple):
    """An experiment on one part, and the margins with which its penalties hold the bounds."""

    experiment: Experiment
    offset_mm: float = 0  # how far the walls lie inside the solid
    margins: Margins = Margins()

    @property
    def strains(self) -> tuple[float, ...]:
        return self.experiment.strains

    def through(self, strains: Iterable[float]) -> "LoadCase":
        """The same loading, through other strains."""
        return self._replace(experiment=self.experiment._replace(strains=tuple(strains)))


class Mapped(NamedTuple):
    """A mesh, moved to the shape that some weights give."""

    theta: Floats
    mesh: bytes  # as `Model.mesh` gave it
    points: dict[float, Floats]  # in mm, for each offset of the walls
    outline: Floats  # the nodes on the pores as they are drawn; in 3D, all
    pore_sizes: list[int]  # how many of them each pore has
    jacobian_ratio: float  # the least of any element's Jacobian to its value when meshed
    feature_penalty: float
    min_feature_mm: float
    solid_fractions: dict[float, float]  # for each offset of the walls
    lattice: Floats | None  # a cell's, in mm
    pore_mm: float = 0


class Solved(NamedTuple):
    """A mesh's response to one load case."""

    responses: Responses
    state: Floats  # the displacement at each strain
    buckles: bool
    walls_cross: bool  # or come nearer than the clearance
    least_stretches: tuple[float, ...]  # at each strain
    dofs: int
    contact_strain: float  # the range of strain over which walls touch
    strains_past_buckling: int  # or at which walls touch
    solid_fraction: float = 0
    pore_mm: float = 0


class WarmStart(NamedTuple):
    """What the last shape's solves leave for the next, on the same mesh."""

    first: Floats | None = None  # a guess of the first state in tension
    points: Floats | None = None  # the last shape's, if any load case is to be continued
    states: dict[int, Floats] = {}  # noqa: RUF012 (never changed); by the index of such a case


class Model(Protocol):
    """A method raises ComputationFailed where another shape might have succeeded."""

    def first_weights(
        self, seed: int, solid_fraction: float | None = None, speed: float = 1
    ) -> Floats:
        """`solid_fraction` is the first value of the solid fraction, if that is a variable.
        `speed` is a factor on the spec's random flow."""

    def mesh(self, theta: Floats, cells: int, refinement: float) -> bytes:
        """A fresh working mesh: of the specimen, or of `cells` × `cells` periodic cells.

        `refinement` is a factor on its unknowns, which go where they are most needed.
        """

    def map(self, theta: Floats, mesh: bytes) -> Mapped: ...

    def solve(self, at: Mapped, cases: Sequence[LoadCase], guess: WarmStart) -> list[Solved]:
        """`guess` is the drawn part's, and serves for those that are cut differently too."""

    def pull_back(
        self,
        at: Mapped,
        cases: Sequence[tuple[LoadCase, Solved, Responses]],
        by_penalty: float,
        by_outline: Floats | float = 0,
    ) -> Floats:
        """A scalar's gradient by θ, from those by the responses, the feature penalty and the
        outline. A case's `solid_fraction` and `pore_mm` count among its responses."""

    def pruned(
        self, at: Mapped, cases: Sequence[tuple[LoadCase, Solved, Responses]]
    ) -> list[Floats]:
        """Values of θ with ever fewer of a part's thin struts and pores that raise a scalar."""

    def stiffness_factor(self, theta: Floats) -> float:
        """A block's stiffness between its plates over its cell's, at small strain."""

    def each(self, jobs: Sequence[Callable[[], Floats]]) -> list[Floats]:
        """Do independent jobs, side by side where that pays."""
