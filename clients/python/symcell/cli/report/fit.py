"""The page of a material's fit."""

from typing import TYPE_CHECKING

import numpy as np

from symcell.cli.report.charts import Series, chart
from symcell.cli.report.pages import render

if TYPE_CHECKING:
    from symcell.cli.fitting.fit import Fit


def fit_report(name: str, chosen: "Fit", fits: list["Fit"], table: str) -> str:
    """The curve with each model's line through it, and what each misses it by."""
    strain, smooth = chosen.strain, np.linspace(0, chosen.strain[-1], 60)
    others = zip((one for one in fits if one is not chosen), ("second", "third"), strict=False)
    styled = [*others, (chosen, "line")]
    curves = [
        Series(one.model, style, smooth.tolist(), one.stress(smooth).tolist())
        for one, style in styled
    ]
    curves.append(Series("test", "target", strain.tolist(), chosen.measured.tolist()))
    misses = [
        Series(one.model, style, strain.tolist(), (one.stress(strain) - one.measured).tolist())
        for one, style in styled
    ]
    charts = [chart("strain", "stress, MPa", curves), chart("strain", "fit − test, MPa", misses)]
    return render("fit.html", name=name, chosen=chosen, charts=charts, table=table)
