"""What the service asks of a design, whether it is in 2D or in 3D."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from symcell.geometry import footprint
from symcell.geometry.flow.integration import Flow
from symcell.geometry.flow.potential import Potential
from symcell.geometry.messages import Codec
from symcell.geometry.shapes import MappedMesh, Mapper, Shape, SizeField
from symcell.geometry.triangulation.triangulator import Triangulator
from symcell.geometry.variables import DesignVariables
from symcell.numerics.arrays import Floats
from symcell.numerics.elements import Element
from symcell.numerics.memory import Need
from symcell.serving.lru import Cache
from symcell.serving.settings import Settings
from symcell.v1 import arrays, specs
from symcell.v1 import geometry_pb2 as pb
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design

Kind = TypeVar("Kind", bound=Potential)

_KEPT = 80
"""Enough cache entries for a search over many patterns, with each one's periodic cell."""
_MAX_ACTIVATIONS = 50_000_000


class Resources:
    """What all the requests to one server share."""

    def __init__(self, settings: Settings) -> None:
        self.settings, share = settings, settings.cache_megabytes << 18
        self.triangulator = Triangulator(settings.mesh_timeout_seconds)
        self.flows = Cache[Any]("flow", share, _KEPT)
        self.references = Cache[Any]("reference", share, _KEPT)
        self.sizes = Cache[Any]("sizes", share // 4, 4)


class Geometry(ABC):
    """One request's design. Each method builds the shape only after its own cheaper checks."""

    element: Element
    tolerances: tuple[float, float]  # the default and the least for `trace`, in tiles

    def __init__(
        self, design: Design, shared: Resources, cells: int, offset_mm: float, block: Sequence[int]
    ) -> None:
        self.spec = spec = specs.resolve(design.spec)
        if specs.group_of(spec) == specs.AUTO:
            field = "space_group" if spec.space_group else "group"
            raise InvalidInput(field, '"auto" is for a design run; a shape needs one group')
        self._theta = arrays.finite(np.array(design.theta, float), "theta")
        self._shared, self._cells, self._offset_mm = shared, cells, offset_mm
        if block and (cells or not spec.space_group):
            raise InvalidInput("block", "needs a design in 3D, and cannot go with cells")
        self._block = specs.check_block("block", block) if block else spec.cells[: 3 * (not cells)]
        self._max_unknowns = shared.settings.max_unknowns
        self.codec = Codec(spec, self.element, self._max_unknowns)
        self._min_feature = spec.min_feature_mm / self.codec.tile_mm

    @abstractmethod
    def shape(self, mesh: pb.MappableMesh | None = None) -> Shape:
        """Build the shape. With a `mesh`, its reference is the one that the mesh was made on."""

    @abstractmethod
    def estimate_mesh(self, refinement: float, mapped: bool) -> tuple[int, Need]:
        """Estimate a mesh's unknowns, and the memory to make it and, if `mapped`, to move it."""

    @abstractmethod
    def create_mesh(self, refinement: float, sizes: SizeField | None) -> pb.MappableMesh:
        """Mesh the shape, with shorter elements wherever `sizes` asks for them."""

    @abstractmethod
    def mapper(self, shape: Any, mesh: pb.MappableMesh) -> Mapper:
        """Check that a mesh belongs to `self.shape(mesh)`, and prepare to move it."""

    @abstractmethod
    def trace(self, tolerance: float, measure: bool) -> pb.TraceOutlineResponse:
        """Trace the walls to within `tolerance` tiles, and `measure` the features if asked to."""

    @abstractmethod
    def period_size(self) -> float:
        """The area or the volume, in tiles, of one period of the pattern where the flow acts."""

    def closed_cell(self, tolerance: float) -> pb.TraceOutlineResponse:
        """The solid in one conventional cell, as in TraceOutlineRequest.closed."""
        raise InvalidInput("closed", "needs a design in 3D")

    def pruned(self, mapper: Any, mapped: MappedMesh, by_points: Floats) -> list[Floats]:
        """Values of θ with fewer struts or pores, as in PrunePartResponse."""
        raise InvalidInput("design.spec.domain", f'must be "{specs.PART}"')

    def weights_from(self, start: "Geometry") -> Floats:
        """The θ that gives this spec the shape of `start`, which has the same pattern and flow."""
        own, given = self.shape().variables, start.shape().variables
        solid = given.solid_fraction if given.solid_range else start.spec.solid_fraction
        if not solid:  # its pores are as they were drawn
            solid = start.trace(start.tolerances[0], True).measures.solid_fraction
        if not given.theta.size:
            return own.initial(self.spec.seed, 0, solid)
        return own.adapted(given, solid, self.period_size() / start.period_size())

    def _variables(self, flow: Flow, strains: Floats, axes: Floats) -> DesignVariables:
        """Bind θ to a flow, and to the lattice's admissible `strains` if the spec frees them."""
        footprint.of_network(flow).reserve()
        free = strains if self.spec.free_lattice else strains[:0]
        return DesignVariables(self._theta, flow, tuple(self.spec.solid_fraction_range), free, axes)

    def _potential(self, kind: type[Kind], group: Any) -> Kind:
        """Build the spec's network and Fourier series for a group, or refuse them as too large."""
        flow = self.spec.flow
        potential = kind(group, flow.hidden, flow.bandwidth, flow.input_bandwidth, flow.smoothing)
        if (size := potential.network.size) > (limit := self._shared.settings.max_weights):
            raise InvalidInput(
                "flow.hidden", f"needs {size} weights; the limit, SYMCELL_MAX_WEIGHTS, is {limit}"
            )
        if potential.activations(flow.time_steps) > _MAX_ACTIVATIONS:
            raise InvalidInput("flow", "is too large; lower its bandwidth, time_steps or hidden")
        return potential
