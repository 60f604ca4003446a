"""A small-strain stiffness, set out for reading: its entries, its polar plots, and a page."""

import numpy as np

from symcell.cli.report.charts import Polar, Series, polar
from symcell.cli.report.pages import render, shape
from symcell.client.files.tiling import drawn
from symcell.client.homogenized import Homogenized, along
from symcell.v1.arrays import Floats, decode
from symcell.v1.geometry_pb2 import Outline
from symcell.v1.spec_pb2 import Design

DEGREES = np.linspace(0, 360, 721)
_UPPER = np.triu_indices(3)


def cleaned(stiffness: Floats) -> Floats:
    """Without the entries that are only a mesh's lack of symmetry."""
    return np.where(np.abs(stiffness) < 1e-5 * np.abs(stiffness).max(), 0, stiffness)


def entries(stiffness: Floats) -> list[tuple[str, float]]:
    """C11 to C33 of a [3, 3] stiffness, in the order of an objective's."""
    values = cleaned(stiffness)
    return [(f"C{i + 1}{j + 1}", float(values[i, j])) for i, j in zip(*_UPPER, strict=True)]


def from_entries(six: list[float]) -> Floats:
    """An objective's stiffness as [3, 3]."""
    matrix = np.zeros((3, 3))
    matrix[_UPPER] = matrix.T[_UPPER] = six
    return matrix


def polars(stiffness: Floats, targets: list[Floats], label: str) -> list[Polar]:
    """Young's modulus and Poisson's ratio by direction."""
    matrices = [*(("target", "second", one) for one in targets), (label, "line", stiffness)]
    return [
        polar(
            title,
            [
                Series(name, style, DEGREES.tolist(), along(matrix, DEGREES)[index].tolist())
                for name, style, matrix in matrices
            ],
        )
        for index, title in enumerate(("Young's modulus, MPa", "Poisson's ratio"))
    ]


def stiffness_report(design: Design, found: Homogenized, outline: Outline) -> str:
    """The page that `symcell homogenize` writes. The spec is resolved."""
    return render(
        "stiffness.html",
        spec=design.spec,
        what="design" if design.theta else "reference shape",
        found=found,
        matrix=cleaned(found.stiffness).tolist(),
        pattern=shape(drawn(outline, decode(found.mesh.lattice), design.spec)),
        polars=polars(found.stiffness, [], "by direction"),
    )
