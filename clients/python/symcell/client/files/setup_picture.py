"""A picture of a part's supports, loads and measured edges, with a panel for each load case."""

import io
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import shapely

from symcell.v1 import specs
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput
from symcell.v1.parts import Part
from symcell.v1.spec_pb2 import Objective, PartLoad, PartSpring, PartSupport, Place

CREATOR = "symcell's picture of a set-up"
"""The SVG's metadata holds this, by which it is told from a user's own file."""

_COLOURS = {
    "support": "#222222", "load": "#c8552d", "spring": "#7b3fa0", "solid": "#27496d",
    "open": "#0f8a7a", "objective": "#1668d6",
}  # fmt: skip
_FAULT, _FILL = "#e00020", "#dfe7f0"
_SETTINGS: dict[str, Any] = {
    "svg.fonttype": "none", "svg.hashsalt": "setup", "text.parse_math": False, "font.size": 9,
    "axes.spines.top": False, "axes.spines.right": False, "axes.edgecolor": "grey",
}  # fmt: skip
_SYMBOL = 1 / 45  # the size of a symbol, as a share of the part's longer side
_SYMBOL_POINTS = 10
_LETTER = np.array([0.56, 1.3])  # a letter's width and a line's height, in symbols
_ALONG = 0.3  # a direction runs along an edge if its normal component is smaller
_DISC_IN_VIEW = 10  # how much of an indenter must be in view, in symbols


def setup_picture(part: Part, kind: str = "svg") -> bytes:
    """An "svg" or a "png". The part need not pass its check: a place with no edge is drawn red."""
    from matplotlib import style  # slow to import
    from matplotlib.figure import Figure

    with style.context(["default", _SETTINGS]):
        figure, top = Figure((1, 1), dpi=110), 0.0
        for case in specs.cases(part.spec):
            panel = _Panel(figure.add_axes((0, 0, 1, 1)), part, case)
            # The figure is an inch square, and grows round its panels when it is saved.
            width, height = panel.draw() / panel.unit * _SYMBOL_POINTS / 72
            panel.axes.set_position((0, top - height, width, height))
            top -= height + 0.9
        metadata = {"Creator": CREATOR, "Date": None}
        figure.savefig(file := io.BytesIO(), format=kind, bbox_inches="tight", metadata=metadata)
    return file.getvalue()


