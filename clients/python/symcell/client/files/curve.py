"""A target curve from the file of a testing machine or a spreadsheet."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from symcell.client.files import branch, numbers
from symcell.client.files.columns import QUANTITIES, Column, Unit, choose, choose_unit, unit_named
from symcell.client.files.curve_keys import CurveKeys
from symcell.client.files.sheets import Row, read_sheet
from symcell.client.files.table import Table, find_table
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

_COMPRESSION = re.compile(r"compress|stauch|druck|compresi", re.IGNORECASE)
_DIMENSIONS = {
    "gauge_length_mm": r"gau?ge[ _]length|(?:initial|original) (?:length|height)|l0|messlänge",
    "width_mm": r"width|(?:proben)?breite",
    "thickness_mm": r"thickness|(?:proben)?dicke",
    "area_mm2": r"(?:cross[- ]section(?:al)? )?area|querschnitt",
}


@dataclass(frozen=True)
class Curve:
    """Engineering strain and nominal stress in MPa, tension positive, and how they were read."""

    strain: list[float]
    stress: list[float]
    notes: list[str]


def read_curve(path: str | Path, keys: CurveKeys | None = None) -> Curve:
    """Read one loading. What the file leaves open is refused, naming the key that settles it."""
    path, keys = Path(path), keys or CurveKeys()
    sheet = read_sheet(path, keys)
    table = find_table(sheet, path.name)
    x = choose(table.columns, "strain", keys.strain_column, path.name)
    y = choose(table.columns, "stress", keys.stress_column, path.name)
    if x == y:
        raise InvalidInput("stress_column", f"{y} cannot be both the strain and the stress")
    rows, left_out = table.rows_with(x, y)
    notes = [*sheet.notes]
    strain = _axis(table, rows, x, "strain", keys, notes)
    stress = _axis(table, rows, y, "stress", keys, notes)
    notes += left_out

    strain = _tared(strain, stress, keys, path.name, notes)
    own = [_sign(strain), _sign(stress)]
    if not all(own):
        raise InvalidInput(path.name, f"{y if own[0] else x} holds only zeros")
    sign = _direction(table, (x, y), own, keys, notes)
    strain, stress = own[0] * strain, own[1] * stress
    if x.is_true:
        strain = sign * np.expm1(sign * strain.clip(max=50))
        notes.append("true strain converted to engineering strain")
    if y.is_true:
        stress = stress / (1 + sign * strain).clip(min=1e-9)
        notes.append("true stress converted to nominal stress, at constant volume")
    strain, stress = branch.loading_branch(strain, stress, keys, path.name, notes)
    if strain.max() <= 0:
        raise InvalidInput("cycle", f"that part of {path.name} never loads the specimen")
    strain, stress = branch.resample(strain, stress, keys, notes)
    notes.append(f"ends at strain {sign * strain[-1]:.4g} and {sign * stress[-1]:.4g} MPa")
    # Twelve digits undo the round-off of a change of unit, so that 7% is 0.07.
    tidy = [[float(f"{value:.12g}") for value in sign * values] for values in (strain, stress)]
    return Curve(tidy[0], tidy[1], [f"{path.name}: {note}" for note in notes])


def _axis(
    table: Table, rows: list[Row], column: Column, axis: str, keys: CurveKeys, notes: list[str]
) -> Floats:
    """A column as a plain strain, or as a stress in MPa."""
    values, suffix = _values(table, rows, column, keys)
    key, wanted = f"{axis}_unit", getattr(keys, f"{axis}_unit")
    if suffix:
        stated = unit_named(wanted or column.unit_text)
        if stated and stated != unit_named(suffix) and stated != Unit("strain", 1):
            raise InvalidInput(key, f"the cells of {column} are in {suffix}, against its unit")
        wanted = suffix
    if chosen := choose_unit(column, axis, wanted, table.file):
        name, unit = chosen
    elif axis == "strain" and np.abs(values).max() > 1:
        raise InvalidInput(
            key,
            f"{column} of {table.file} has no unit and reaches {np.abs(values).max():g}; "
            f'set {key} to "%" or "fraction"',
        )
    else:
        unit = Unit(axis, 1.0)
        name = f"{'fraction' if axis == 'strain' else 'MPa'}, assumed (key: {key})"
    note = f"{axis} from {column}, unit {name}"
    if unit.quantity == QUANTITIES[axis][0]:
        notes.append(note)
        return values * unit.factor
    size = _length(table, keys) if axis == "strain" else _area(table, keys)
    over = f"a gauge length of {size:g} mm" if axis == "strain" else f"an area of {size:g} mm²"
    notes.append(f"{note}, over {over}")
    return values * unit.factor / size


def _values(table: Table, rows: list[Row], column: Column, keys: CurveKeys) -> tuple[Floats, str]:
    """A column's numbers, and the unit written in its cells."""
    mark = keys.decimal if keys.decimal and table.separator else None
    mark = mark or _decimal_mark(table, rows, column, keys)
    values, suffixes = [], set()
    for row in rows:
        cell = row.cell(column.index)
        # A workbook's own numbers come with a point, whatever its text cells use.
        parsed = numbers.parse(cell, "." if not table.separator and "e" in cell else mark)
        if parsed is None or not math.isfinite(parsed[0]):
            raise InvalidInput(
                table.file, f"line {row.line}: {cell!r} is not a number with the decimal {mark!r}"
            )
        values.append(parsed[0])
        if parsed[0]:
            suffixes.add(parsed[1])
        if len(suffixes) > 1:
            raise InvalidInput(
                table.file, f"line {row.line}: {cell!r} changes the unit of {column}"
            )
    return np.array(values), suffixes.pop() if suffixes else ""


