"""Which column of a test file holds what, and in which unit."""

import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

from symcell.v1.errors import InvalidInput


class Unit(NamedTuple):
    """A unit, as a multiple of a plain ratio, mm, MPa or N."""

    quantity: str
    factor: float


_FACTORS = {
    "strain": {
        1.0: "fraction ratio 1 - mm/mm m/m in/in cm/cm",
        1e-2: "% percent pct",
        1e-3: "mm/m ‰",
        1e-6: "microstrain με ue μm/m um/m",
    },
    "displacement": {1.0: "mm", 10.0: "cm", 1e3: "m", 1e-3: "μm um", 25.4: "in inch inches"},
    "stress": {
        1.0: "MPa N/mm2 Nmm-2",
        1e-3: "kPa kN/m2",
        1e-6: "Pa N/m2",
        1e3: "GPa kN/mm2",
        1e-2: "N/cm2",
        0.1: "bar",
        6.894757293168e-3: "psi lbf/in2",
        6.894757293168: "ksi",
        9.80665: "kgf/mm2",
        9.80665e-2: "kgf/cm2",
    },
    "force": {
        1.0: "N",
        1e3: "kN",
        10.0: "daN",
        1e-2: "cN",
        4.4482216152605: "lbf lb lbs",
        9.80665: "kgf",
        9.80665e-3: "gf",
    },
}
_UNITS = {
    name.lower(): Unit(quantity, factor)
    for quantity, factors in _FACTORS.items()
    for factor, names in factors.items()
    for name in names.split()
}
_EXACT_UNITS = {"mN": Unit("force", 1e-3), "MN": Unit("force", 1e6), "mPa": Unit("stress", 1e-9)}

QUANTITIES = {"strain": ("strain", "displacement"), "stress": ("stress", "force")}
"""What can stand on each axis of the curve; the first is preferred."""

_EXAMPLES = {"strain": '"fraction", "%" or "mm"', "stress": '"MPa", "kPa", "psi" or "N"'}
# Matched against a heading in lower case and without accents. Its unit has the last word.
_WORDS = {
    "strain": r"strain|dehnung|stauchung|deformaci|deformaz|deformaca|\beps(ilon)?\b|ε"
    r"|ひすみ|应变|деформац",
    "displacement": r"displacement|\bdisp\b|extension|elongation|deformation|deflection|travel"
    r"|stroke|position|crosshead|weg\b|verformung|allongement|deplacement|desplazamiento",
    "stress": r"stress|spannung|contrainte|esfuerzo|tensao|sforzo|\bsigma\b|σ|応力|应力|напряжен",
    "force": r"force|\bload\b|kraft|\bcharge\b|fuerza|carga|forza",
}
_OTHER = r"\brate\b|speed|energy|modul|transvers|lateral|quer|\btime\b"
_TRUE = r"\btrue\b|wahre|vraie?\b|\blog|hencky|cauchy"
_PLAIN = (
    r"\b(eng|engineering|nominal|nom|tensile|compressive|compression|axial|target|true|strain"
    r"|stress|eps|epsilon|sigma|dehnung|spannung|contrainte|\d)\b|[εσ]"
)


def unit_named(text: str) -> Unit | None:
    """The unit that `text` spells, with or without brackets."""
    text = re.sub(r"[\s()\[\]{}^*·]", "", unicodedata.normalize("NFKC", text))
    return _EXACT_UNITS.get(text) or _UNITS.get(text.lower())


def _words(text: str) -> str:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text).replace("_", " ")
    letters = unicodedata.normalize("NFKD", text).lower()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@dataclass(frozen=True)
class Column:
    """A column of numbers: its place from 0, its heading, and its cell in the row of units."""

    index: int
    name: str
    unit_cell: str = ""

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" {self.name[:60]!r}" if self.name else "")

    @property
    def is_true(self) -> bool:
        """Whether it holds true (logarithmic) strain or true stress."""
        return bool(re.search(_TRUE, _words(self.name)))

    @property
    def unit_text(self) -> str:
        """The unit as the file writes it, or nothing."""
        cell, named = self.unit_cell.strip("()[] "), self._unit_in_name()
        if cell and named and unit_named(cell) != unit_named(named):
            return named if cell == "-" else f"{named} or {cell}"  # which no table knows
        return cell or named

    def _unit_in_name(self) -> str:
        bracketed = re.findall(r"[(\[{]([^()\[\]{}]+)[)\]}]", self.name)
        tails = [self.name[gap.end() :] for gap in re.finditer(r"[\s_,/]|(?=%)", self.name[:200])]
        # In "Strain 1" the digit numbers the gauge.
        tails = [tail for tail in tails if tail.strip() not in ("1", "-", "(1)")]
        return next((text.strip() for text in bracketed[::-1] + tails if unit_named(text)), "")

    @property
    def quantity(self) -> str | None:
        """What the heading and the unit say that it holds."""
        words = _words(self.name)
        named = [name for name, pattern in _WORDS.items() if re.search(pattern, words)]
        if not named or re.search(_OTHER, words):
            return None
        unit = unit_named(self.unit_text)
        if unit and any(unit.quantity in q and set(named) & set(q) for q in QUANTITIES.values()):
            return unit.quantity
        return named[0]


def choose(columns: list[Column], axis: str, wanted: str | int | None, file: str) -> Column:
    """The column for the "strain" or the "stress" axis: the one named, or the only one there is."""
    key = f"{axis}_column"
    if isinstance(wanted, int):
        found = [column for column in columns if column.index == wanted - 1]
    elif wanted is not None:
        name = " ".join(unicodedata.normalize("NFKC", wanted).casefold().split())
        found = [c for c in columns if c.name.casefold() == name] or [
            c for c in columns if re.match(rf"{re.escape(name)}\s*[(\[]", c.name.casefold())
        ]
    else:
        direct, derived = ([c for c in columns if c.quantity == q] for q in QUANTITIES[axis])
        found = direct or derived
    if len(found) == 1 and (wanted is not None or not found[0].is_true):
        return found[0]
    if len(found) == 1:
        problem = f"holds true {axis}, and targets are engineering {axis}; to have it converted"
    elif found:
        problem = f"has several columns that could be the {axis}"
    elif wanted is not None:
        problem = f"has no column of numbers {wanted!r}"
    else:
        problem = f"has no heading that is known to mean {' or '.join(QUANTITIES[axis])}"
    listed = ", ".join(map(str, (found or columns)[:20]))
    raise InvalidInput(key, f"{file} {problem}; set {key} to a heading or a number: {listed}")


def choose_unit(
    column: Column, axis: str, wanted: str | None, file: str
) -> tuple[str, Unit] | None:
    """A column's unit and its name. None if the heading is a bare word such as "strain"."""
    key = f"{axis}_unit"
    text = wanted if wanted is not None else column.unit_text
    unit = unit_named(text)
    if unit and unit.quantity in QUANTITIES[axis]:
        return text, unit
    if not text and not re.search(r"[^\s()\[\].#-]", re.sub(_PLAIN, "", _words(column.name))):
        return None
    problem = f"{text[:40]!r} is not a known unit for" if text else "no known unit is given for"
    raise InvalidInput(
        key, f"{problem} {column} of {file}; set {key}, for example to {_EXAMPLES[axis]}"
    )