class _Panel:
    """One load case. Lengths are in mm, and `unit` is the size of a symbol."""

    def __init__(self, axes: Any, part: Part, case: str) -> None:
        self.axes, self.part, self.case = axes, part, case
        self.unit = _SYMBOL * max(specs.extents_mm(part.spec))
        self._taken: list[shapely.Geometry] = []  # what a label should not cover
        self._colour = ""

    def draw(self) -> Floats:
        """Draw everything, and return the width and the height of the view."""
        self._fill(self.part.polygon, facecolor=_FILL, edgecolor=_COLOURS["solid"])
        labels = []
        for field, place in specs.placed(self.part.spec):
            if getattr(place, "case", self.case) == self.case:
                self._colour = _COLOURS[field.partition("[")[0]]
                text, anchor, outwards = self._place(field, place)
                labels.append((field + text, anchor, outwards, self._colour))
        for label in labels:
            self._label(*label)
        corners = np.reshape(shapely.total_bounds([self.part.polygon, *self._taken]), (2, 2))
        corners += self.unit * np.array([[-1], [1]])
        self.axes.set(xlim=corners[:, 0], ylim=corners[:, 1], xlabel="x (mm)", ylabel="y (mm)")
        self.axes.ticklabel_format(useOffset=False, style="plain")
        self.axes.set_title(f"Case {self.case}" if self.case else "", loc="left")
        return np.ptp(corners, axis=0)

    def _place(self, field: str, place: specs.Placed) -> tuple[str, Floats, Floats]:
        """Draw a place. Returns the rest of its label, a point on it, and the way to the label."""
        is_zone, area, up = field.startswith("solid"), self.part.area(place), np.array([0, 1.0])
        if is_zone and (zone := area & self.part.polygon).area:
            self._fill(zone, facecolor=self._colour, alpha=0.45, linewidth=0)
            return "", np.array(zone.representative_point().coords[0]), up
        if is_zone or not len(edges := self.part.edges(place)):
            self._colour, shown = _FAULT, area.buffer(self.unit / 10)
            self._fill(shown, fill=False, edgecolor=_FAULT, linestyle="--")
            self._taken.append(shown.boundary)
            text = ": covers none of the part" if is_zone else ": holds no edge"
            return text, np.array(area.representative_point().coords[0]), up
        is_open, is_measured = isinstance(place, Place), isinstance(place, Objective)
        look = {"lw": 7, "alpha": 0.4} if is_measured else {"lw": 3, "ls": ":" if is_open else "-"}
        for line in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(edges))):
            self._line(shapely.get_coordinates(line), solid_capstyle="butt", **look)
        points, normals = _spaced(edges, 2 * self.unit)
        middle, text = len(points) // 2, ""
        if isinstance(place, PartSupport):
            text = self._support(place, points, normals)
        elif isinstance(place, PartLoad):
            text = self._load(place, points, normals)
        elif isinstance(place, PartSpring):
            text = self._spring(place, points[middle], normals[middle])
        elif isinstance(place, Objective):
            text = self._objective(place)
        return text, points[middle], normals[middle]

    def _support(self, support: PartSupport, points: Floats, normals: Floats) -> str:
        """Triangles point along the axis that is fixed, and are hollow if the other is free."""
        for point, normal in zip(points, normals, strict=True):
            way = normal if support.fix == "xy" else _along_axis(support.fix, normal)
            corners = self._laid([[0, 0], [0.9, 0.5], [0.9, -0.5]], point, way)
            face = self._colour if support.fix == "xy" else "white"
            self._fill(shape := shapely.Polygon(corners), facecolor=face, edgecolor=self._colour)
            self._taken.append(shape)
        return f": fixed in {' and '.join(support.fix)}"

    def _load(self, load: PartLoad, points: Floats, normals: Floats) -> str:
        if load.HasField("pressure_mpa"):
            self._arrows(points, normals, -np.sign(load.pressure_mpa) * normals)
            return f": {load.pressure_mpa:g} MPa"
        vector = np.array(load.force_n or [load.move_x_mm, load.move_y_mm])
        way = vector / (np.hypot(*vector) or 1)
        moves = ", ".join(f"{move:g} mm in {axis}" for axis, move in specs.moves(load).items())
        if not (radius := load.indenter_radius_mm):
            if not len(self.part.ends(load)):  # a whole hole has one arrow, from its centre
                points, normals = self.part.middle(load)[None], way[None]
            self._arrows(points, normals, np.broadcast_to(way, points.shape))
            return f": moves {moves}" if moves else ": ({:g}, {:g}) N".format(*vector)
        centre = self.part.indenter_centre(load)
        tip = centre + radius * way
        for shift, style in (0, "-"), (vector, ":"):
            disc = shapely.Point(centre + shift).buffer(radius, quad_segs=90)
            self._fill(disc, fill=False, edgecolor=self._colour, linestyle=style)
        self._arrows(tip[None], -way[None], way[None])
        self._taken.append(disc.boundary & shapely.Point(tip).buffer(_DISC_IN_VIEW * self.unit))
        return f": indenter of radius {radius:g} mm\nmoves {moves}"

    def _spring(self, spring: PartSpring, point: Floats, normal: Floats) -> str:
        coils = [[0.6 + 0.3 * turn, 0.45 * (-1) ** turn] for turn in range(6)]
        shape = [[0, 0], [0.45, 0], *coils, [2.25, 0], [2.7, 0], [2.7, 0.7], [2.7, -0.7]]
        way = _along_axis(spring.axis, normal)
        self._line(self._laid(shape, self._beside(point, normal, way), way), lw=1.2)
        return f": {spring.stiffness_n_mm:g} N/mm in {spring.axis}"

    def _objective(self, objective: Objective) -> str:
        if objective.stations_mm:
            with suppress(InvalidInput):  # the part's check names the station
                self.axes.plot(*self.part.stations(objective).T, "o", ms=5, color=self._colour)
        return f": {objective.kind} in {objective.axis}"

    def _arrows(self, points: Floats, normals: Floats, ways: Floats) -> None:
        """Each arrow lies outside the part, so it ends at its point if it pushes."""
        for point, normal, way in zip(points, normals, ways, strict=True):
            if way.any():
                length = 1.6 if abs(way @ normal) < _ALONG else 2.4
                shape = np.array([[-length, 0], [0, 0], [-0.6, 0.3], [0, 0], [-0.6, -0.3]])
                shape[:, 0] += length * (way @ normal >= 0)
                self._line(self._laid(shape, self._beside(point, normal, way), way), lw=1.3)

    def _beside(self, point: Floats, normal: Floats, way: Floats) -> Floats:
        """Where a symbol starts: on its edge, or just off it if it runs along it."""
        return point + 0.7 * self.unit * normal * (abs(way @ normal) < _ALONG)

    def _label(self, text: str, anchor: Floats, outwards: Floats, colour: str) -> None:
        """Put a label at the nearest spot that is clear, and join it to its anchor."""
        lines = text.splitlines()
        half = self.unit * _LETTER * [max(map(len, lines)), len(lines)] / 2
        turns = np.exp(1j * np.radians([0, 40, -40, 80, -80, 180])) * complex(*outwards)
        obstacles = shapely.STRtree([self.part.polygon.boundary, *self._taken])
        for distance, turn in product(self.unit * 1.5 * 1.3 ** np.arange(16), turns):
            way = np.array([turn.real, turn.imag])
            near = anchor + distance * way
            centre = near + half * way / np.abs(way).max()
            box = shapely.box(*(centre - half), *(centre + half))
            if not len(obstacles.query(box, "dwithin", 0.3 * self.unit)):
                break
        self._colour = colour
        self._line(np.array([anchor, near]), lw=0.5, alpha=0.7)
        self._taken.append(box)
        self.axes.text(*centre, text, color=colour, ha="center", va="center")

    def _laid(self, shape: Any, origin: Floats, way: Floats) -> Floats:
        """A symbol's points in mm, with its first axis along `way`."""
        return origin + self.unit * np.array(shape) @ [way, [-way[1], way[0]]]

    def _line(self, points: Floats, **look: Any) -> None:
        self.axes.plot(*points.T, color=self._colour, **look)
        self._taken.append(shapely.LineString(points))

    def _fill(self, shape: shapely.Geometry, **look: Any) -> None:
        from shapely.plotting import patch_from_polygon

        for piece in shapely.get_parts(shapely.orient_polygons(shape.buffer(0))):
            self.axes.add_patch(patch_from_polygon(piece, **look))


def _spaced(edges: Floats, spacing: float) -> tuple[Floats, Floats]:
    """An odd number of points spread along edges, and the outward normal at each."""
    along = edges[:, 1] - edges[:, 0]
    lengths = np.linalg.norm(along, axis=1)
    ends = lengths.cumsum()
    count = 1 + 2 * int(ends[-1] / spacing / 2)
    at = (np.arange(count) + 0.5) * ends[-1] / count
    owners = ends.searchsorted(at)
    tangents = along[owners] / lengths[owners, None]
    return edges[owners, 1] - (ends[owners] - at)[:, None] * tangents, tangents[:, ::-1] * [1, -1]


def _along_axis(axis: str, normal: Floats) -> Floats:
    """The direction along an axis that leads out of the part, if either does."""
    way = np.eye(2)[specs.AXES.index(axis)]
    return way if way @ normal > 0 else -way
