"""A part's supports, loads, springs and measured edges, placed on the nodes of a mesh."""

from functools import partial
from itertools import combinations

import numpy as np
import shapely

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import TRIANGLE
from symcell.v1 import experiment_pb2 as pb
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.parts import Part
from symcell.v1.spec_pb2 import Objective, PartLoad

_SAG = 0.1  # the middle of a mesh's edge may lie this share of its length from the outline


class MeshedPart:
    """A part on a mesh of triangles. A place has the whole edges of the mesh that lie along it."""

    def __init__(self, part: Part, points: Floats, cells: Integers, offset_mm: float = 0) -> None:
        """`offset_mm` is how far the mesh's free edges may lie from the outline."""
        self.part, self._points, self._offset = part, points[:, :2], abs(offset_mm)
        corners = cells[:, TRIANGLE.edges[:, : 2 + (cells.shape[1] > 3)]]
        self._facets = corners.reshape(-1, corners.shape[2])[TRIANGLE.boundary(cells)]

    def facets(self, place: specs.Placed) -> Integers:
        """The mesh's edges in a place, [edges, 2 or 3]: their ends, and then any middle node."""
        found = self._along(self.part.edges(place), self.part.slack)
        if not len(found):
            field = next(name for name, one in specs.placed(self.part.spec) if one == place)
            problem = "holds no whole edge of the mesh; widen it, or refine the mesh"
            raise InvalidInput(f"{field}.{'at' if place.at else 'layer'}", problem)
        return found

    def setup(self, case: str) -> pb.Setup:
        """A load case for Problem.setup, which has its full load at `specs.full_strain`."""
        spec = self.part.spec
        setup, factor = pb.Setup(), 1 / abs(specs.full_strain(spec, case))
        for support in spec.support:
            setup.supports.add(region=_region(self.facets(support)), fix=support.fix)
        setup.loads.extend(self._load(one, factor) for one in spec.load if one.case == case)
        for spring in spec.spring:
            stiffness = spring.stiffness_n_mm / spec.thickness_mm
            region = _region(self.facets(spring))
            setup.springs.add(region=region, axis=spring.axis, stiffness=stiffness)
        for one in spec.objective:
            if one.case == case and one.kind in specs.MEASURED_AT_EDGES:
                setup.probes.extend(self._probes(one))
        _move_each_node_once(setup)
        return setup

    def _along(self, edges: Floats, slack: float) -> Integers:
        tree = shapely.STRtree(shapely.linestrings(edges))
        ends = self._points[self._facets]
        # The middle tells a chord of the outline from a pore's wall between two of its points.
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        reach = (slack + np.outer(lengths, [0, 0, _SAG])).ravel()
        if ends.shape[1] == 2:
            ends = np.concatenate([ends, ends.mean(1, keepdims=True)], 1)
        near = tree.query(shapely.points(ends.reshape(-1, 2)), "dwithin", reach)[0]
        return self._facets[np.isin(np.arange(reach.size), near).reshape(-1, 3).all(1)]

    def _load(self, load: PartLoad, factor: float) -> pb.Load:
        found = pb.Load(region=_region(self.facets(load)))
        for axis, move in specs.moves(load).items():
            setattr(found.displacement, axis, factor * move)
        if load.force_n:
            found.force.x, found.force.y = np.multiply(
                load.force_n, factor / self.part.spec.thickness_mm
            )
        if load.HasField("pressure_mpa"):
            found.pressure = factor * load.pressure_mpa
        if radius := load.indenter_radius_mm:
            found.indenter.radius = radius
            found.indenter.centre[:] = self.part.indenter_centre(load)
            found.region.CopyFrom(_region(self.facing(load)))
        return found

    def facing(self, load: PartLoad) -> Integers:
        """The mesh's edges on the outline that an indenter might come to touch."""
        start, radius = self.part.indenter_centre(load), load.indenter_radius_mm
        spec, edges = self.part.spec, self.part.all_edges
        facets = self._along(edges, self.part.slack + self._offset)
        reach = radius + specs.gauge_mm(spec, load.case)
        return facets[np.linalg.norm(self._points[facets] - start, axis=2).min(1) < reach]

    def _probes(self, objective: Objective) -> list[pb.Probe]:
        facets = self.facets(objective)
        probe = partial(pb.Probe, kind="displacement", axis=objective.axis)
        if not objective.stations_mm:
            return [probe(region=_region(facets))]
        return [
            probe(region=pb.Region(nodes=nodes), weights=weights)
            for nodes, weights in (self._at(facets, one) for one in self.part.stations(objective))
        ]

    def _at(self, facets: Integers, point: Floats) -> tuple[Integers, Floats]:
        """The nodes and weights that interpolate at a point. In the mouth of a pore, that is
        between the ends of the solid on either side."""
        start, end = self._points[facets[:, :2].T]
        along = end - start
        shares = (np.vecdot(point - start, along) / np.vecdot(along, along)).clip(0, 1)
        offsets = start + shares[:, None] * along - point
        distances = np.linalg.norm(offsets, axis=1)
        first = distances.argmin()
        if 0 < (t := shares[first]) < 1 or distances[first] <= self.part.slack:
            curved = [(1 - t) * (1 - 2 * t), t * (2 * t - 1), 4 * t * (1 - t)]
            return facets[first], np.array(curved if facets.shape[1] == 3 else [1 - t, t])
        beyond = np.where(offsets @ offsets[first] < 0, distances, np.inf)
        pair = [first, beyond.argmin()][: 1 + np.isfinite(beyond.min())]
        return facets[pair, shares[pair].round().astype(int)], _shares(1 / distances[pair])


def _move_each_node_once(setup: pb.Setup) -> None:
    """Leave a node that two loads move alike to the one that sets more axes. The simulator refuses
    it in both, and `Part.check` has seen that they agree."""
    moves = [load for load in setup.loads if not load.HasField("indenter")]
    moves.sort(key=lambda load: -len(load.displacement.ListFields()))
    for first, second in combinations(moves, 2):
        if any(getattr(first.displacement, a) and getattr(second.displacement, a) for a in "xy"):
            own = np.setdiff1d(second.region.nodes, first.region.nodes)
            if len(own) < len(second.region.nodes):
                second.region.CopyFrom(pb.Region(nodes=own))
    for index in reversed(range(len(setup.loads))):
        if not setup.loads[index].region.nodes:
            del setup.loads[index]


def _shares(values: Floats) -> Floats:
    return values / values.sum()


def _region(facets: Integers) -> pb.Region:
    return pb.Region(nodes=np.unique(facets), facets=True)
