"""Checks of single values, whose errors name the key at fault."""

import difflib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from symcell.v1.errors import InvalidInput

MIN_STRAIN, MAX_STRAIN, SMALLEST_STRAIN = -0.9, 10.0, 1e-9


class Key(NamedTuple):
    """A numeric key's default (None leaves it unset) and inclusive range."""

    default: float | None
    low: float
    high: float


def suggestion(word: str, known: Sequence[str]) -> str:
    """The end of an error message about an unknown word: the nearest known one, or all."""
    near = difflib.get_close_matches(word[:100].lower(), known, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(known)}"


def check_range(field: str, value: float, low: float, high: float) -> float:
    """Refuse a value outside [low, high], and NaN."""
    if not low <= value <= high:
        raise InvalidInput(field, f"must be between {low:g} and {high:g}, not {value:g}")
    return value


def check_strains(field: str, strains: Sequence[float]) -> None:
    """Refuse strains that are not one loading path away from zero."""
    if not strains:
        raise InvalidInput(field, "needs at least one strain")
    for strain in strains:
        if 1 <= abs(strain) <= 100 and not MIN_STRAIN <= strain <= MAX_STRAIN:
            raise InvalidInput(
                field,
                f"must be between {MIN_STRAIN:g} and {MAX_STRAIN:g}, not {strain:g}; it is a "
                f"fraction, so {strain:g}% is {strain / 100:g}",
            )
        check_range(field, strain, MIN_STRAIN, MAX_STRAIN)
        if abs(strain) < SMALLEST_STRAIN:
            raise InvalidInput(field, f"must not be zero, or smaller than {SMALLEST_STRAIN:g}")
    if any(a * b < 0 or abs(b) <= abs(a) for a, b in pairwise(strains)):
        raise InvalidInput(field, "must be all of one sign, and grow in size")


def check_deformation(field: str, gradient: Sequence[float], dimension: int = 2) -> None:
    """Refuse a deformation gradient that cannot be reached by a straight path from I."""
    import numpy as np  # slow to import, and most specs do without it

    if len(gradient) != dimension**2:
        wanted = "four numbers xx, xy, yx, yy" if dimension == 2 else "nine numbers xx, xy to zz"
        raise InvalidInput(field, f"must be the {wanted}, not {len(gradient)}")
    entries = [check_range(field, value, -1 - MAX_STRAIN, 1 + MAX_STRAIN) for value in gradient]
    matrix = np.reshape(entries, (dimension, dimension))
    if np.abs(matrix - np.eye(dimension)).max() < SMALLEST_STRAIN:
        raise InvalidInput(field, "is the identity, which loads nothing")
    if np.linalg.det(matrix) < 0.01 or np.linalg.eigvals(matrix).real.min() <= 0:
        raise InvalidInput(field, "collapses the cell, or turns it inside out")


def check_direction(field: str, direction: Sequence[float]) -> None:
    """Refuse what is not a direction in 3D."""
    sizes = [abs(check_range(field, value, -1e15, 1e15)) for value in direction]
    if len(sizes) != 3 or max(sizes) < 1e-15:
        raise InvalidInput(field, "must be the three numbers x, y, z, and not all 0")


def check_block(field: str, counts: Sequence[int]) -> list[int]:
    """Refuse what is not a block's numbers of cells."""
    if len(counts) != 3:
        raise InvalidInput(field, "must be the three numbers of cells along x, y and z")
    return [int(check_range(field, count, 1, 1000)) for count in counts]


def fill_defaults(message: Any, keys: dict[str, Key], prefix: str) -> None:
    for name, key in keys.items():
        if message.HasField(name):
            check_range(prefix + name, getattr(message, name), key.low, key.high)
        elif key.default is not None:
            setattr(message, name, key.default)


def choose(message: Any, name: str, choices: Sequence[str], prefix: str) -> str:
    """Check a word, whose default is the first choice."""
    if not message.HasField(name):
        setattr(message, name, choices[0])
    if (word := getattr(message, name)) not in choices:
        raise InvalidInput(prefix + name, f"{word[:40]!r} is unknown; {suggestion(word, choices)}")
    return str(word)


def refuse_others(message: Any, allowed: Sequence[str], prefix: str, what: str) -> None:
    for field, _ in message.ListFields():
        if field.name not in allowed:
            raise InvalidInput(prefix + field.name, f"does not apply to {what}")
