"""Where a part's supports, loads and objectives lie on its outline. Lengths are in mm."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations, compress
from typing import NamedTuple

import numpy as np
import shapely

from symcell.numerics.arrays import Floats
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec, Objective, PartLoad, Place

_SLACK = 2e-4
"""An edge belongs to a place if it is within this share of the outline's diagonal. That allows for
rounded coordinates, and for a curve that two layers trace with different points."""
_SHORTEST = 4  # in slacks; a shorter piece is only the stub of an edge that leaves the place
_AHEAD = 0.8
"""An edge that runs along a place ends about a slack ahead of it, and at least this share of one.
Any other edge drifts off to the side."""
_INDENTER_STEPS = 500


class _Held(NamedTuple):
    """One component of the motion of a place that is fixed, moved or on a spring."""

    field: str
    place: specs.Placed
    axis: int
    move: float


class Part:
    """The geometry of a resolved spec's part. Edges are straight pieces, [pieces, 2 ends, 2]."""

    def __init__(self, spec: DesignSpec) -> None:
        self.spec = spec
        edge, *holes = (np.column_stack([ring.x, ring.y]) for ring in spec.outline)
        self.diagonal = math.hypot(*specs.extents_mm(spec))
        self.slack = _SLACK * self.diagonal
        polygon = shapely.Polygon(edge, holes)
        if not polygon.is_valid:
            reason = shapely.is_valid_reason(polygon)
            raise InvalidInput("outline", f"must not cross or touch itself or a hole: {reason}")
        self.polygon = shapely.orient_polygons(shapely.remove_repeated_points(polygon))
        """Its edges run with the solid on their left."""
        self._boundary, self._edges = self.polygon.boundary, dict[bytes, Floats]()

    @cached_property
    def all_edges(self) -> Floats:
        return _segments(shapely.get_rings(self.polygon))

    def area(self, place: specs.Placed) -> shapely.Geometry:
        """A place's box, or its closed shapes and its lines."""
        if place.at:
            return shapely.multipoints(np.reshape(place.at, (2, 2))).envelope.convex_hull
        lines = [shapely.LineString(np.column_stack([one.x, one.y])) for one in place.lines]
        return shapely.union_all([*lines, shapely.build_area(shapely.union_all(lines))])

    def edges(self, place: specs.Placed) -> Floats:
        """The pieces of the outline's edges in a place, each in the direction of its edge."""
        key = Place(at=place.at, lines=place.lines).SerializeToString()
        if key not in self._edges:
            self._edges[key] = self._edges_in(self.area(place))
        return self._edges[key]

    def places_on_edges(self) -> list[specs.Placed]:
        """The places whose edges are held, loaded or measured."""
        placed = specs.placed(self.spec)
        return [place for field, place in placed if not field.startswith(("solid", "open"))]

    def ends(self, place: specs.Placed) -> Floats:
        """The points at which a place's edges end, [points, 2]. A whole hole has none."""
        return shapely.get_coordinates(shapely.multilinestrings(self.edges(place)).boundary)

    def middle(self, place: specs.Placed) -> Floats:
        """The centroid of a place's edges."""
        return shapely.get_coordinates(shapely.multilinestrings(self.edges(place)).centroid)[0]

    def _edges_in(self, area: shapely.Geometry) -> Floats:
        lines = shapely.linestrings(self.all_edges)
        near = area.buffer(self.slack, cap_style="square", join_style="mitre")
        shapely.prepare(near)
        inside = shapely.covers(near, lines)
        crossing = lines[shapely.intersects(near, lines) & ~inside]
        cut = [
            self._trimmed(piece, edge, area)
            for edge in crossing
            for piece in shapely.get_parts(edge & near)
        ]
        pieces = [*lines[inside], *(piece for piece in cut if piece.length > self.slack)]
        # Pieces that join up are judged together, since a curve is made of short ones.
        chains = shapely.line_merge(shapely.MultiLineString(pieces), directed=True)
        chains = shapely.get_parts(chains)
        return _segments(chains[shapely.length(chains) > _SHORTEST * self.slack])

    def _trimmed(
        self, piece: shapely.Geometry, edge: shapely.LineString, area: shapely.Geometry
    ) -> shapely.LineString:
        """A piece of an edge that is near `area`, with the slack taken off where it was cut. Of
        one that does not run along `area`, only what is inside is left."""
        start, end = np.array(edge.coords)

        def along(shape: shapely.Geometry) -> Floats:
            return (shapely.get_coordinates(shape) - start) @ (end - start) / edge.length

        if not piece.length:
            return shapely.LineString()
        ends, inside = np.sort(along(piece)), along(piece & area)
        for side, (way, own_end) in enumerate([(1, 0), (-1, edge.length)]):
            if abs(ends[side] - own_end) < 1e-6 * self.slack:
                ends[side] = own_end
                continue
            reached = along(shapely.shortest_line(edge.interpolate(ends[side]), area))[1]
            entry = way * (way * inside).min(initial=np.inf)
            runs_along = way * (reached - ends[side]) > _AHEAD * self.slack
            ends[side] = reached if runs_along and abs(entry - reached) > self.slack else entry
        shares = (ends / edge.length).clip(0, 1)[:, None]
        points = (1 - shares) * start + shares * end
        return shapely.LineString(points if ends[0] < ends[1] else None)

    def stations(self, objective: Objective) -> Floats:
        """The points of a profile's stations, [stations, 2]."""
        edges, other = self.edges(objective), 1 - specs.AXES.index(objective.axis)
        start, span = edges[:, 0], edges[:, 1] - edges[:, 0]
        found = []
        for station in objective.stations_mm:
            shares = (station - start[:, other]) / np.where(span[:, other], span[:, other], np.inf)
            points = start + shares.clip(0, 1)[:, None] * span
            off = np.abs(points[:, other] - station)
            nearest = off <= min(off.min(), self.slack) + 1e-6 * self.slack
            level = edges[
                nearest & (span[:, other] == 0), 1
            ]  # all of such an edge is at the station
            points = np.vstack([points[nearest], level])
            where = f"has {specs.AXES[other]} = {station:g}"
            if not len(points):
                reach = f"from {edges[..., other].min():g} to {edges[..., other].max():g}"
                problem = f"{where}, where its place has no edge; its edges run {reach}"
                raise InvalidInput("stations_mm", problem)
            if np.ptp(points, axis=0).max() > _SHORTEST * self.slack:
                raise InvalidInput("stations_mm", f"{where}, where its place has several edges")
            found.append(points[0])
        return np.array(found)

    def indenter_centre(self, load: PartLoad) -> Floats:
        """Where an indenter starts: on its line through the middle of its edges, just touching."""
        centre, radius = self.middle(load), load.indenter_radius_mm
        back = -np.array([load.move_x_mm, load.move_y_mm]) / specs.travel_mm(load)
        # No step passes the first place at which the disc just touches.
        for _ in range(_INDENTER_STEPS):
            point = shapely.Point(centre)
            depth = self._boundary.distance(point) * (1 if self.polygon.contains(point) else -1)
            centre = centre + (overlap := radius + depth) * back
            if not 1e-9 * self.slack < abs(overlap) < radius + 2 * self.diagonal:
                break
        return centre

    def check(self) -> None:
        """Refuse, by its name, a place with no edge and a case that leaves a rigid motion free."""
        for field, place in specs.placed(self.spec):
            name = f"{field}.{'at' if place.at else 'layer'}"
            if field.startswith("solid"):
                if not (self.area(place) & self.polygon).area:
                    raise InvalidInput(name, "covers none of the part")
            elif not len(self.edges(place)):
                nearest = shapely.shortest_line(self.area(place), self._boundary)
                x, y = shapely.get_coordinates(nearest)[1]
                how = "it only meets one" if nearest.length <= self.slack else "the nearest is"
                problem = f"holds no edge of the outline; {how} at ({x:.6g}, {y:.6g})"
                raise InvalidInput(name, problem)
        for index, objective in enumerate(self.spec.objective):
            try:
                if objective.stations_mm:
                    self.stations(objective)
            except InvalidInput as error:
                raise InvalidInput(f"objective[{index}].{error.field}", error.problem) from None
        for index, load in enumerate(self.spec.load):
            if load.indenter_radius_mm:
                self._check_indenter(load, f"load[{index}]")
        for case in specs.cases(self.spec):
            self._check_held(case)

    def _check_indenter(self, load: PartLoad, field: str) -> None:
        edges, move = self.edges(load), np.array([load.move_x_mm, load.move_y_mm])
        along = edges[:, 1] - edges[:, 0]
        if (along @ [move[1], -move[0]]).clip(0).sum() <= self.slack * specs.travel_mm(load):
            raise InvalidInput(field, "moves its indenter away from the part, or along its edge")
        start = self.indenter_centre(load)
        path = shapely.LineString([start, start + move])
        if path.distance(shapely.multilinestrings(edges)) >= load.indenter_radius_mm:
            problem = "gives an indenter that never touches its edges; see if it fits there"
            raise InvalidInput(f"{field}.indenter_radius_mm", problem)

    def _check_held(self, case: str) -> None:
        """Each row has the three rigid motions of one held component, and then its own motion."""
        centre = np.array(self.polygon.centroid.coords[0])
        travel = specs.travel_mm(specs.longest_move(self.spec, case)) or 1
        rows = [np.zeros(4)]
        for field, place, axis, move in self._held(case):
            points = self.middle(place) if field.startswith("spring") else self.edges(place)
            arms = (points - centre)[..., 1 - axis] * (2 * axis - 1) / self.diagonal
            rows += [
                np.array([1 - axis, axis, arm, move / travel]) for arm in (arms.min(), arms.max())
            ]
        held, within = np.array(rows), f" in case {case!r}" * bool(case)
        if np.linalg.matrix_rank(held[:, :3], _SLACK / 2) < 3:
            free = [axis for index, axis in enumerate(specs.AXES) if not held[:, index].any()]
            motion = f"move along {' and '.join(free)}" if free else "rotate"
            raise InvalidInput("support", f"leaves the part free to {motion}{within}")
        loads = [one for one in self.spec.load if one.case == case]
        forced = any(
            any(one.force_n) or one.pressure_mpa or one.indenter_radius_mm for one in loads
        )
        if not forced and np.linalg.matrix_rank(held, _SLACK / 2) == 3:
            raise InvalidInput("support", f"holds nothing back, so the part only moves{within}")
        self._check_agreement(case)
        for index, load in enumerate(self.spec.load):
            if load.case == case and self._acts_on_fixed_edges(load):
                raise InvalidInput(f"load[{index}]", "has no effect, since its edges are fixed")

    def _acts_on_fixed_edges(self, load: PartLoad) -> bool:
        """Whether supports take all of a force or a pressure."""
        sizes = load.force_n or [load.pressure_mpa] * 2
        for axis in compress(specs.AXES, sizes):
            fixed = [self.edges(one) for one in self.spec.support if axis in one.fix]
            lines = shapely.multilinestrings(np.concatenate([self.all_edges[:0], *fixed]))
            if not lines.buffer(self.slack).covers(shapely.multilinestrings(self.edges(load))):
                return False
        return any(sizes)

    def _check_agreement(self, case: str) -> None:
        fixed = [one for one in self._held(case) if not one.field.startswith("spring")]
        for first, second in combinations(fixed, 2):
            if first.axis == second.axis and first.move != second.move:
                one, other = (
                    shapely.multilinestrings(self.edges(h.place)) for h in (first, second)
                )
                shapely.prepare(one)
                if one.dwithin(other, self.slack):
                    x, y = shapely.shortest_line(one, other).coords[0]
                    raise InvalidInput(
                        second.field,
                        f"meets {first.field} at ({x:.6g}, {y:.6g}), and they set different "
                        f"motions along {specs.AXES[first.axis]}; leave a gap between them",
                    )

    def _held(self, case: str) -> Iterator[_Held]:
        for index, support in enumerate(self.spec.support):
            for axis in map(specs.AXES.index, support.fix):
                yield _Held(f"support[{index}]", support, axis, 0)
        for index, spring in enumerate(self.spec.spring):
            yield _Held(f"spring[{index}]", spring, specs.AXES.index(spring.axis), 0)
        for index, load in enumerate(self.spec.load):
            if load.case == case and not load.indenter_radius_mm:
                for name, move in specs.moves(load).items():
                    yield _Held(f"load[{index}]", load, specs.AXES.index(name), move)


def _segments(lines: np.ndarray) -> Floats:
    points, owners = shapely.get_coordinates(lines, return_index=True)
    return np.stack([points[:-1], points[1:]], 1)[owners[:-1] == owners[1:]]