def _decimal_mark(table: Table, rows: list[Row], column: Column, keys: CurveKeys) -> str:
    def typed(cells: list[str]) -> list[str]:
        return [cell for cell in cells if table.separator or "e" not in cell]

    cells = typed([row.cell(column.index) for row in rows])
    if proven := next((m for m in map(numbers.possible_marks, cells) if len(m) == 1), None):
        return proven  # a later cell with the other mark is refused by its line
    doubtful = next((cell for cell in cells if "," in cell or "." in cell), None)
    if doubtful is None:
        return "."
    marks = numbers.proven_marks(typed([cell for row in rows[:1000] for cell in row.cells]))
    if len(marks) == 1:
        return marks.pop()
    if not marks and "," not in doubtful and table.separator != ";":
        return keys.decimal or "."
    if keys.decimal:
        return keys.decimal
    raise InvalidInput(
        "decimal",
        f"{doubtful!r} in {column} of {table.file} could have a decimal mark or a thousands "
        'separator; set decimal to "." or ","',
    )


def _dimension(table: Table, keys: CurveKeys, key: str) -> float | None:
    """A specimen's dimension from its key, or from a line such as "Width, 10, mm"."""
    if (given := getattr(keys, key)) is not None:
        return float(given)
    unit = r"[(\[]?(mm|cm|m|in)" + (r"\^?2" if key == "area_mm2" else "") + r"\b[)\]]?"
    label = rf"[#\s]*(?:(?:specimen|sample)[ _])?(?:{_DIMENSIONS[key]})"
    pattern = rf"{label}[\s:=_]*(?:{unit})?[\s:=]*(\d[\d.,]*)\s*(?:{unit})?"
    found = set()
    for row in table.preamble:
        match = re.fullmatch(pattern, " ".join(row.cells)[:200].strip().lower())
        if match and (name := match[1] or match[3]) and (length := unit_named(name)):
            marks = numbers.possible_marks(match[2])
            if len(marks) == 2:
                body = [cell for row in table.body[:1000] for cell in row.cells]
                marks = keys.decimal or "".join(numbers.proven_marks(body)) or marks
            for mark in marks:
                if parsed := numbers.parse(match[2], mark):
                    found.add(parsed[0] * length.factor ** (2 if key == "area_mm2" else 1))
    return found.pop() if len(found) == 1 and 0 not in found else None


def _length(table: Table, keys: CurveKeys) -> float:
    if length := _dimension(table, keys, "gauge_length_mm"):
        return length
    raise InvalidInput(
        "gauge_length_mm",
        f"{table.file} holds displacement; set gauge_length_mm to the specimen's free length",
    )


def _area(table: Table, keys: CurveKeys) -> float:
    by_sides = keys.width_mm is not None or keys.thickness_mm is not None
    if by_sides and keys.area_mm2 is not None:
        raise InvalidInput("area_mm2", "give it, or width_mm and thickness_mm, but not both")
    if not by_sides and (area := _dimension(table, keys, "area_mm2")):
        return area
    width, thickness = (_dimension(table, keys, key) for key in ("width_mm", "thickness_mm"))
    if width and thickness:
        return width * thickness
    raise InvalidInput(
        "thickness_mm" if width else "width_mm",
        f"{table.file} holds force; set width_mm and thickness_mm, or area_mm2",
    )


def _tared(strain: Floats, stress: Floats, keys: CurveKeys, file: str, notes: list[str]) -> Floats:
    """A crosshead's position need not start from zero."""
    if keys.tare:
        notes.append(f"strain counted from the first row, where it reads {strain[0]:.4g}")
        return strain - strain[0]
    slack = 0.02 * np.abs(stress).max() if len(stress) > branch.KEPT_POINTS else 0
    offset = abs(strain[0]) > 0.05 * np.ptp(strain) > 0
    if keys.tare is None and offset and abs(stress[0]) <= slack and stress.any():
        raise InvalidInput(
            "tare",
            f"{file} starts unloaded at a strain of {strain[0]:.4g}; set tare = true to count "
            "strain from there, or tare = false to keep it",
        )
    return strain


def _sign(values: Floats) -> int:
    return int(np.sign(values[np.abs(values).argmax()]))


def _direction(
    table: Table, columns: tuple[Column, Column], own: list[int], keys: CurveKeys, notes: list[str]
) -> int:
    """+1 for tension and -1 for compression."""
    if keys.loading:
        notes.append(f"taken as {keys.loading}")
        return 1 if keys.loading == "tension" else -1
    cells = [cell for row in table.preamble for cell in row.cells]
    texts = [*(column.name for column in columns), *cells, table.file]
    mention = next((text for text in texts if _COMPRESSION.search(text)), None)
    if own[0] != own[1]:
        problem = "has strain and stress of opposite signs"
    elif own[0] > 0 and mention:
        problem = f"has positive values, which mean tension here, but says {mention[:60]!r}"
    else:
        notes.append("tension, by its signs" if own[0] > 0 else "compression, by its signs")
        notes[-1] += " (key: loading)"
        return own[0]
    raise InvalidInput(
        "loading", f'{table.file} {problem}; set loading to "compression" or "tension"'
    )
