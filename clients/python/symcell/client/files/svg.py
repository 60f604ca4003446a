"""Outlines as SVG, at true size in mm."""

from collections.abc import Sequence
from html import escape

import numpy as np

from symcell.v1.arrays import Floats, decode_floats
from symcell.v1.geometry_pb2 import Outline

SOLID_COLOUR = "#27496d"
_HAIRLINE_MM = 0.025
"""Laser drivers cut a line of up to 0.001 inch, and may engrave a wider one instead."""


def outline_loops(outline: Outline) -> list[Floats]:
    """The boundary and then the pores, each [points, 2] in mm."""
    loops = [outline.boundary, *outline.pores]
    return [decode_floats(loop.points, "outline", ("points", 2)) for loop in loops]


def path_data(loops: Sequence[Floats], top: float, digits: int = 5) -> str:
    """SVG path data for closed loops, to `digits` significant figures. y runs down from `top`."""
    extent = max(float(np.abs(loop).max()) for loop in loops)
    decimals = max(0, digits - 1 - int(np.floor(np.log10(extent))))
    paths = []
    for loop in loops:
        pairs = (f"{x:.{decimals}f},{top - y:.{decimals}f}" for x, y in loop.tolist())
        paths.append(f"M{' '.join(pairs)}Z")
    return "".join(paths)


def _document(loops: Sequence[Floats], title: str, body: str) -> str:
    (left, _), (width, height) = loops[0].min(axis=0), np.ptp(loops[0], axis=0)
    printable = "".join(letter for letter in title if letter.isprintable())
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.9g}mm" height="{height:.9g}mm" '
        f'viewBox="{left:.9g} 0 {width:.9g} {height:.9g}">\n'
        f"<title>{escape(printable)}</title>\n{body}\n</svg>\n"
    )


def outline_svg(outline: Outline, title: str = "") -> str:
    """A picture of the solid."""
    loops = outline_loops(outline)
    data = path_data(loops, loops[0][:, 1].max(), 6)
    return _document(loops, title, f'<path fill="{SOLID_COLOUR}" fill-rule="evenodd" d="{data}"/>')


def image_svg(address: str, side_mm: float, title: str = "") -> str:
    """A square picture, from its data address."""
    # SVG 1.1 readers know only xlink:href, which later ones still accept.
    body = (
        f'<image xmlns:xlink="http://www.w3.org/1999/xlink" width="{side_mm:.9g}" '
        f'height="{side_mm:.9g}" xlink:href="{address}"/>'
    )
    return _document([np.array([[0, 0], [side_mm, side_mm]])], title, body)


def cutting_svg(loops: Sequence[Floats], title: str = "") -> str:
    """One hairline path for each loop. The boundary comes last, so the part is cut free last."""
    top, width = loops[0][:, 1].max(), np.ptp(loops[0][:, 0])
    style = f'fill="none" stroke="#000" stroke-width="{min(_HAIRLINE_MM, width / 1000):.3g}"'
    paths = [f'<path {style} d="{path_data([loop], top, 7)}"/>' for loop in [*loops[1:], loops[0]]]
    return _document(loops, title, "\n".join(paths))
