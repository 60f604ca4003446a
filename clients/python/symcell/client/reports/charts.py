"""Line charts and polar plots, as SVG elements for a page.

matplotlib is slow to import, so it is imported only when a chart is drawn.
"""

import importlib
import io
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from symcell.client.files.svg import SOLID_COLOUR
from symcell.client.reports.pages import number

# Each colour stands in for the variable of page.css that has its name, which follows the scheme.
_COLOURS = {"#000001": "line", "#000002": "second", "#000003": "target"}
_COLOURS |= {"#000004": "faint", "#000005": "rule"}
_LINE, _SECOND, _TARGET, _FAINT, _RULE = _COLOURS
_ON_PAPER = {_LINE: SOLID_COLOUR, _SECOND: "#0f8a7a", _TARGET: "#c8552d", _FAINT: "grey"}
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"color": _LINE},
    "second": {"color": _SECOND, "linestyle": "--"},
    "third": {"color": _FAINT, "linestyle": ":"},
    "target": {"color": _TARGET, "linestyle": "", "marker": "o", "ms": 9, "mew": 2, "mfc": "none"},
    "least": {"color": _TARGET, "linestyle": ":", "lw": 1, "marker": 6, "ms": 9},
    "most": {"color": _TARGET, "linestyle": ":", "lw": 1, "marker": 7, "ms": 9},
    "limit": {"color": _TARGET, "linestyle": "--", "lw": 1.4},
    "points": {"color": _LINE, "linestyle": "", "marker": "o"},
    "stations": {"color": _LINE, "marker": "o", "ms": 5},
    "bulk": {"color": _SECOND, "linestyle": "", "marker": "o"},
    "marks": {"color": _TARGET, "linestyle": "", "marker": "o", "ms": 5},
}
_LEGEND_COLUMNS = 4  # a longer legend takes two rows
_SETTINGS: dict[str, Any] = {
    "svg.fonttype": "none", "text.parse_math": False, "font.size": 13, "figure.dpi": 72,
    "text.color": _FAINT, "axes.labelcolor": _FAINT, "xtick.color": _FAINT, "ytick.color": _FAINT,
    "axes.edgecolor": _RULE, "grid.color": _RULE, "axes.grid": True, "lines.linewidth": 2.2,
    "axes.autolimit_mode": "round_numbers", "axes.xmargin": 0, "axes.ymargin": 0,
    "xtick.bottom": False, "ytick.left": False, "savefig.transparent": True,
    "legend.frameon": False, "legend.borderaxespad": 0, "legend.columnspacing": 0.8,
    "legend.handlelength": 1.4, "legend.handletextpad": 0.4, "legend.labelspacing": 0,
    "legend.borderpad": 0,
}  # fmt: skip


class Series(NamedTuple):
    """Points with a legend entry. `style` is a key of _STYLES, and their class in the page."""

    label: str
    style: str
    x: Sequence[float]
    y: Sequence[float]


@dataclass(frozen=True)
class Chart:
    """A line chart that holds the origin; `by_step` makes x whole numbers and y logarithmic.

    With `by_place`, x is a coordinate. It need not hold 0, and has no cursor.
    """

    x_label: str
    y_label: str
    series: list[Series]
    by_step: bool = False
    by_place: bool = False

    def svg(self, serial: int) -> Markup:
        """An <svg>. design.js moves its cursor from x = 0, by `data-unit` for each unit of x."""
        with _axes(serial, (480, 310), (0.16, 0.16, 0.8, 0.73), polar=False) as axes:
            if not self.by_place:
                axes.axvline(0, color=_FAINT, linestyle="--", linewidth=1, gid="cursor")
            _plot(axes, [one for one in self.series if len(one.x)])
            axes.set(xlabel=self.x_label, ylabel=self.y_label)
            axes.update_datalim([(int(self.by_step), 0)], updatex=not self.by_place)
            axes.locator_params(nbins=6)
            axes.locator_params("x", integer=self.by_step)
            if self.by_step and axes.dataLim.ymax > 0:
                axes.set_yscale("log", nonpositive="mask", subs=[])
            for axis in axes.xaxis, axes.yaxis:
                axis.set_major_formatter(lambda value, _: number(value, 6))
            unit = axes.bbox.width / np.ptp(axes.get_xlim())
            return _element(axes, "chart", f"{self.y_label} against {self.x_label}", unit)

    def draw(self, axes: Any) -> Any:
        """Draw it on a user's matplotlib axes, or on new ones if they are None. Returns them."""
        axes = axes or new_axes()
        for one in self.series:
            look = _look(one)
            look["color"] = _ON_PAPER[look["color"]]
            axes.plot(list(one.x), list(one.y), label=one.label, **look)
        axes.set(xlabel=self.x_label, ylabel=self.y_label)
        # With the origin in view, a small miss looks small.
        axes.update_datalim([(0, 0)], updatex=not self.by_place)
        axes.locator_params(axis="x", nbins=4)  # small strains have long labels
        axes.autoscale_view()
        return axes


