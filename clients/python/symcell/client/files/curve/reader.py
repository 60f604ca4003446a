"""Reads a curve's file. An ambiguous file is refused, with the key that would resolve it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symcell.client.files.curve import axes, direction, measures, numbers, plausibility, words
from symcell.client.files.curve.branch import loading_rows, unbroken_rows
from symcell.client.files.curve.columns import QUANTITIES, choose
from symcell.client.files.curve.resample import KEPT_POINTS, resample
from symcell.client.files.curve.rows import Sheet
from symcell.client.files.curve.sheets import read_sheet
from symcell.client.files.curve.table import Block, Table, find_table
from symcell.client.files.curve_keys import CurveKeys
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

_MAX_LINES = 2000


@dataclass(frozen=True)
class Curve:
    """Engineering strain and nominal stress in MPa, tension positive; how they were read; what
    is odd in them; and the kinds of test, such as "planar", that the file speaks of."""

    strain: list[float]
    stress: list[float]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    tests_named: list[str] = field(default_factory=list)


def read_curve(path: str | Path, keys: CurveKeys | None = None, shear: bool = False) -> Curve:
    """A target curve: one loading, in tension or in compression, which may be meant to fall.

    A test in shear is read only if `shear` says that the caller applies that loading.
    """
    return _read(Path(path), keys or CurveKeys(), None, shear)


def read_test(path: str | Path, keys: CurveKeys | None = None, test: str = "uniaxial") -> Curve:
    """A "uniaxial", "planar" or "equibiaxial" test of solid rubber, up to its peak stress.

    A file that goes both ways gives both, in order from compression to tension.
    """
    return _read(Path(path), keys or CurveKeys(), test)


@dataclass(frozen=True)
class Record:
    """Every row of the two columns, with the words around them."""

    x: axes.Axis
    y: axes.Axis
    wording: direction.Wording
    notes: list[str]
    table: Table
    blocks: list[Block]


class Loading(NamedTuple):
    """The rows of one loading, as engineering strain and nominal stress that are positive."""

    strain: Floats
    stress: Floats
    sign: int  # -1 in compression
    last_row: int  # its place in the record
    notes: list[str]
    direction: str  # a note on how the sign is known


def _read(path: Path, keys: CurveKeys, test: str | None, shear: bool = False) -> Curve:
    record = read_record(path, keys, test, shear)
    parts = [_curve(record, one, keys, test) for one in loadings(record, keys, test)]
    points = [point for part in parts for point in zip(part.strain, part.stress, strict=True)]
    if len(parts) == 2:
        points.sort()
    notes = [note for part in parts for note in part.notes]
    warnings = [warning for part in parts for warning in part.warnings]
    if record.x.column.quantity in QUANTITIES["stress"]:
        warnings.append("by their headings, strain_column and stress_column are swapped.")
    return Curve(
        [strain for strain, _ in points],
        [stress for _, stress in points],
        [f"{path.name}: {note}" for note in dict.fromkeys(notes)],
        [f"{path.name}: {warning}" for warning in dict.fromkeys(warnings)],
        [name for name, pattern in words.TEST.items() if record.wording.saying(pattern)],
    )


def read_record(
    path: Path, keys: CurveKeys, test: str | None, shear: bool = False, of_part: bool = False
) -> Record:
    """Read the two columns. In a test `of_part`, displacement and force are preferred."""
    sheet = read_sheet(path, keys, test)
    try:
        record = _record(path, sheet, keys, test, of_part)
    except InvalidInput as error:
        if not sheet.uncomputed:
            raise
        raise InvalidInput(
            path.name,
            f"has formulas with no stored values, as in cell {sheet.uncomputed[0].address}; open "
            f"it in a spreadsheet program, and save it again. Without them: {error.problem}",
        ) from None
    if not shear:
        names = [] if test == "planar" else [path.name, sheet.name]
        direction.refuse_shear(record.wording, names, told=bool(keys.loading))
    return record


def loadings(record: Record, keys: CurveKeys, test: str | None) -> list[Loading]:
    """The record's one loading; or, of a material's test that goes both ways, both of them."""
    if len(record.blocks) > 1 and keys.sort is None:
        keys = replace(keys, sort=False)  # several specimens are not one curve out of order
    notes, sides = record.notes, direction.sides(record.x.values, record.y.values)
    both_ways = len(sides) == 2
    if both_ways and direction.counts_compression_positive(record.wording):
        notes.append("compression is positive, by its headings")
        x, y = (replace(axis, values=-axis.values) for axis in (record.x, record.y))
        record, sides = replace(record, x=x, y=y), [-side for side in sides]
    if both_ways and keys.loading:
        sides = [1 if keys.loading == "tension" else -1]
    elif both_ways and test is None:
        notes.append("goes both ways, and a target goes one: the further is used (key: loading)")
        sides = sides[:1]
    return [_loading(record, side, both_ways, keys, test) for side in sorted(sides)]


def _record(path: Path, sheet: Sheet, keys: CurveKeys, test: str | None, of_part: bool) -> Record:
    table = find_table(sheet, path.name)
    try:
        columns = [
            choose(table.columns, axis, getattr(keys, f"{axis}_column"), path.name, test, of_part)
            for axis in QUANTITIES
        ]
    except InvalidInput as error:
        garbled = sheet.guessed_encoding and not all(c.name.isascii() for c in table.columns)
        hint = '. If those are garbled, set encoding, such as to "gbk", "shift_jis" or "cp1251"'
        raise InvalidInput(error.field, error.problem + hint * garbled) from None
    if columns[0] == columns[1]:
        raise InvalidInput("stress_column", f"{columns[1]} cannot be both strain and stress")
    used, top = {column.index for column in columns}, table.body[0].line
    if any(cell.column in used and cell.line >= top for cell in sheet.uncomputed):
        raise InvalidInput(path.name, "values of the strain or the stress are missing")
    blocks, footer, left_out = table.blocks(*columns)
    notes = [*sheet.notes, *left_out]
    x, y = axes.read_axes(table, blocks, columns[0], columns[1], keys)
    x = replace(x, values=_tared(x, y.values, blocks, keys, path.name, notes))
    for axis in (x, y):
        if not axis.values.any():
            raise InvalidInput(path.name, f"{axis.column} holds only zeros")
    text = [row for block in blocks for row in block.text] + footer
    remarks = [row for row in text if not any(map(numbers.is_number, row.cells))][:_MAX_LINES]
    texts = [*("\t".join(row.cells)[:500] for row in remarks), path.stem, sheet.name]
    for axis in (x, y):
        notes += _check_measure(axis, table, texts)
    wording = direction.Wording(
        path.name,
        [f"{column.name} {column.unit_cell}" for column in columns],
        list(dict.fromkeys("\t".join(row.cells)[:500] for row in text))[:_MAX_LINES],
        [path.name, sheet.name, *(column.name for column in table.columns)],
    )
    return Record(x, y, wording, notes, table, blocks)


def _check_measure(axis: axes.Axis, table: Table, texts: list[str]) -> list[str]:
    """Refuse a column whose measure is unclear. Returns notes on the columns left unused."""
    if axis.unit.quantity != axis.name or axis.column.measure(axis.name):
        return []
    alike = [one for one in table.columns if axis.name in (one.quantity, one.quantity_by_unit)]
    others = list(filter(None, (one.measure(axis.name) for one in alike)))
    heading = f"{axis.column.name} {axis.column.unit_cell}"
    measures.check_stated(heading, axis.name, [] if others else texts, table.file)
    return [f"the engineering columns are used, not the {other} ones" for other in others]


def _tared(
    axis: axes.Axis,
    stress: Floats,
    blocks: list[Block],
    keys: CurveKeys,
    file: str,
    notes: list[str],
) -> Floats:
    """The strain, zeroed at each specimen's first row if `tare` is set. Refuses unclear offsets."""
    strain = axis.values
    origin, starts = np.full_like(strain, strain[0]), [0]
    for start in np.cumsum([len(block.rows) for block in blocks[:-1]], dtype=int):
        first = starts[-1]
        # A new specimen goes back towards the start, where a new page carries on.
        if abs(strain[start] - strain[first]) < abs(strain[start] - strain[start - 1]) and (
            abs(stress[start]) < 0.1 * np.abs(stress[first:start]).max()
        ):
            origin[start:] = strain[start]
            starts.append(start)
    if keys.tare:
        notes.append(f"strain counted from the first row, where it reads {axis.reading(0)}")
        return strain - origin
    peak = np.abs(stress).argmax()
    slack = 0.02 * abs(stress[peak]) if len(stress) > KEPT_POINTS else 0
    if 0 < strain[peak] * strain[0] < strain[0] ** 2:  # a gap between plates closes under load
        slack = 0.25 * abs(stress[peak])
    for start in starts if keys.tare is None and stress.any() else []:
        if abs(strain[start]) > 0.05 * np.ptp(strain) > 0 and abs(stress[start]) <= slack:
            raise InvalidInput(
                "tare",
                f"{file} starts unloaded at {axis.reading(start)}; set tare = true to "
                "count from there, or tare = false to keep it",
            )
    return strain


