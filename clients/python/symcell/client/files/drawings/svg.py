"""The edges of an SVG's visible shapes, in the user units of its root.

The tree is walked here, because svgelements' own walk expands `use` without bound and draws
symbols, markers and masks where they are defined.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np
import shapely
import svgelements

from symcell.client.files.drawings import svg_curves
from symcell.client.files.drawings.sketch import Sketch
from symcell.client.files.drawings.svg_curves import SHAPES, Style, pair, placement
from symcell.client.files.drawings.svg_document import parse
from symcell.client.files.drawings.svg_styles import styles
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

_LINK = "http://www.w3.org/1999/xlink href"
_INKSCAPE = "http://www.inkscape.org/namespaces/inkscape "
_GROUPS = ("svg", "g", "a", "switch")
_PASSED_OVER = {"text": "text", "flowRoot": "text", "foreignObject": "text", "image": "images"}
_INHERITED = {
    "fill": "", "fill-opacity": "1", "stroke": "none", "stroke-opacity": "1",
    "stroke-dasharray": "none", "visibility": "visible", "marker-start": "none",
    "marker-mid": "none", "marker-end": "none",
}  # fmt: skip
_UNSET = (None, "", "inherit", "unset")
_WITH_MARKERS = ("path", "line", "polyline", "polygon")
_COLOURS = ("linearGradient", "radialGradient", "meshgradient", "solidColor", "solidcolor")
_SHADING = ("feGaussianBlur", "feDropShadow")
_ANIMATIONS = ("set", "animate", "animateTransform", "animateMotion", "script")


class _Context(NamedTuple):
    """The transform, viewport, paint, layers and visibility inherited from enclosing elements."""

    matrix: Floats
    viewport: Floats
    paint: Style = _INHERITED
    layers: tuple[str, ...] = ("",)
    hidden: bool = False


def read(content: bytes, sketch: Sketch) -> None:
    """Add an SVG's lines to `sketch`, and set its unit."""
    root, comments = parse(content, sketch)
    reader = _Reader(root, comments, sketch)
    sketch.passed_over["animations and scripts"] = sum(e.tag in _ANIMATIONS for e in root.iter())
    sketch.check_expansion(root, reader.parts)
    reader.place(root, _Context(np.eye(3), reader.page[1]))


def _pixels_per_inch(root: Element, comments: str) -> tuple[int, str]:
    """The resolution of the program that last saved the file, and its name if that is not CSS's."""
    if version := re.match(r"(\d+)\.(\d+)", root.get(_INKSCAPE + "version", "")):
        old = (int(version[1]), int(version[2])) < (0, 92)
        return (90, "Inkscape before 0.92") if old else (96, "")
    # Illustrator's "Export As" may write no comment, but gives its layers a data-name.
    names = (name for element in (root, *root) for name in (element.tag, *element.attrib))
    if "Adobe Illustrator" in comments or any(
        name == "data-name" or name.startswith("http://ns.adobe.com/AdobeIllustrator")
        for name in names
    ):
        return 72, "Illustrator"
    return 96, ""


def _page(style: Style, per_inch: int, program: str, sketch: Sketch) -> Floats:
    """The page's corner and size in user units, [2, 2]; this sets the sketch's scale."""
    box, scale = svg_curves.view_box(style), np.ones(2)
    size = pair(style, "width height", "100%", np.zeros(2))  # 0 where the viewer would choose
    real = [bool(re.search("(?i)mm|cm|in|pt|pc", style.get(n, ""))) for n in ("width", "height")]
    size *= np.where(real, per_inch / 96, 1)
    took = f"took {per_inch} pixels to the inch" + f", as {program} does" * bool(program)
    if not any(real):
        sketch.unit_note = f"states no real size; {took}"
    elif box is None and program:
        sketch.unit_note = f"is drawn in pixels; {took}"
    if box is None:
        box = np.array([[0, 0], size])
    elif size.min() > 0:
        scale = svg_curves.fitted(box, size, style).diagonal()[:2]
    elif size.max() > 0:
        scale *= (size / box[1]).max()
    sketch.origin = np.array([0, box[:, 1].sum()])
    sketch.scale = scale * [1, -1] * 25.4 / per_inch
    return box


def _reference(value: str) -> str | None:
    """What a value such as url(#holes) names, with its #."""
    match = re.search(r"(?i)url\(\s*['\"]?([^'\")]*)", value)
    return unquote(match[1].strip()) if match else None


def _is_zero(opacity: str) -> bool:
    return bool(re.fullmatch(r"[0.]+%?", opacity))


def _colour(paint: Style, part: str) -> str | None:
    """The colour of the "fill" or the "stroke" as #rrggbb, or None if it is not painted."""
    name = paint[part].lower() or "black"
    if name in ("none", "transparent") or _is_zero(paint[f"{part}-opacity"]):
        return None
    colour = svgelements.Color(name)
    return None if colour.alpha == 0 and "url" not in name else colour.hexrgb


