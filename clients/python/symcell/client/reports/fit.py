"""A material's fit as a page, as a [material] table and as JSON."""

from typing import Any

import numpy as np
import tomlkit

from symcell.client.fitting.fit import Fit
from symcell.client.fitting.measurements import Comparison
from symcell.client.reports.charts import Chart, Series
from symcell.client.reports.pages import render
from symcell.client.wording import printable


def fit_report(chosen: Fit, fits: list[Fit], table: str) -> str:
    """The HTML page: each test with every model's curve through it, and their residuals."""
    others = zip((one for one in fits if one is not chosen), ("second", "third"), strict=False)
    styled = [*others, (chosen, "line")]
    tests = [(one, _charts(styled, index)) for index, one in enumerate(chosen.comparisons)]
    files = list(dict.fromkeys(one.file for one in chosen.measurements))
    return render("fit.html", files=files, chosen=chosen, tests=tests, table=table)


def _charts(styled: list[tuple[Fit, str]], index: int) -> list[Chart]:
    test = styled[0][0].measurements[index]
    strain = test.strain.tolist()
    smooth = np.linspace(min(0, *strain), max(0, *strain), 60)
    curves, residuals = [], []
    for one, style in styled:
        line, miss = one.stress(smooth, test.test), 100 * one.comparisons[index].residuals
        curves.append(Series(one.model, style, smooth.tolist(), line.tolist()))
        residuals.append(Series(one.model, style, strain, miss.tolist()))
    curves.append(Series("test", "target", strain, test.stress.tolist()))
    return [Chart("strain", "stress, MPa", curves), Chart("strain", "fit − test, %", residuals)]


def material_toml(chosen: Fit, fits: list[Fit], plane: str | None) -> str:
    """The [material] table as TOML, with the fit's errors as comments."""

    def errors(label: str, one: Fit | Comparison) -> str:
        return f"#   {label:<14} RMS {one.rms_error:.2%}, largest {one.max_error:.2%}"

    lines = [f"# Fitted to {m.file} ({m.test}), {m.extent}." for m in chosen.measurements]
    lines.append("# Errors, relative to the measured stress at each strain:")
    for one in fits:
        unstable = ", unstable" * bool(one.instabilities)
        lines.append(
            errors(one.model, one) + unstable + ", ill-determined" * bool(one.ill_determined)
        )
    if len(chosen.measurements) > 1:
        lines.append(f"# Errors of {chosen.model}, by test:")
        lines += [f"{errors(c.measured.test, c)}, {c.measured.file}" for c in chosen.comparisons]
    worst = max(chosen.comparisons, key=lambda one: one.max_error)
    lines.append(
        f"# The largest error of {chosen.model} is at a strain of {worst.worst_strain:.3g}."
    )
    lines += [
        f"# In {m.file}, the error of a stress below {m.floor:.3g} MPa is a share of that."
        for m in chosen.measurements
        if np.abs(m.stress).min() < m.floor
    ]
    lines.append("[material]")
    remarks = {key: f"standard error {error:.2g}" for key, error in chosen.standard_errors.items()}
    remarks["poisson"] = "assumed, not fitted"
    remarks["tested_stretch"] = "a design may not stretch the solid further"
    for key, value in chosen.table(plane).items():
        line = f"{key} = {tomlkit.item(value).as_string()}"
        lines.append(f"{line:<26} # {remarks[key]}" if key in remarks else line)
    if not plane:
        lines.append('# plane = "stress"         # for a sheet that is thin beside its ligaments')
    return "".join(f"{printable(line)}\n" for line in lines)


def fit_table(chosen: Fit, fits: list[Fit], plane: str | None) -> dict[str, Any]:
    """What --json prints: the chosen fit with its curves, and the other fits without theirs."""

    def points(one: Comparison) -> dict[str, list[float]]:
        return {
            "strain": one.measured.strain.tolist(),
            "measured": one.measured.stress.tolist(),
            "fitted": one.fitted.tolist(),
        }

    def described(one: Fit) -> dict[str, Any]:
        return {
            "material": one.table(plane),
            "rms_error": one.rms_error,
            "max_error": one.max_error,
            "standard_errors": one.standard_errors,
            "unstable_from": one.instabilities,
            "ill_determined": one.ill_determined,
            "warnings": list(one.warnings()),
            "tests": [
                {
                    "test": c.measured.test,
                    "file": c.measured.file,
                    "rms_error": c.rms_error,
                    "max_error": c.max_error,
                    "floor": c.measured.floor,
                }
                | (points(c) if one is chosen else {})
                for c in one.comparisons
            ],
        }

    alternatives = [described(one) for one in fits if one is not chosen]
    return described(chosen) | points(chosen.comparisons[0]) | {"alternatives": alternatives}