def _loading(
    record: Record, side: int, both_ways: bool, keys: CurveKeys, test: str | None
) -> Loading:
    """The loading on the side of zero where the file's strain has the sign `side`."""
    x, y, file, notes = record.x, record.y, record.wording.file, [*record.notes]
    rows = np.flatnonzero(side * x.values >= 0) if both_ways else np.arange(len(x.values))
    stress_side = int(np.sign(y.values[rows][np.abs(y.values[rows]).argmax()]))
    strain, stress = side * x.values, stress_side * y.values
    signed = both_ways or x.unit.quantity == "stretch"  # then the strain's sign is no convention
    sign = side if not keys.loading else 1 if keys.loading == "tension" else -1
    if signed and sign != side:
        raise InvalidInput("loading", f"the stretch in {file} shows {direction.NAMES[side]}")
    if stress_side != side and not keys.loading and not (signed and side < 0):
        raise direction.ask(file, "has strain and stress of opposite signs")

    if measure := x.column.measure("strain"):
        strain = sign * measures.engineering_strain(sign * strain, measure, file)
        notes.append(f"{measure} strain converted to engineering strain")
    if measure := y.column.measure("stress"):
        stress = stress * (1 + sign * strain).clip(min=1e-9) ** measures.STRESS_POWER[measure]
        volume = ", at constant volume" * (measure == "true")
        notes.append(f"{measure} stress converted to nominal stress{volume}")
    rows = rows[loading_rows(strain[rows], stress[rows], keys, file, notes)]
    if strain[rows].max() <= 0 or stress[rows].max() <= 0:
        raise InvalidInput("cycle", f"that part of {file} never loads the specimen")
    rows = rows[: unbroken_rows(strain[rows], stress[rows], sign, keys, test, notes)]
    strain, stress = strain[rows], stress[rows]

    if keys.loading:
        known = f"taken as {keys.loading}"
    elif signed or sign < 0:
        evidence = "stretch" if x.unit.quantity == "stretch" else "signs"
        known = f"{direction.NAMES[sign]}, by its {evidence} (key: loading)"
    else:
        solid, converted = test is not None, bool(x.column.measure("strain"))
        reason = direction.why_tension(record.wording, strain, stress, solid, converted)
        known = f"tension, {reason} (key: loading)"
    return Loading(strain, stress, sign, int(rows[-1]), notes, known)


