"""An Abaqus input file as keyword cards, with its included files in place."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from symcell.client.files.text import MAX_MESH_BYTES, decode, read_bytes
from symcell.v1.errors import InvalidInput

_MAX_INCLUDES = 100


class Line(NamedTuple):
    file: str
    number: int
    text: str

    def error(self, problem: str) -> InvalidInput:
        return InvalidInput(self.file, f"line {self.number}: {problem}")

    def fields(self) -> list[str]:
        return [text.strip() for text in self.text.rstrip(", \t").split(",")]

    def numbers(self) -> list[float]:
        try:
            return [float(text.upper().replace("D", "E") or 0) for text in self.fields()]
        except ValueError:
            raise self.error(f"expected numbers, not {self.text[:60]!r}") from None

    def number_in(self, text: str) -> float:
        """Read one of this line's fields or options as a number."""
        return self._replace(text=text).numbers()[0]


@dataclass
class Card:
    """A keyword line and its data lines."""

    line: Line
    keyword: str
    options: dict[str, str]
    data: list[Line] = field(default_factory=list)


def _options(text: str) -> tuple[str, dict[str, str]]:
    keyword, *pairs = re.findall(r'(?:"[^"]*"|[^,])+', text[1:]) or [""]
    split = (pair.partition("=") for pair in pairs)
    options = {"".join(key.split()).upper(): value.strip().strip('"') for key, _, value in split}
    return "".join(keyword.split()).upper(), options


def _lines(path: Path, content: bytes, budget: list[int]) -> Iterator[Line]:
    """Lines without comments, included files in place. `budget` holds the bytes and files left."""
    pending = ""
    lines = [text.strip() for text in decode(content, str(path))[0].split("\n")]
    for number, text in enumerate(lines, 1):
        if not text or text.startswith("**"):
            continue
        line = Line(str(path), number, pending + text)
        keyword = line.text.startswith("*")
        continues = (
            keyword
            and text.endswith(",")
            and re.match("[A-Za-z]", "".join(lines[number : number + 1]))
        )
        pending = line.text if continues else ""
        if continues:
            continue
        name, options = _options(line.text) if keyword else ("", {})
        if name != "INCLUDE":
            yield line
        if "INPUT" in options and name in ("INCLUDE", "NODE", "ELEMENT"):
            included = path.parent / options["INPUT"].replace("\\", "/")
            more = read_bytes(included, max(budget[0], 0))
            budget[:] = budget[0] - len(more), budget[1] - 1
            if budget[1] < 0:
                raise line.error("too many included files; does one include itself?")
            yield from _lines(included, more, budget)


def read_cards(path: Path, content: bytes) -> list[Card]:
    """Read the cards, with names in capitals and without spaces."""
    cards: list[Card] = []
    for line in _lines(path, content, [MAX_MESH_BYTES - len(content), _MAX_INCLUDES]):
        if line.text.startswith("*"):
            cards.append(Card(line, *_options(line.text)))
        elif cards:
            cards[-1].data.append(line)
    return cards
