"""Where a part's supports, loads and objectives lie on its outline. Lengths are in mm."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import shapely

from symcell.numerics.arrays import Floats
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec, Objective, PartLoad

_SLACK = 2e-4
"""An edge belongs to a place if it is within this share of the outline's diagonal. That allows for
rounded coordinates, and for a curve that two layers trace with different points."""
_SHORTEST = 4  # in slacks; a shorter piece is only the stub of an edge that leaves the place


class Part:
    """The geometry of a resolved spec's part. Edges are straight pieces, [pieces, 2 ends, 2]."""

    def __init__(self, spec: DesignSpec) -> None:
        self.spec = spec
        edge, *holes = (np.column_stack([ring.x, ring.y]) for ring in spec.outline)
        self.slack = _SLACK * math.hypot(*specs.extents_mm(spec))
        polygon = shapely.Polygon(edge, holes)
        if not polygon.is_valid:
            reason = shapely.is_valid_reason(polygon)
            raise InvalidInput("outline", f"must not cross or touch itself or a hole: {reason}")
        self.polygon = shapely.orient_polygons(shapely.remove_repeated_points(polygon))
        """Its edges run with the solid on their left."""

    @cached_property
    def all_edges(self) -> Floats:
        rings = map(shapely.get_coordinates, shapely.get_rings(self.polygon))
        return np.concatenate([np.stack([ring[:-1], ring[1:]], 1) for ring in rings])

    def area(self, place: specs.Placed) -> shapely.Geometry:
        """A place's box, or its closed shapes and its lines."""
        if place.at:
            return shapely.multipoints(np.reshape(place.at, (2, 2))).envelope.convex_hull
        lines = [shapely.LineString(np.column_stack([one.x, one.y])) for one in place.lines]
        return shapely.union_all([*lines, shapely.build_area(shapely.union_all(lines))])

    def edges(self, place: specs.Placed) -> Floats:
        """The pieces of the outline's edges in a place, each in the direction of its edge."""
        area, whole = self.area(place), self.all_edges
        near = area.buffer(self.slack, cap_style="square", join_style="mitre")
        pieces, owners = shapely.get_parts(shapely.linestrings(whole) & near, return_index=True)
        pieces, owners = (one[shapely.length(pieces) > 0] for one in (pieces, owners))
        if not len(pieces):
            return whole[:0]
        # Pieces that join up are judged together, since a curve is made of short ones.
        chains = shapely.get_parts(shapely.line_merge(shapely.union_all(pieces)))
        long = shapely.union_all(chains[shapely.length(chains) > _SHORTEST * self.slack])
        found = []
        for piece, (start, end) in zip(pieces, whole[owners], strict=True):
            ends, along = shapely.get_coordinates(piece)[[0, -1]], end - start
            shares = np.sort((ends - start) @ along / (along @ along))
            exact = shapely.get_coordinates(area & piece.buffer(2 * self.slack, cap_style="flat"))
            reached = np.clip((exact - start) @ along / (along @ along), *shares)
            if reached.size and piece.dwithin(long, self.slack / 10):
                # The slack is taken off again, except where the piece runs to its edge's end.
                shares = np.where(np.isclose(shares, [0, 1]), [0, 1], np.sort(reached)[[0, -1]])
                if np.ptp(reached) * np.linalg.norm(along) > 1e-3 * self.slack:
                    found.append(start + np.outer(shares, along))
        return np.reshape(found, (-1, 2, 2))

    def stations(self, objective: Objective) -> Floats:
        """The points of a profile's stations, [stations, 2]."""
        edges, other = self.edges(objective), 1 - specs.AXES.index(objective.axis)
        start, span = edges[:, 0], edges[:, 1] - edges[:, 0]
        found = []
        for station in objective.stations_mm:
            shares = (station - start[:, other]) / np.where(span[:, other], span[:, other], np.inf)
            points = start + shares.clip(0, 1)[:, None] * span
            off = np.abs(points[:, other] - station)
            points = points[off <= min(off.min(), self.slack) + 1e-6 * self.slack]
            where = f"{specs.AXES[other]} = {station:g}"
            if not len(points):
                raise InvalidInput("stations_mm", f"has {where}, where its place has no edge")
            if np.ptp(points, axis=0).max() > _SHORTEST * self.slack:
                raise InvalidInput("stations_mm", f"has {where}, where its place has two edges")
            found.append(points[0])
        return np.array(found)

    def indenter_centre(self, load: PartLoad) -> Floats:
        """Where an indenter starts: on its line through the middle of its edges, just touching."""
        edges, radius = self.edges(load), load.indenter_radius_mm
        lengths = np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1)
        middle = np.average(edges.mean(1), 0, lengths)
        back = -np.array([load.move_x_mm, load.move_y_mm]) / specs.travel_mm(load)
        # From inside the body outwards, no step passes the first place at which the disc is clear.
        centre = shapely.get_coordinates(shapely.shortest_line(shapely.Point(middle), self.polygon))
        centre = middle + back * max((centre[1] - middle) @ back, 0)
        for _ in range(200):
            overlap = radius - self.polygon.distance(shapely.Point(centre))
            centre = centre + overlap * back
            if abs(overlap) < 1e-9 * self.slack:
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
                nearest = shapely.shortest_line(self.area(place), self.polygon.boundary)
                x, y = shapely.get_coordinates(nearest)[1]
                problem = f"holds no edge of the outline; the nearest is at ({x:.6g}, {y:.6g})"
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
        along = np.diff(self.edges(load), axis=1).sum((0, 1))
        if along[0] * load.move_y_mm - along[1] * load.move_x_mm <= 0:
            raise InvalidInput(field, "moves its indenter away from the part, or along its edge")
        start = shapely.Point(self.indenter_centre(load))
        apart = start.distance(shapely.multilinestrings(self.edges(load))) - load.indenter_radius_mm
        if apart > specs.travel_mm(load):
            raise InvalidInput(f"{field}.indenter_radius_mm", "is too large to reach its edges")

    def _check_held(self, case: str) -> None:
        """Each row has the three rigid motions of one held component, and then its own motion."""
        centre, size = np.array(self.polygon.centroid.coords[0]), self.slack / _SLACK
        rows = [np.zeros(4)]
        for _, points, axis, move in self._held(case):
            for x, y in (points - centre) / size:
                rows.append(np.array([1 - axis, axis, (-y, x)[axis], move / size]))
        held, within = np.array(rows), f" in case {case!r}" * bool(case)
        if np.linalg.matrix_rank(held[:, :3], 1e-6) < 3:
            free = [
                axis for axis, column in zip(specs.AXES, held.T, strict=False) if not any(column)
            ]
            motion = f"move along {free[0]}" if free else "rotate"
            raise InvalidInput("support", f"leaves the part free to {motion}{within}")
        loads = [one for one in self.spec.load if one.case == case]
        forced = any(one.force_n or one.pressure_mpa or one.indenter_radius_mm for one in loads)
        if not forced and np.linalg.matrix_rank(held, 1e-9) == 3:
            raise InvalidInput("support", f"holds nothing back, so the part only moves{within}")
        self._check_agreement(case)

    def _check_agreement(self, case: str) -> None:
        fixed = [one for one in self._held(case) if not one[0].startswith("spring")]
        for index, (name, points, axis, move) in enumerate(fixed):
            lines = shapely.multilinestrings(points.reshape(-1, 2, 2))
            for other, others, other_axis, other_move in fixed[:index]:
                meet = lines.dwithin(shapely.multilinestrings(others.reshape(-1, 2, 2)), self.slack)
                if meet and axis == other_axis and (move or other_move):
                    problem = f"meets {other}, and both set the motion along {specs.AXES[axis]}"
                    raise InvalidInput(name, f"{problem}; leave a gap between them")

    def _held(self, case: str) -> Iterator[tuple[str, Floats, int, float]]:
        """The name, the points, the axis and the move of all that holds the part in a case."""
        for index, support in enumerate(self.spec.support):
            for axis in map(specs.AXES.index, support.fix):
                yield f"support[{index}]", self.edges(support).reshape(-1, 2), axis, 0
        for index, spring in enumerate(self.spec.spring):
            middle = self.edges(spring).mean((0, 1))[None]
            yield f"spring[{index}]", middle, specs.AXES.index(spring.axis), 0
        for index, load in enumerate(self.spec.load):
            for axis, name in enumerate(("move_x_mm", "move_y_mm")):
                if load.case == case and load.HasField(name) and not load.indenter_radius_mm:  # type: ignore[arg-type]
                    points = self.edges(load).reshape(-1, 2)
                    yield f"load[{index}]", points, axis, getattr(load, name)
