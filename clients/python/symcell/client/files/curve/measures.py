"""Finite measures of strain and stress, as engineering strain and nominal stress."""

import re
from collections.abc import Callable

import numpy as np

from symcell.client.files.curve import words
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

STRETCH: dict[str, Callable[[Floats], Floats]] = {
    "true": lambda strain: np.exp(strain.clip(-50, 50)),
    "Green": lambda strain: (1 + 2 * strain) ** 0.5,
    "Almansi": lambda strain: (1 - 2 * strain) ** -0.5,
}
"""The stretch λ at a strain of each measure."""
STRESS_POWER = {"true": -1, "second Piola-Kirchhoff": 1}
"""The nominal stress is each measure times this power of λ: P = σ / λ at constant volume, and
P = λ S."""


def named(heading: str, axis: str) -> str | None:
    """The measure of "strain" or "stress" that a heading names; None for the engineering one."""
    text, known = words.folded(heading), STRETCH if axis == "strain" else STRESS_POWER
    return next((name for name in known if words.MEASURE[name].search(text)), None)


def engineering_strain(strain: Floats, measure: str, file: str) -> Floats:
    """A signed strain of that measure, converted."""
    with np.errstate(invalid="ignore", divide="ignore"):
        stretch = STRETCH[measure](strain)
    if not np.isfinite(stretch).all():
        beyond = strain[~np.isfinite(stretch)][0]
        raise InvalidInput(
            "strain_unit",
            f"no stretch has the {measure} strain of {beyond:g} in {file}; set strain_unit or "
            "loading",
        )
    return stretch - 1


def check_stated(heading: str, axis: str, texts: list[str], file: str) -> None:
    """Refuse a heading that names no measure, if it or one of `texts` hints at another."""
    folded = words.folded(heading)
    if named(heading, axis) or words.ENGINEERING.search(folded):
        return
    hints = [heading] if axis == "stress" and words.PIOLA_KIRCHHOFF.search(folded) else []
    hints += [text for text in texts if _speaks_of_another(text, axis)]
    if hints:
        examples = "Engineering strain", "True strain", "Green strain"
        if axis == "stress":
            examples = "Nominal stress", "True stress", "Second Piola-Kirchhoff stress"
        raise InvalidInput(
            file,
            f"says {' '.join(hints[0].split())[:60]!r}, and does not tell which measure of {axis} "
            "its column holds; head that column {!r}, {!r} or {!r}".format(*examples),
        )


def _speaks_of_another(text: str, axis: str) -> bool:
    """Outside a heading, "true" or "Green" counts only beside the word for the quantity."""
    folded = words.folded(text)
    if axis == "stress" and words.MEASURE["second Piola-Kirchhoff"].search(folded):
        return True
    for found in words.QUANTITY[axis].finditer(folded):
        before, after = folded[: found.start()], folded[found.end() :]
        beside = " ".join([*re.split(r"[\t,;.:]", before)[-1].split()[-3:], *after.split()[:3]])
        if named(beside, axis) and not words.ENGINEERING.search(beside):
            return True
    return False
