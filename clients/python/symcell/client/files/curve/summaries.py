"""Rows of totals, means and deviations, which stand in a table but are not measurements."""

import re

import numpy as np

from symcell.client.files.curve import numbers, words
from symcell.client.files.curve.rows import Row
from symcell.v1.arrays import Floats

_FEWEST_ROWS, _MOST_SUMMARIES = 4, 8
_ROUNDING = 2e-3


def labelled(body: list[Row], strain: int) -> set[int]:
    """The lines whose label, in any column, is a statistic's. `strain` is that column's index.

    A label that runs on for several rows names a curve, such as the mean of some specimens. And
    "max" may be a remark on a measurement, so it counts only where it repeats another row's strain.
    """
    lines = set()
    meanings: dict[str, re.Match[str] | None] = {}
    for index, row in enumerate(body):
        for column, cell in enumerate(row.cells):
            if not cell or cell[0] in "+-.0123456789":
                continue
            if cell not in meanings:
                label = " ".join(re.findall(r"[^\W\d]+|∑", words.folded(cell[:60])))
                meanings[cell] = words.STATISTIC.fullmatch(label) or words.EXTREME.fullmatch(label)
            if not (found := meanings[cell]):
                continue
            neighbours = body[max(index - 1, 0) : index] + body[index + 1 : index + 2]
            if any(other.cell(column) == cell for other in neighbours):
                continue
            if found.re is words.STATISTIC or _repeats_a_strain(row, body, strain):
                lines.add(row.line)
    return lines


def unlabelled(rows: list[Row], columns: list[int]) -> int:
    """How many of the last rows are statistics of the rows above them, in each of `columns`."""
    if len(rows) <= _FEWEST_ROWS:
        return 0
    values = np.transpose([_floats([row.cell(column) for row in rows]) for column in columns])
    for end in range(max(_FEWEST_ROWS, len(rows) - _MOST_SUMMARIES), len(rows)):
        above = values[:end]
        (x, y), (last_x, last_y) = above.T, values[-1]
        if end < _MOST_SUMMARIES and np.allclose(y * last_x, x * last_y, _ROUNDING, 0):
            continue  # on a short straight line, the next point may well be the sum
        telling = [above.sum(0), above.mean(0), above.std(0), above.std(0, ddof=1)]
        others = [above.min(0), above.max(0), np.median(above, 0), np.full(len(columns), end)]
        close = np.isclose(values[end:, None], telling + others, _ROUNDING, 0)
        matches = np.asarray(close.all(axis=2))  # [rows, statistics]
        if matches.any(axis=1).all() and matches[:, : len(telling)].any():
            return len(rows) - end
    return 0


def _repeats_a_strain(row: Row, body: list[Row], strain: int) -> bool:
    own, *others = _floats([one.cell(strain) for one in (row, *body)])
    return np.isclose(others, own, 1e-6, 0).sum() > 1


def _floats(cells: list[str]) -> Floats:
    """NaN for a cell that is no number, or too large to square."""
    mark = "," if numbers.proven_marks(cells[:1000]) == {","} else "."
    parsed = (numbers.parse(cell, mark) for cell in cells)
    return np.array([one[0] if one and abs(one[0]) < 1e100 else np.nan for one in parsed])
