"""Delimited text and xlsx workbooks as rows of text."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from symcell.client.files.curve import numbers, words
from symcell.client.files.curve_keys import CurveKeys
from symcell.client.files.text import MEGABYTE, decode, read_bytes
from symcell.v1.errors import InvalidInput

MAX_CURVE_BYTES = 20 * MEGABYTE
MAX_UNPACKED_BYTES = 50 * MEGABYTE
MAX_ROWS, MAX_COLUMNS = 500_000, 256

_SAMPLE_LINES = 400
# Tabs and semicolons come before commas, which also split "0,05;0,4" into numbers.
_SEPARATORS = ("\t", ";", "|", ",", " ")


class Row(NamedTuple):
    """A row that is not empty."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def holds_data(self) -> bool:
        found = filter(numbers.is_number, self.cells)
        return next(found, None) is not None and next(found, None) is not None


@dataclass(frozen=True)
class Sheet:
    """A file's rows. `separator` is empty for a workbook, and `name` is its sheet's."""

    rows: list[Row]
    separator: str
    notes: list[str]
    name: str = ""
    guessed_encoding: bool = False


def read_sheet(path: Path, keys: CurveKeys, test: str | None) -> Sheet:
    """Read text or xlsx, told apart by content. A sheet named after `test` is preferred."""
    content = read_bytes(path, MAX_CURVE_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, path, keys.sheet, test)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidInput(str(path), "is an old or encrypted workbook; save it as xlsx or CSV")
    if keys.sheet is not None:
        raise InvalidInput("sheet", f"{path.name} is text, which has no sheets")
    text, guessed = decode(content, str(path), keys.encoding)
    if text.count("\n") > MAX_ROWS:
        raise InvalidInput(str(path), f"is too long; the limit is {MAX_ROWS:,} rows")
    lines = text.split("\n")
    sample = [line for line in lines if line.strip()]
    sample = sample[:: max(1, len(sample) // _SAMPLE_LINES)]
    try:
        scores = {s: sum(row.holds_data() for row in _split(sample, s)) for s in _SEPARATORS}
        separator = next(s for s, score in scores.items() if 2 * score >= max(scores.values()))
        rows = _split(lines, separator)
    except csv.Error as error:
        raise InvalidInput(str(path), f"is not a table: {error}") from None
    notes = ["not UTF-8, so read as Windows-1252 (key: encoding)"] if guessed else []
    return Sheet(rows, separator, notes, guessed_encoding=guessed)


def _split(lines: list[str], separator: str) -> list[Row]:
    rows = []
    pending, first = "", 0
    for here, line in enumerate(lines, 1):
        # A quoted heading may hold a line break. A stray inch mark must not swallow the table.
        line, number = (f"{pending} {line}", first) if pending else (line, here)
        pending = ""
        if line.count('"') % 2 and _closed_next(line, lines, here, separator):
            pending, first = line, number
            continue
        if separator == " ":
            cells = _split_at_spaces(line)
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(separator, MAX_COLUMNS)
        if row := _row(number, cells):
            rows.append(row)
    return rows


def _closed_next(line: str, lines: list[str], number: int, separator: str) -> bool:
    """Whether `line` opens a quoted cell that one of the next few lines closes."""
    opens = line.rpartition('"')[0].rstrip(" ")[-1:] in ("", separator)
    ahead = lines[number : number + 4]
    return opens and any(later.count('"') % 2 for later in ahead) and len(line) < 2000


def _split_at_spaces(line: str) -> list[str]:
    line = line.strip().removeprefix("#").strip() if not re.match(r"#\s*[-+.\d]", line) else "#"
    if '"' in line:
        return next(csv.reader([line], delimiter=" ", skipinitialspace=True))
    if re.search(r"\s{2,}", line) and re.search("[a-df-zA-DF-Z]", line):
        return re.split(r"\s{2,}", line)
    if re.match(r"[(\[]", line):  # a row of units
        return line.split()
    return re.split(r"\s+(?![(\[\s])", line)


def _row(line: int, cells: list[str]) -> Row | None:
    cleaned = [_cleaned(cell) for cell in cells[:MAX_COLUMNS]]
    while cleaned and not cleaned[-1]:
        cleaned.pop()
    return Row(line, cleaned) if cleaned else None


def _cleaned(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("(?<=10)(?=[⁻¹²³⁴-⁹])", "^", cell)  # or 10⁵ would become 105
        cell = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", cell))
        cell = re.sub("[−–]", "-", cell)
    cell = " ".join(cell.split())
    # Spreadsheets write ="0.5" and '0.5 to keep a number as text.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def _workbook(content: bytes, path: Path, wanted: str | int | None, test: str | None) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            limit = MAX_UNPACKED_BYTES // MEGABYTE
            raise InvalidInput(str(path), f"is too large; the limit is {limit} MB unpacked")
        sheets = _worksheets(content, path)
    except InvalidInput:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML layers raise
        raise InvalidInput(str(path), f"is not a readable xlsx workbook ({error})") from None
    names = list(sheets)
    if wanted is None:
        found = [name for name in names if sum(r.holds_data() for r in sheets[name][:1000]) > 1]
        found = found or [name for name in names if sheets[name]][:1] or names[:1]
        found = [name for name in found if words.tests_named(name) == [test]] or found
    elif isinstance(wanted, int):
        found = names[wanted - 1 : wanted]
    else:
        found = [name for name in names if name.casefold() == wanted.casefold()]
    if len(found) != 1:
        problem = "has numbers on several sheets" if found else "has no such sheet"
        listed = ", ".join(map(repr, found or names))
        raise InvalidInput("sheet", f"{path.name} {problem}; set sheet to one of {listed}")
    return Sheet(sheets[found[0]], "", [f"sheet {found[0]!r}"], found[0])


def _worksheets(content: bytes, path: Path) -> dict[str, list[Row]]:
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheet: Any
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state a size that is wrong
            sheets[sheet.title] = []
            for number, cells in enumerate(sheet.iter_rows(), 1):
                if number > MAX_ROWS:
                    raise InvalidInput(str(path), f"is too long; the limit is {MAX_ROWS:,} rows")
                if row := _row(number, [_cell_text(cell) for cell in cells[:MAX_COLUMNS]]):
                    sheets[sheet.title].append(row)
        book.close()
    return sheets


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    # A cell that shows 5% holds 0.05. The exponent marks the point as a decimal point.
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{value * 100:.15e}%"
    return f"{value:.16e}"
