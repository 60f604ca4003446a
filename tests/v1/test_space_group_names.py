"""Space groups as the International Tables, older books and papers write them."""

import pytest

from symcell.v1 import space_groups
from symcell.v1.errors import InvalidInput

SPELLINGS = {
    "P2₁/c": 14, "P 1 21/c 1": 14, "P2(1)/c": 14, "C 1 2/m 1": 12, "Aem2": 39, "Aea2": 41,
    "Pnnn": 48, "P 21/n 21/m 21/a": 62, "Cmce": 64, "Cmme": 67, "Ccce": 68, "Ccca": 68,
    "C 2/c 2/c 2/e": 68, "F 2/d 2/d 2/d": 70, "P 4/m 2/m 2/m": 123, "P 42/m 21/n 2/m": 136,
    "I 41/a 2/m 2/d": 141, "P -3 1 2/m": 162, "P -3 2/m 1": 164, "R -3 2/m": 166, "R3̅c": 167,
    "P 63/m 2/m 2/c": 194, "P 21/a -3": 205, "Im3": 204, "P 4/m -3 2/m": 221, "Pm3n": 223,
    "P 42/m -3 2/n": 223, "Pn3m": 224, "Fd3m": 227, "Fd3̄m": 227, "I 41/a -3 2/d": 230,
    "I4₁32": 214, "P4̄3m": 215,
}  # fmt: skip


def test_other_spellings():
    assert {name: space_groups.number_of(name) for name in SPELLINGS} == SPELLINGS


def test_every_short_name_is_its_own_group():
    assert list(map(space_groups.number_of, space_groups.names())) == list(range(1, 231))


@pytest.mark.parametrize(
    ("name", "message"),
    [("P21/n", "is P21/c with other axes"), ("Fd-3m:1", "other axes"), ("Ia-3x", "such as Im-3")],
)
def test_another_setting_is_refused(name, message):
    with pytest.raises(InvalidInput, match=message):
        space_groups.number_of(name)
