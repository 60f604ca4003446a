"""Units of strain, length, stress and force, as test files spell them."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit, as a multiple of a plain ratio, mm, MPa or N."""

    quantity: str
    factor: float


_KGF, _LBF = 9.80665, 4.4482216152605
_FACTORS = {
    "strain": {
        1.0: "fraction ratio 1 - mm/mm m/m in/in cm/cm мм/мм dimensionless unitless",
        1e-2: "% percent pct",
        1e-3: "mm/m ‰",
        1e-6: "microstrain με ue μm/m um/m",
    },
    "stretch": {1.0: "stretch stretchratio extensionratio λ lambda"},
    "displacement": {
        1.0: "mm мм 毫米",
        10.0: "cm см",
        1e3: "m",
        1e-3: "μm um мкм",
        25.4: "in inch inches",
    },
    "stress": {
        1.0: "MPa МПа 兆帕",
        1e-3: "kPa кПа 千帕",
        1e-6: "Pa Па",
        1e3: "GPa ГПа",
        0.1: "bar",
        0.101325: "atm",
        _LBF / 25.4**2: "psi",
        _LBF / 25.4**2 * 1e3: "ksi",
    },
    # Older tables write a weight's mass for its force.
    "force": {
        1.0: "N Н 牛 牛顿 newton newtons",
        1e3: "kN кН",
        10.0: "daN",
        1e-2: "cN",
        1e-5: "dyn dyne dynes",
        _LBF: "lbf lb lbs",
        _LBF * 1e3: "kip",
        _LBF / 16: "ozf",
        _KGF: "kgf kg kp кгс кг",
        _KGF / 1e3: "gf гс",
    },
}
_UNITS = {
    name.lower(): Unit(quantity, factor)
    for quantity, factors in _FACTORS.items()
    for factor, names in factors.items()
    for name in names.split()
}
_EXACT_UNITS = {
    "mN": Unit("force", 1e-3),
    "MN": Unit("force", 1e6),
    "g": Unit("force", _KGF / 1e3),
    "mPa": Unit("stress", 1e-9),
}
_POWER_OF_TEN = re.compile(r"[\s(\[]*[x×]?\s*(?:10\^|1[eE])([+-]?\d\d?)(?!\d)(.+)")
_PER_AREA = re.compile(r"(.+?)(?:(?:/|per)(\w+)2|(?:/|per)sq(\w+)|(mm|cm|m|in)-2)")


def unit_named(text: str) -> Unit | None:
    """The unit that `text` spells: a name, a force over an area, or 10^n of either."""
    text, power = unicodedata.normalize("NFKC", text[:60]).replace("−", "-"), 0
    if scaled := _POWER_OF_TEN.fullmatch(text):
        power, text = int(scaled[1]), scaled[2]
    text = re.sub(r"[\s()\[\]{}^*·⋅.]", "", text)
    unit = _listed(text)
    if not unit and (parts := _PER_AREA.fullmatch(text)):
        force, length = _listed(parts[1]), _listed(parts[2] or parts[3] or parts[4])
        if force and length and (force.quantity, length.quantity) == ("force", "displacement"):
            unit = Unit("stress", force.factor / length.factor**2)
    # Rounded, so that two spellings of one unit compare equal.
    return unit and Unit(unit.quantity, float(f"{unit.factor * 10.0**power:.14g}"))


def _listed(name: str) -> Unit | None:
    return _EXACT_UNITS.get(name) or _UNITS.get(name.lower())
