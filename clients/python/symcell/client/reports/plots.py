"""A design's pattern and response on matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from symcell.client import wording
from symcell.client.files import picture
from symcell.client.files.svg import SOLID_COLOUR
from symcell.client.reports.charts import new_axes
from symcell.client.reports.curves import Scales, displacement_chart, load_chart, ratio_chart
from symcell.numerics import voigt
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import Surface
from symcell.v1.result_pb2 import Outcome

_TARGET: dict[str, Any] = {"color": "#c8552d", "marker": "x", "label": "target", "zorder": 3}


def pattern(ax: Axes | None, loops: Sequence[Floats], style: dict[str, Any]) -> Axes:
    """Draw the solid inside the first loop and outside the others, all anticlockwise, in mm."""
    ax = ax or new_axes()
    # matplotlib leaves a hole where a loop runs against the boundary.
    rings = [loops[0], *(pore[::-1] for pore in loops[1:])]
    closed = (Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings)
    patch = PathPatch(Path.make_compound_path(*closed), facecolor=SOLID_COLOUR, edgecolor="none")
    patch.set(**style)
    ax.add_artist(patch)  # add_patch would walk every segment to find the limits
    ax.update_datalim(loops[0])
    ax.autoscale_view()
    ax.set(aspect="equal", xlabel="x, mm", ylabel="y, mm")
    return ax


def lattice(ax: Axes | None, surface: Surface, style: dict[str, Any]) -> Axes:
    """Show a shaded block of a lattice in 3D."""
    ax = ax or new_axes()
    image, side = picture.shaded(surface)
    ax.imshow(picture.rgba(image), extent=(0, side, 0, side), **style)
    ax.set_axis_off()
    return ax


def response(ax: Axes | None, outcome: Outcome, index: int) -> Axes:
    """An objective's curve as the report draws it, or its stiffness entry by entry."""
    objectives = outcome.design.spec.objective
    if index not in range(-len(objectives), len(objectives)):
        raise InvalidInput(
            "objective", f"this design has {len(objectives)}, counted from 0; {index!r} is not one"
        )
    wanted = objectives[index]
    found = wording.shown(wanted, outcome.result.verified.objectives[index])
    if not wording.has_loading(found):
        problem = f"{index} is a {wanted.kind!r}, which has no curve; choose another"
        raise InvalidInput("objective", problem)
    ax = ax or new_axes()
    if found.stiffness:
        matrix = voigt.square(found.stiffness)
        names = voigt.names(len(matrix))
        ax.bar(names, voigt.upper(matrix), color=SOLID_COLOUR, label="verified")
        if wanted.stiffness:
            ax.plot(names, list(wanted.stiffness), linestyle="", **_TARGET)
        ax.tick_params("x", labelrotation=90 * (len(matrix) > 3))
        ax.set(ylabel="stiffness, MPa")
    else:
        whole = outcome.loadings[outcome.objective_loadings[index]] if outcome.loadings else None
        spec = outcome.design.spec
        if found.displacement_mm:
            displacement_chart(spec, index % len(objectives), found, whole).draw(ax)
        else:
            chart = ratio_chart if wording.is_ratio(found) else load_chart
            chart(Scales.of(spec, wanted, found), [(wanted, found)], whole).draw(ax)
    ax.legend()
    return ax
