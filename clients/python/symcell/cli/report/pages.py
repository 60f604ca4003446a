"""Fills the templates. They escape every value, so a user's text stays text."""

from typing import Any

import numpy as np
import shapely
from jinja2 import Environment, PackageLoader, StrictUndefined

from symcell.cli.report import charts
from symcell.client.files.svg import outline_loops, path_data
from symcell.v1.geometry_pb2 import Outline


def number(value: float, digits: int = 4) -> str:
    """A few significant figures, with a true minus sign."""
    return f"{value + 0.0:.{digits}g}".replace("e-0", "e-").replace("-", "−")


def shape(outline: Outline) -> dict[str, str]:
    """An outline as an SVG view box and path."""
    loops = outline_loops(outline)
    (left, bottom), (right, top) = loops[0].min(axis=0), loops[0].max(axis=0)
    box = f"{left:g} 0 {right - left:g} {top - bottom:g}"
    rings = shapely.simplify([shapely.LinearRing(loop) for loop in loops], (right - left) / 5000)
    return {"box": box, "path": path_data([np.array(ring.coords)[:-1] for ring in rings], top)}


def render(template: str, **values: Any) -> str:
    """One page."""
    environment = Environment(
        loader=PackageLoader("symcell.cli.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    environment.globals["frame"] = charts
    return environment.get_template(template).render(values)
