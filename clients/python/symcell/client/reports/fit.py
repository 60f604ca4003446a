"""The page of a material's fit."""

from typing import TYPE_CHECKING

import numpy as np

from symcell.client.reports.charts import Chart, Series
from symcell.client.reports.pages import render

if TYPE_CHECKING:
    from symcell.client.fitting.fit import Fit


def fit_report(chosen: "Fit", fits: list["Fit"], table: str) -> str:
    """The HTML page: each test with every model's curve through it, and their residuals."""
    others = zip((one for one in fits if one is not chosen), ("second", "third"), strict=False)
    styled = [*others, (chosen, "line")]
    tests = [(one, _charts(styled, index)) for index, one in enumerate(chosen.comparisons)]
    files = list(dict.fromkeys(one.file for one in chosen.measurements))
    return render("fit.html", files=files, chosen=chosen, tests=tests, table=table)


def _charts(styled: list[tuple["Fit", str]], index: int) -> list[Chart]:
    test = styled[0][0].measurements[index]
    strain = test.strain.tolist()
    smooth = np.linspace(min(0, *strain), max(0, *strain), 60)
    curves, misses = [], []
    for one, style in styled:
        line, miss = one.stress(smooth, test.test), 100 * one.comparisons[index].misses
        curves.append(Series(one.model, style, smooth.tolist(), line.tolist()))
        misses.append(Series(one.model, style, strain, miss.tolist()))
    curves.append(Series("test", "target", strain, test.stress.tolist()))
    return [Chart("strain", "stress, MPa", curves), Chart("strain", "fit − test, %", misses)]