def _curve(record: Record, loading: Loading, keys: CurveKeys, test: str | None) -> Curve:
    """The loading as a few signed points."""
    x, y, file = record.x, record.y, record.wording.file
    strain, stress, sign, row = loading[:4]
    notes = [*loading.notes, loading.direction]
    if test and keys.max_strain and keys.max_strain > 1.01 * strain.max():
        keys = replace(keys, max_strain=None)  # one limit serves tests of several lengths
    points = resample(strain, stress, keys, test is not None, plausibility.scatter(stress), notes)
    end = points[0][-1]
    plausibility.check_reach(sign * end, file)
    used = strain <= max(1.01 * end, strain[strain > 0].min())
    if points[1].max() <= 0 or stress[used].max() <= 0:
        raise InvalidInput(file, f"carries no load up to a strain of {sign * end:.4g}")
    percent = x.unit.factor == 0.01
    warnings = list(plausibility.warnings(strain[used], stress[used], sign, test, percent))
    notes.append(f"ends at strain {sign * end:.4g} and {sign * points[1][-1]:.4g} MPa")
    # Twelve digits undo the round-off of a change of unit, so that 7% is 0.07.
    tidy = {
        float(f"{sign * a:.12g}"): float(f"{sign * b:.12g}") for a, b in zip(*points, strict=True)
    }
    return Curve(list(tidy), list(tidy.values()), [x.note(row), y.note(row), *notes], warnings)
