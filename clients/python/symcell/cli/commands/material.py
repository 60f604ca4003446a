"""symcell material."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from symcell.cli import curve_options, material_options, options, plot_file, terminal
from symcell.cli.report.fit import fit_report
from symcell.cli.spec_text import toml_value
from symcell.client.files.curve import Curve
from symcell.client.files.design import json_text
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.specs import MAX_STRAIN, MIN_STRAIN, MODEL_KEYS, check_range

if TYPE_CHECKING:
    from symcell.cli.fitting.fit import Fit

_POISSON = MODEL_KEYS["neo_hookean"]["poisson"]


@click.group()
def material() -> None:
    """Work out the [material] table of a spec."""


@material.command()
@click.argument("path", metavar="CURVE", type=click.Path(path_type=Path))
@click.option(
    "--model",
    type=material_options.ModelName(),
    help="The energy.  [default: the simplest sound one that fits]",
)
@click.option(
    "--poisson",
    type=float,
    default=_POISSON.default,
    show_default=True,
    metavar="NU",
    help="The solid's Poisson's ratio, which a uniaxial curve cannot tell.",
)
@material_options.plane
@plot_file.option
@options.as_json
@options.force
@curve_options.curve_options
def fit(
    path: Path,
    model: str | None,
    poisson: float,
    plane: str | None,
    out: Path | None,
    as_json: bool,
    force: bool,
    **keys: Any,
) -> None:
    """Fit constants to CURVE, a uniaxial test of the solid, and print a table for a spec.

    CURVE is CSV, text or xlsx, and is read as a spec's target curve is. --plane is only copied
    into the table: the test itself has free sides.
    """
    check_range("--poisson", poisson, _POISSON.low, _POISSON.high)
    curve = curve_options.read(path, keys)
    if not MIN_STRAIN <= curve.strain[-1] <= MAX_STRAIN:
        raise InvalidInput(
            path.name,
            f"ends at a strain of {curve.strain[-1]:g}, outside {MIN_STRAIN:g} to {MAX_STRAIN:g}; "
            "check --strain-unit, or give --max-strain",
        )
    plot = plot_file.choose(out, Path(f"{path.stem}-fit.html"), as_json, force)
    chosen, fits = _fits(curve, model, poisson)
    for warning in chosen.warnings():
        terminal.note(f"Warning: {warning}")
    text = _table_text(path, chosen, fits, plane)
    print(json_text(_json(chosen, fits, plane)) if as_json else text, end="")
    if plot:
        plot.write(fit_report(path.name, chosen, fits, text))


def _fits(curve: Curve, model: str | None, poisson: float) -> tuple["Fit", list["Fit"]]:
    """The one to use, and all that were made."""
    from symcell.cli.fitting import fit as fitting  # JAX is slow to import

    strain, stress, fits = np.array(curve.strain), np.array(curve.stress), []
    for name in [model] if model else MODEL_KEYS:
        try:
            fits.append(fitting.fit(name, strain, stress, poisson))
        except (InvalidInput, ComputationFailed) as error:
            if model:
                raise
            terminal.note(f"Left out: {str(error).removeprefix('--model: ')}.")
    if not fits:
        raise ComputationFailed("no model follows this curve; check its units and its signs")
    return fitting.best(fits), fits


def _table_text(path: Path, chosen: "Fit", fits: list["Fit"], plane: str | None) -> str:
    """TOML, with the figures as comments so that they stay beside the constants."""
    lines = [f"# Fitted to {path.name}, up to a strain of {chosen.strain[-1]:.3g}."]
    lines.append("# Errors, as a share of the peak stress:")
    for one in fits:
        line = f"#   {one.model:<14} RMS {one.rms_error:.2%}, largest {one.max_error:.2%}"
        lines.append(
            line
            + ", unstable" * bool(one.instabilities)
            + ", ill-determined" * bool(one.ill_determined)
        )
    lines.append("[material]")
    remarks = {key: f"standard error {error:.2g}" for key, error in chosen.standard_errors.items()}
    remarks["poisson"] = "given, not fitted"
    for key, value in chosen.table(plane).items():
        line = f"{key} = {toml_value(value)}"
        lines.append(f"{line:<26} # {remarks[key]}" if key in remarks else line)
    if not plane:
        lines.append('# plane = "stress"         # for a sheet that is thin beside its ligaments')
    return "".join(f"{terminal.printable(line)}\n" for line in lines)


def _json(chosen: "Fit", fits: list["Fit"], plane: str | None) -> dict[str, Any]:
    def described(one: "Fit") -> dict[str, Any]:
        return {
            "material": one.table(plane),
            "rms_error": one.rms_error,
            "max_error": one.max_error,
            "standard_errors": one.standard_errors,
            "unstable_from": one.instabilities,
            "ill_determined": one.ill_determined,
            "warnings": list(one.warnings()),
        }

    return described(chosen) | {
        "strain": chosen.strain.tolist(),
        "measured": chosen.measured.tolist(),
        "fitted": chosen.stress(chosen.strain).tolist(),
        "alternatives": [described(one) for one in fits if one is not chosen],
    }
