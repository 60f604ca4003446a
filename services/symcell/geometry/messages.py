"""Converts between messages, in mm, and checked arrays, in tiles."""

import numpy as np

from symcell.geometry.shapes import ShapeMesh, SizeField
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import Element
from symcell.v1 import arrays, specs
from symcell.v1 import geometry_pb2 as pb
from symcell.v1.array_pb2 import Array, Mesh
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec


class Codec:
    """The conversions for one resolved spec, whose meshes are made of `element`."""

    def __init__(self, spec: DesignSpec, element: Element, max_unknowns: int) -> None:
        self._spec, self._element, self._max_unknowns = spec, element, max_unknowns
        self.tile_mm = specs.tile_mm(spec)

    def decode_points(self, message: Array, field: str) -> Floats:
        points = arrays.decode_floats(message, field, ("points", self._element.dimension))
        specs.check_range(f"{field} (values)", points.size, 0, self._max_unknowns)
        specs.check_range(field, np.abs(points).max(initial=0), 0, 1e30)
        return points / self.tile_mm

    def decode_sizes(self, message: pb.SizeField) -> SizeField:
        points, tile = self.decode_points(message.points, "sizes.points"), self.tile_mm
        lengths = arrays.decode_floats(message.lengths, "sizes.lengths", [len(points)])
        specs.check_range("sizes.points (count)", len(points), 1, self._max_unknowns)
        furthest = max(specs.extents_mm(self._spec)) + 100 * tile
        edge = self._spec.outline[:1]
        from_part = points * tile - ((edge[0].x[0], edge[0].y[0]) if edge else 0)
        specs.check_range("sizes.points", np.abs(from_part).max(), 0, furthest)
        specs.check_range("sizes.lengths", lengths.min(), 1e-3 * tile, 1e30)
        return points, lengths / tile

    def decode_mesh(self, message: pb.MappableMesh) -> ShapeMesh:
        points, nodes = self.decode_points(message.mesh.points, "mesh.points"), self._element.nodes
        cells = arrays.decode_integers(message.mesh.cells, "mesh.cells", ("cells", len(nodes)))
        if not 0 < len(cells) <= len(points) or cells.min() < 0 or cells.max() >= len(points):
            raise InvalidInput("mesh.cells", "does not fit mesh.points")
        start = self.decode_points(message.reference_points, "mesh.reference_points")
        if self._spec.outline:
            mobility = arrays.decode_floats(message.mobility, "mesh.mobility", (len(start), 4))
            specs.check_range("mesh.mobility", np.abs(mobility).max(initial=0), 0, 1e30)
            start = np.hstack([start, mobility / self.tile_mm])
        return ShapeMesh(points, cells, start, np.array(message.pore_sizes, np.int64))

    def encode(self, lengths: Floats | None) -> Array | None:
        return None if lengths is None else arrays.encode(lengths * self.tile_mm)

    def encode_mesh(self, points: Floats, cells: Integers) -> Mesh:
        return Mesh(points=self.encode(points), cells=arrays.encode(cells.astype(np.int32)))

    def encode_mappable(
        self, mesh: ShapeMesh, lattice: Floats | None, cells: int
    ) -> pb.MappableMesh:
        return pb.MappableMesh(
            mesh=self.encode_mesh(mesh.points, mesh.cells),
            reference_points=self.encode(mesh.reference_points[:, : self._element.dimension]),
            mobility=self.encode(mesh.reference_points[:, 2:] if self._spec.outline else None),
            pore_sizes=mesh.pore_sizes,
            lattice=self.encode(lattice),
            cells=cells,
        )

    def measures(
        self, solid_fraction: float, widths: tuple[float, float], pore: float = 0
    ) -> pb.ShapeMeasures:
        return pb.ShapeMeasures(
            solid_fraction=solid_fraction,
            min_ligament_mm=widths[0] * self.tile_mm,
            min_gap_mm=widths[1] * self.tile_mm,
            pore_mm=pore * self.tile_mm,
        )