@dataclass(frozen=True)
class Polar:
    """Values by direction: each series' x is in degrees."""

    label: str
    series: list[Series]
    plane: str  # the end of its caption

    def svg(self, serial: int) -> Markup:
        """An <svg> whose centre is zero, or lies below every value if some are negative."""
        with _axes(serial, (400, 420), (0.11, 0.09, 0.78, 0.78), polar=True) as axes:
            _plot(axes, [one._replace(x=np.radians(one.x).tolist()) for one in self.series], 2)
            axes.plot(np.linspace(0, 2 * np.pi, 91), np.zeros(91), _FAINT, lw=1, zorder=1.9)
            axes.update_datalim([(0, 1.3 * axes.dataLim.ymin)])
            axes.yaxis.get_major_locator().base.set_params(nbins=5)
            axes.set(xticks=np.radians(range(0, 360, 30)), rlabel_position=75)
            axes.yaxis.set_major_formatter(lambda value, _: number(value))
            return _element(axes, "rose", f"{self.label} by direction{self.plane}")


def new_axes() -> Any:
    """Axes in a new figure of pyplot's."""
    from matplotlib import pyplot  # it chooses a window system, which a caller's axes have already

    return pyplot.subplots(layout="constrained")[1]


@contextmanager
def importing_matplotlib() -> Iterator[None]:
    """Import matplotlib in a thread, while the block waits for the results that will be drawn."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(importlib.import_module, "matplotlib.figure")
        yield


@contextmanager
def _axes(
    serial: int, pixels: tuple[int, int], box: tuple[float, float, float, float], polar: bool
) -> Iterator[Any]:
    """Axes that ignore the user's matplotlibrc. `serial` keeps the ids of a page's charts apart."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _SETTINGS | {"svg.hashsalt": str(serial)}]):
        yield Figure((pixels[0] / 72, pixels[1] / 72)).add_axes(box, polar=polar)


def _look(series: Series) -> dict[str, Any]:
    return {"marker": "o" if len(series.x) == 1 else ""} | _STYLES[series.style]


def _plot(axes: Any, series: list[Series], fewest_in_legend: int = 1) -> None:
    lines = {}
    for one in series:
        drawn = axes.plot(list(one.x), list(one.y), gid=one.style, clip_on=False, **_look(one))
        (lines[one.label],) = drawn
    if len(lines) >= fewest_in_legend:
        columns = len(lines) if len(lines) <= _LEGEND_COLUMNS else -(-len(lines) // 2)
        legend = axes.figure.legend(lines.values(), [""] * len(lines), ncols=columns)
        for text, label in zip(legend.texts, lines, strict=True):
            text.set_text(label)  # legend() would leave out a label that begins with "_"


def _element(axes: Any, kind: str, label: str, unit: float = 0) -> Markup:
    """The figure without its prologue and its style sheet, which would apply to the whole page."""
    axes.figure.savefig(file := io.StringIO(), format="svg")
    body = file.getvalue().split("</defs>", 1)[1].replace('<g id="', '<g class="')
    body = re.sub(r"(#00000[1-5])(?=[^<>]*>)", lambda hit: f"var(--{_COLOURS[hit[1]]})", body)
    start = '<svg class="{}" viewBox="0 0 {:g} {:g}" role="img" aria-label="{}" data-unit="{:g}">'
    return Markup(start).format(kind, *axes.figure.bbox.size, label, unit) + Markup(body)
