"""Numbers as people and machines write them: either decimal mark, grouped digits, a unit after."""

import re
from collections.abc import Iterable

_NUMBER = re.compile(
    r"([+-]?(?:\d[\d.,]*(?:[ '’]\d{3}[\d.,]*)*|[.,]\d+))([eEdD][+-]?\d+)?"
    r" ?(%|[kMG]?Pa|psi|k?N|mm)?"
)
# Most cells of a long file: a point that cannot be grouping three digits.
_PLAIN = re.compile(r"[+-]?(?:0\.\d+|\d+\.(?:\d\d?|\d{4,}))(?:[eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?"),
    ",": re.compile(r"[+-]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?"),
}


def _digits(cell: str) -> tuple[str, str, str] | None:
    """A cell's digits without spaces, its exponent and its unit."""
    match = _NUMBER.fullmatch(cell) if len(cell) < 50 else None
    if not match:
        return None
    digits = match[1].replace(" ", "").replace("'", "").replace("’", "")
    return digits, f"e{match[2][1:]}" if match[2] else "", match[3] or ""


def possible_marks(cell: str) -> str:
    """The decimal marks under which a cell is a number: "", ".", "," or both."""
    if _PLAIN.fullmatch(cell):
        return "."
    parts = _digits(cell)
    if parts is None:
        return ""
    digits, exponent, _ = parts
    # Nobody groups the digits in front of an exponent.
    return "".join(
        mark
        for mark, other in (".,", ",.")
        if _GROUPED[mark].fullmatch(digits) and not (exponent and other in digits)
    )


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(possible_marks(cell))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    return {marks for marks in map(possible_marks, cells) if len(marks) == 1}


def parse(cell: str, mark: str) -> tuple[float, str] | None:
    """A cell's value and the unit written after it; None if it is no number under `mark`."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell), ""
    parts = _digits(cell)
    if parts is None or not _GROUPED[mark].fullmatch(parts[0]):
        return None
    digits = parts[0].replace("," if mark == "." else ".", "").replace(",", ".")
    return float(digits + parts[1]), parts[2]
