"""symcell material."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from symcell.cli import curve_options, material_options, options, plot_file, terminal
from symcell.client.files.curve import Curve
from symcell.client.files.design import json_text
from symcell.client.files.spec_text import toml_value
from symcell.client.reports.fit import fit_report
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.specs import MODEL_KEYS, check_range

if TYPE_CHECKING:
    from symcell.client.fitting.fit import Fit
    from symcell.client.fitting.measurements import Comparison

_POISSON = MODEL_KEYS["neo_hookean"]["poisson"]


def _test_option(*names: str, text: str) -> Callable[..., Any]:
    path = click.Path(path_type=Path)
    return click.option(*names, names[0][2:], type=path, multiple=True, metavar="FILE", help=text)


@click.group()
def material() -> None:
    """Work out the [material] table of a spec."""


@material.command()
@click.argument("paths", metavar="[CURVE]...", nargs=-1, type=click.Path(path_type=Path))
@_test_option("--uniaxial", text="A tension or compression test with free sides, as CURVE is.")
@_test_option("--planar", "--pure-shear", text="A wide strip, held to its width by the grips.")
@_test_option("--equibiaxial", "--biaxial", text="A sheet stretched equally in two directions.")
@click.option(
    "--model",
    type=material_options.ModelName(),
    help="The energy.  [default: the simplest sound one that fits]",
)
@click.option(
    "--poisson",
    type=float,
    metavar="NU",
    help="The solid's Poisson's ratio, which stress curves cannot tell.  "
    "[default: 0.499, or 0.4999 if the solid would swell]",
)
@material_options.plane
@plot_file.option
@options.as_json
@options.force
@curve_options.curve_options
def fit(
    paths: tuple[Path, ...],
    uniaxial: tuple[Path, ...],
    planar: tuple[Path, ...],
    equibiaxial: tuple[Path, ...],
    model: str | None,
    poisson: float | None,
    plane: str | None,
    out: Path | None,
    as_json: bool,
    force: bool,
    **keys: Any,
) -> None:
    """Fit constants to tests of the solid, and print a table for a spec.

    Each CURVE is a uniaxial test, as CSV, text or xlsx. One cannot fix a second constant, so add
    --planar and --equibiaxial tests if you have them. --plane is only copied into the table.

    A flag that says how to read holds for every file, or for one test or file that it names:

    \b
      symcell material fit strip.csv --planar wide.csv --width-mm 5 --width-mm planar=60
    """
    if poisson is not None:
        check_range("--poisson", poisson, _POISSON.low, _POISSON.high)
    given = {"uniaxial": paths + uniaxial, "planar": planar, "equibiaxial": equibiaxial}
    files = [(test, path) for test, group in given.items() for path in group]
    if not files:
        raise click.UsageError("Give a CURVE, or --uniaxial, --planar or --equibiaxial.")
    curves = curve_options.read(files, keys)
    for path, curve in zip(paths, curves, strict=False):
        if (named := curve.tests_named) and "uniaxial" not in named:
            raise InvalidInput(
                path.name,
                f"is taken as a uniaxial test, but its words say {named[0]}; put --{named[0]} "
                "before it, or --uniaxial if it is one",
            )
    plot = plot_file.choose(out, Path(f"{files[0][1].stem}-fit.html"), as_json, force)
    chosen, fits = _fits(files, curves, model, poisson)
    for warning in chosen.warnings():
        terminal.note(f"Warning: {warning}")
    if chosen.model == "mooney_rivlin" and chosen.has_one_kind_of_test:
        terminal.note(
            "One kind of test hardly tells c01_mpa from c10_mpa, so other loadings may be far "
            "off. Fit --uniaxial, --planar and --equibiaxial tests together to fix both."
        )
    text = _table_text(chosen, fits, plane)
    print(json_text(_json(chosen, fits, plane)) if as_json else text, end="")
    if plot:
        plot.write(fit_report(chosen, fits, text))


def _fits(
    files: list[tuple[str, Path]], curves: list[Curve], model: str | None, poisson: float | None
) -> tuple["Fit", list["Fit"]]:
    """Fit `model`, or else every model. Returns the best fit, and all that succeeded."""
    from symcell.client.fitting import fit as fitting  # JAX is slow to import
    from symcell.client.fitting.measurements import Measurement

    measurements = [
        Measurement(test, path.name, np.array(curve.strain), np.array(curve.stress), curve.warnings)
        for (test, path), curve in zip(files, curves, strict=True)
    ]
    fits = []
    for name in [model] if model else MODEL_KEYS:
        try:
            fits.append(fitting.fit(name, measurements, poisson, stable=not model))
        except (InvalidInput, ComputationFailed) as error:
            if model:
                raise
            terminal.note(f"Left out: {str(error).removeprefix('--model: ')}.")
    if not fits:
        raise ComputationFailed("no model follows this curve; check its units and its signs")
    return fitting.best(fits), fits


def _table_text(chosen: "Fit", fits: list["Fit"], plane: str | None) -> str:
    """The [material] table as TOML, with the fit's errors as comments."""

    def errors(label: str, one: "Fit | Comparison") -> str:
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
        line = f"{key} = {toml_value(value)}"
        lines.append(f"{line:<26} # {remarks[key]}" if key in remarks else line)
    if not plane:
        lines.append('# plane = "stress"         # for a sheet that is thin beside its ligaments')
    return "".join(f"{terminal.printable(line)}\n" for line in lines)


def _json(chosen: "Fit", fits: list["Fit"], plane: str | None) -> dict[str, Any]:
    def points(one: "Comparison") -> dict[str, list[float]]:
        return {
            "strain": one.measured.strain.tolist(),
            "measured": one.measured.stress.tolist(),
            "fitted": one.fitted.tolist(),
        }

    def described(one: "Fit") -> dict[str, Any]:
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
