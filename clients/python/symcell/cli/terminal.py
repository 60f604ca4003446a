"""Exit statuses, and printing: results on standard output, the rest on standard error."""

import sys
from collections.abc import Sequence

DONE, FAILED, BAD_INPUT, NOT_REACHED, INTERRUPTED = 0, 1, 2, 3, 130


def printable(text: str) -> str:
    """One line in which a user's control characters cannot act on the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def say(text: str) -> None:
    """Print one line of the result."""
    print(printable(text))


def note(text: str) -> None:
    """Print one line of progress, explanation or error."""
    print(printable(text), file=sys.stderr, flush=True)


def table(rows: Sequence[Sequence[object]]) -> None:
    """Print rows in aligned columns."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
