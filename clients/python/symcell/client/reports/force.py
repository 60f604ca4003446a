"""A part's force against deflection: as a page, on matplotlib axes, or as a picture file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from symcell.client.files.atomic import replacing
from symcell.client.reports.charts import Chart
from symcell.client.reports.pages import render
from symcell.client.wording import capitalized

if TYPE_CHECKING:  # matplotlib is slow to import
    from matplotlib.axes import Axes

PICTURES = (".png", ".svg", ".pdf")


def force_page(
    title: str,
    chart: Chart,
    lines: Sequence[str],
    warnings: Sequence[str],
    columns: dict[str, list[Any]],
) -> str:
    """The HTML page: the warnings, the chart beside its summary, and the table."""
    rows = list(zip(*columns.values(), strict=True))
    warnings = list(map(capitalized, warnings))
    table = {"headings": list(columns), "rows": rows}
    return render("force.html", title=title, chart=chart, lines=lines, warnings=warnings, **table)


def draw(ax: Axes | None, chart: Chart) -> Axes:
    """Draw the chart from the origin, on these axes or on new ones."""
    ax = chart.draw(ax)
    ax.set(xlim=0, ylim=min(ax.dataLim.ymin, 0))
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    return ax


def write_picture(path: Path, chart: Chart) -> None:
    """Write the chart in the format of the path's ending, which is one of PICTURES."""
    from matplotlib.figure import Figure

    figure = Figure((5.2, 3.6), dpi=150, layout="constrained")
    draw(figure.subplots(), chart)
    with replacing(path) as partial:
        figure.savefig(partial)
