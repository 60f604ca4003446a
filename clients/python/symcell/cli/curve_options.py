"""A curve file's keys as flags."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from symcell.cli import terminal
from symcell.client.files.curve import Curve, read_curve
from symcell.client.files.curve_keys import NAMES, CurveKeys
from symcell.v1.errors import InvalidInput

_FLAGS: dict[str, tuple[type, str, str]] = {
    "strain_column": (str, "NAME|N", "The column of strain or displacement."),
    "stress_column": (str, "NAME|N", "The column of stress or force."),
    "strain_unit": (str, "UNIT", "Such as fraction, % or mm."),
    "stress_unit": (str, "UNIT", "Such as MPa, psi or N."),
    "gauge_length_mm": (float, "MM", "The free length, for displacement."),
    "width_mm": (float, "MM", "The strip's width, for force."),
    "thickness_mm": (float, "MM", "The strip's thickness, for force."),
    "area_mm2": (float, "MM2", "In place of width and thickness."),
    "loading": (str, "KIND", "tension or compression."),
    "cycle": (int, "N", "Which loading to use."),
    "max_strain": (float, "E", "Use the curve only up to this strain."),
    "points": (int, "N", "Smooth the curve onto this many points."),
    "decimal": (str, "MARK", "The decimal point or comma."),
    "sheet": (str, "NAME|N", "A workbook's sheet."),
    "encoding": (str, "NAME", "The text's code page."),
}
# A key that is also an ordinary word counts only where the reader's messages name a key.
_KEY = re.compile(
    rf"\b(?:{'|'.join(name for name in NAMES if '_' in name)})\b"
    rf"|(?:(?<=set )|(?<=key: ))(?:{'|'.join(NAMES)})\b"
)


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _with_flags(text: str) -> str:
    text = text.replace("set tare = true", "give --tare").replace("tare = false", "--no-tare")
    return _KEY.sub(lambda found: _flag(found[0]), text).replace("key: --", "flag: --")


def curve_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add a flag for each key, passed on under the key's name."""
    tare = "Count strain from the first row, or keep it as it is."
    click.option("--tare/--no-tare", default=None, help=tare)(command)
    for key, (kind, metavar, text) in reversed(_FLAGS.items()):
        click.option(_flag(key), type=kind, metavar=metavar, help=text)(command)
    return command


def read(path: Path, flags: dict[str, Any]) -> Curve:
    """Read a curve, and say how. Notes and errors name flags where they would name keys."""
    table = dict(flags)
    for key, (_, metavar, _) in _FLAGS.items():
        if metavar == "NAME|N" and re.fullmatch(r"\d{1,9}", table[key] or ""):
            table[key] = int(table[key])
    try:
        curve = read_curve(path, CurveKeys.from_table(table))
    except InvalidInput as error:
        field = _flag(error.field) if error.field in flags else error.field
        raise InvalidInput(field, _with_flags(error.problem)) from None
    for note in curve.notes:
        terminal.note(_with_flags(note))
    return curve
