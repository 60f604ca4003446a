"""The names of the 230 space groups, in the standard settings of the International Tables."""

import difflib
from functools import cache
from typing import Any

from symcell.v1.errors import InvalidInput

FIELD, COUNT = "space_group", 230


def entry(number: int) -> Any:
    """gemmi's: with the origin on a centre of inversion, and hexagonal axes for an R lattice."""
    import gemmi  # designs in the plane do without it

    return gemmi.get_spacegroup_reference_setting(number)


@cache
def names() -> list[str]:
    """The short names, such as Im-3 and P21/c, in the order of their numbers."""
    shorts = [entry(number + 1).short_name() for number in range(COUNT)]
    return ["R" + short[1:] if short[0] == "H" else short for short in shorts]


def number_of(text: str, field: str = FIELD) -> int:
    """Of a group given by its number or its name, in any letter case and with any spaces."""
    import gemmi

    given = "".join(text[:40].replace("−", "-").replace("_", "").split()).capitalize()
    if given.isascii() and given.isdigit() and 1 <= int(given) <= COUNT:
        return int(given)
    if given in names():
        return names().index(given) + 1
    known = given.isascii() and given.isprintable() and given[:1].isalpha()
    if found := known and gemmi.find_spacegroup_by_name(given):
        if found.xhm() == entry(found.number).xhm():
            return int(found.number)
        raise InvalidInput(
            field, f"{text[:40]!r} is {names()[found.number - 1]} with other axes; name that"
        )
    near = difflib.get_close_matches(given, names(), n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"give a name such as Im-3, or 1 to {COUNT}"
    raise InvalidInput(field, f"{text[:40]!r} is not a space group; {hint}")


def name_of(text: str, field: str = FIELD) -> str:
    """The short name of such a group."""
    return names()[number_of(text, field) - 1]


def lattice_freedoms(name: str) -> int:
    """How many numbers the shape of a group's lattice has: 5 if triclinic, and 0 if cubic."""
    number = number_of(name)
    return next(n for last, n in ((2, 5), (15, 3), (74, 2), (194, 1), (COUNT, 0)) if number <= last)