class _Reader:
    def __init__(self, root: Element, comments: str, sketch: Sketch) -> None:
        self._root, self._sketch, self._styles = root, sketch, styles(root, sketch)
        self._named = {element.get("id"): element for element in reversed(list(root.iter()))}
        self._top_level = set(root)
        self._traced: dict[tuple[Element, bytes, bool], list[Floats]] = {}
        self.page = _page(self._styles[root], *_pixels_per_inch(root, comments), sketch)

    def parts(self, element: Element) -> Iterator[tuple[Element | None, int]]:
        if element.tag == "use":
            yield self._named.get(self._link(element)[1:]), 1
        elif element.tag in (*_GROUPS, "symbol"):
            yield from ((child, 1) for child in element)

    def place(self, element: Element, outer: _Context, use: Style | None = None) -> None:
        """Draw an element. `use` is the style of the element that placed it, if one did."""
        tag, sketch = element.tag, self._sketch
        if tag not in (*_GROUPS, *SHAPES, *_PASSED_OVER, "use") and not (tag == "symbol" and use):
            return
        style = self._styles[element]
        context, first = self._context(element, style, outer), len(sketch.strokes)
        if style.get("display") == "none" and context.layers == outer.layers:
            sketch.passed_over["what is hidden"] += 1
        elif tag == "use":
            self._use(element, style, context)
        elif tag in ("svg", "symbol") and element is not self._root:
            self._viewport(element, use or {}, context)
        elif tag in _GROUPS:
            children = list(element)
            if tag == "switch":
                usable = (c for c in children if "requiredExtensions" not in c.attrib)
                children = [c for c in usable if c.tag not in ("title", "desc")][:1]
            for child in children:
                self.place(child, context)
        elif sketch.admits(context.layers, context.hidden):
            if tag in _PASSED_OVER:
                sketch.passed_over[_PASSED_OVER[tag]] += 1
            else:
                self._shape(element, context)
        if len(sketch.strokes) > first:
            self._check_whole(style, context, first)

    def _viewport(self, element: Element, use: Style, context: _Context) -> None:
        """Draw a nested `svg` or a `symbol`, whose size its `use` may override."""
        style, first = self._styles[element], len(self._sketch.strokes)
        sized = style | {name: use[name] for name in ("width", "height") if name in use}
        size = pair(sized, "width height", "100%", context.viewport)
        matrix = placement(1, pair(style, "x y", "0", context.viewport)) @ context.matrix
        window = size * [[0, 0], [1, 0], [1, 1], [0, 1]] @ matrix[:2, :2] + matrix[2, :2]
        if (box := svg_curves.view_box(style)) is not None:
            matrix, size = svg_curves.fitted(box, size, style) @ matrix, box[1]
        for child in element:
            self.place(child, context._replace(matrix=matrix, viewport=size))
        if style.get("overflow") not in ("visible", "auto") and not self._covers(window, first):
            raise self._clipped(first)

    def _context(self, element: Element, style: Style, outer: _Context) -> _Context:
        own = {name: style[name] for name in _INHERITED if style.get(name) not in _UNSET}
        matrix, layers = outer.matrix, outer.layers
        for name in ("translate", "rotate", "scale"):
            if element.tag != "text" and style.get(name, "none") != "none":
                raise self._sketch.refusal(f"uses the CSS property {name}; save it as plain SVG")
        if "transform" in style:
            matrix = self._transform(style, outer.viewport) @ matrix
        if element.get(_INKSCAPE + "groupmode") == "layer":
            layers += (element.get(_INKSCAPE + "label") or element.get("id", ""),)
        elif element.tag == "g" and element in self._top_level and element.get("id"):
            layers += (element.attrib["id"],)
        names = [element.get(key, "") for key in (_INKSCAPE + "label", "data-name", "id")]
        if (place := self._sketch.place_of(names)) and place not in layers:
            layers += (place,)  # any group or shape may name a place
        hidden = outer.hidden or style.get("display") == "none"
        hidden = hidden or _is_zero(style.get("opacity", "1"))
        return _Context(matrix, outer.viewport, outer.paint | own, layers, hidden)

    def _transform(self, style: Style, viewport: Floats) -> Floats:
        matrix = svg_curves.transform(style["transform"])
        if style.get("transform-box", "view-box") != "view-box":
            raise self._sketch.refusal("uses transform-box; save it as plain SVG")
        if words := style.get("transform-origin", "").replace("center", "50%").split():
            origin = pair(dict(zip("xy", words, strict=False)), "x y", "50%", viewport)
            return placement(1, -origin) @ matrix @ placement(1, origin)
        return matrix

    @staticmethod
    def _link(use: Element) -> str:
        return unquote(use.get("href", use.get(_LINK, "")).strip())

    def _use(self, element: Element, style: Style, context: _Context) -> None:
        link = self._link(element)
        if link.startswith("#") and link[1:] in self._named:
            shift = placement(1, pair(style, "x y", "0", context.viewport))
            self.place(
                self._named[link[1:]], context._replace(matrix=shift @ context.matrix), style
            )
        elif self._sketch.admits(context.layers, context.hidden):
            inside = link.startswith("#") or not link
            where = "it does not define" if inside else "is in another file, and is never opened"
            raise self._sketch.refusal(f"uses {link[:80]!r}, which {where}; embed the shape")

    def _strokes(self, element: Element, context: _Context, closed: bool) -> Iterator[Floats]:
        key = element, context.viewport.tobytes(), closed
        if key not in self._traced:
            style, check = self._styles[element], self._sketch.check_points
            self._traced[key] = svg_curves.trace(
                element.tag, style, context.viewport, closed, check
            )
        return (s @ context.matrix[:2, :2] + context.matrix[2, :2] for s in self._traced[key])

    def _shape(self, element: Element, context: _Context) -> None:
        sketch, paint = self._sketch, context.paint
        fill, stroke = _colour(paint, "fill"), _colour(paint, "stroke")
        # Unless told otherwise everything is filled in black, which says nothing of what is meant.
        filled, is_place = bool(fill and paint["fill"]), sketch.place_of(context.layers)
        if paint["visibility"] in ("hidden", "collapse"):
            reason = "what is hidden"
        elif self._has_arrowheads(element, context, bool(stroke)):
            reason = "dimensions"
        elif not fill and not stroke and not is_place:
            reason = "shapes with neither fill nor stroke"
        elif stroke and re.search("[1-9]", paint["stroke-dasharray"]) and not (filled or is_place):
            reason = "dashed and centre lines"
        else:
            for part, colour in (("fill", fill), ("stroke", stroke)):
                if colour and (link := _reference(paint[part])):
                    self._check_paint(link)
            for points in self._strokes(element, context, closed=filled and not stroke):
                if fill == "#ffffff" and stroke in (None, fill) and self._is_backdrop(points):
                    sketch.passed_over["a white background"] += 1
                else:
                    sketch.add(points, context.layers)
            return
        sketch.passed_over[reason] += 1

    def _has_arrowheads(self, element: Element, context: _Context, stroked: bool) -> bool:
        """Whether a shape is an open line with markers at its ends. Any other marker is refused."""
        start, mid, end = (
            _reference(context.paint[f"marker-{p}"]) for p in ("start", "mid", "end")
        )
        if element.tag not in _WITH_MARKERS or not (link := mid or start or end):
            return False
        for points in self._strokes(element, context, closed=False):
            if not stroked or (mid and len(points) > 2) or (points[0] == points[-1]).all():
                raise self._unexpanded("marker", link)
        return bool(start or end)

    def _check_paint(self, link: str) -> None:
        """Refuse a fill or a stroke that draws shapes of its own, as a pattern does."""
        if not link.startswith("#"):
            raise self._unexpanded("paint", link)
        server = self._named.get(link[1:])
        if server is not None and server.tag not in _COLOURS:
            raise self._unexpanded(server.tag[-40:], link)

    def _unexpanded(self, kind: str, link: str) -> InvalidInput:
        return self._sketch.refusal(
            f"paints with the {kind} {link[:80]!r}, which may add to the part or cut it; "
            f"turn the {kind} into plain paths, or remove it"
        )

    def _is_backdrop(self, points: Floats) -> bool:
        corner, size = self.page
        if self._sketch.strokes or len(points) < 4 or not size.all():
            return False
        page = shapely.box(*(corner + size / 100), *(corner + size * 0.99))
        return shapely.make_valid(shapely.Polygon(points)).covers(page)

    def _check_whole(self, style: Style, context: _Context, first: int) -> None:
        """Refuse a filter, a mask or a clip that changes the shapes drawn since stroke `first`."""
        if link := _reference(style.get("filter", "")):
            effects = self._named.get(link[1:])
            if effects is None or any(effect.tag not in _SHADING for effect in effects):
                raise self._unexpanded("filter", link)
        if style.get("mask", "none") == style.get("mask-image", "none") == "none":
            if style.get("clip-path", "none") == "none":
                return
            clip = self._named.get((_reference(style["clip-path"]) or "#")[1:])
            if clip is not None and len(clip) == 1 and clip[0].tag in SHAPES:
                for element in (clip, clip[0]):
                    context = self._context(element, self._styles[element], context)
                edges = list(self._strokes(clip[0], context, closed=True))
                if len(edges) == 1 and len(edges[0]) > 3 and self._covers(edges[0], first):
                    return
        raise self._clipped(first)

    def _covers(self, edge: Floats, first: int) -> bool:
        window, drawn = shapely.Polygon(edge), self._sketch.strokes[first:]
        return not drawn or window.buffer(1e-4 * window.length).covers(
            shapely.MultiLineString(drawn)
        )

    def _clipped(self, first: int) -> InvalidInput:
        sketch = self._sketch
        return sketch.refusal(
            f"clips or masks the shape at {sketch.position(sketch.to_mm(sketch.strokes[first][0]))}"
            "; turn the result into a path, such as by an intersection or a difference"
        )
