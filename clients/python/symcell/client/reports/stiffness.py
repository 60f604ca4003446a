"""A small-strain stiffness, set out for reading: its entries, its polar plots, and a page."""

import numpy as np

from symcell.client.homogenized import Homogenized, along, cleaned, on_axes
from symcell.client.reports.charts import Polar, Series
from symcell.client.reports.pages import render, shape
from symcell.numerics import voigt
from symcell.v1.arrays import Floats
from symcell.v1.geometry_pb2 import Outline

DEGREES = np.linspace(0, 360, 721)
AXES = {2: ("xx", "yy", "shear"), 3: ("xx", "yy", "zz", "yz", "xz", "xy")}
PAIRS = {2: ("xy", "yx"), 3: ("xy", "xz", "yx", "yz", "zx", "zy")}
"""Each Poisson's ratio's pull, and the axis across it."""
_X, _Y, _Z = np.eye(3)
_PLANES = {
    "x towards y": (_X, _Y),
    "y towards z": (_Y, _Z),
    "z towards x": (_Z, _X),
    "z towards x = y": (_Z, (_X + _Y) / np.sqrt(2)),
}


def polars(stiffness: Floats, targets: list[Floats], label: str) -> list[Polar]:
    """Young's modulus and Poisson's ratio by direction: in 3D, in each plane that differs."""
    matrices = [*(("target", "second", one) for one in targets), (label, "line", stiffness)]
    views = {"": matrices} if len(stiffness) == 3 else {}
    for name, (ahead, aside) in _PLANES.items() if len(stiffness) == 6 else ():
        turn = np.array([[ahead, aside, np.cross(ahead, aside)]])
        turned = [(a, b, voigt.averaged(matrix, turn)) for a, b, matrix in matrices]
        slack = 1e-3 * stiffness.max()
        if not any(np.allclose(turned[-1][2], one[-1][2], 0, slack) for one in views.values()):
            views[f", from {name}"] = turned
    return [
        Polar(
            title,
            [
                Series(name, style, DEGREES.tolist(), along(matrix, DEGREES)[index].tolist())
                for name, style, matrix in view
            ],
            plane,
        )
        for plane, view in views.items()
        for index, title in enumerate(("Young's modulus, MPa", "Poisson's ratio"))
    ]


def stiffness_tables(found: Homogenized) -> list[list[list[str]]]:
    """The matrix and the engineering constants, as tables of text with their headings."""

    def row(name: str, *values: float) -> list[str]:
        return [name, *map("{:.5g}".format, values)]

    size, modulus = len(found.young), "Young's modulus, MPa"
    rows = zip(AXES[size], cleaned(found.stiffness), strict=True)
    tables = [[["stiffness, MPa", *AXES[size]], *(row(axis, *values) for axis, values in rows)]]
    head = ["", *(f"along {axis}" for axis in "xyz"[:size]), "least", "greatest"]
    if size == 2:
        young, poisson = found.along(DEGREES)
        ratios = row("Poisson's ratio", *found.poisson, poisson.min(), poisson.max())
        tables.append([head, row(modulus, *found.young, young.min(), young.max()), ratios])
    else:
        young, shears = voigt.young(found.stiffness, voigt.directions(3)), on_axes(found.stiffness)
        tables += [
            [head, row(modulus, *found.young, np.min(young), np.max(young))],
            [["pull, across", *PAIRS[3]], row("Poisson's ratio", *found.poisson)],
            [["", *AXES[3][3:]], row("shear modulus, MPa", *shears[2])],
        ]
    return tables


def stiffness_report(title: str, about: str, found: Homogenized, outline: Outline | None) -> str:
    """The page that `symcell homogenize` writes."""
    return render(
        "stiffness.html",
        title=title,
        about=about,
        found=found,
        pairs=PAIRS[len(found.young)],
        axes=AXES[len(found.young)],
        shears=on_axes(found.stiffness)[2].tolist(),
        matrix=cleaned(found.stiffness).tolist(),
        pattern=outline and shape(outline),
        polars=polars(found.stiffness, [], "by direction"),
    )
