"""Evident slips in a spec, which are refused when a run or a sweep is created.

They are no part of `specs.resolve`, since a stored design must open whatever its spec says.
"""

import math
from itertools import combinations

from symcell.v1 import conflicts, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec, Material, Objective

_USUAL_POISSON = 0.3
_STIFFEST_MPA, _STEEL_MPA, _RUBBERY_POISSON = 1e6, 2.5e5, 0.45
"""No solid but diamond is stiffer than the first. None that is stiffer than steel, with a margin,
has a rubber's Poisson's ratio."""
_LARGEST_FIRST_STRAIN, _LARGEST_STRAIN = 0.5, 3
"""A curve that starts below the first and ends by the second is taken to be in fractions."""
_STRONGEST_MPA, _DENSEST_G_CM3 = 1e4, 23
"""No bulk solid is as strong as the first, or as dense as the second."""
_MOST_MPA = {
    "modulus": _STIFFEST_MPA,
    "shear_modulus": _STIFFEST_MPA,
    "peak_stress": _STRONGEST_MPA,
}
_HIGHEST_DROP_M = 20


def refuse(spec: DesignSpec) -> None:
    """Refuse a resolved spec that cannot be what its author meant."""
    if not spec.objective:
        raise InvalidInput("objective", "is required: say what the part must do")
    _check_material(spec.material)
    for index, objective in enumerate(spec.objective):
        _check_objective(objective, spec, f"objective[{index}].")
    for (i, first), (j, second) in combinations(enumerate(spec.objective), 2):
        if conflict := conflicts.conflict(spec, first, second):
            problem = f"contradicts objective[{i}]: {conflict}. Change or remove one"
            raise InvalidInput(f"objective[{j}]", problem)
    if spec.outline:
        from symcell.v1.parts import Part  # shapely is slow to import

        Part(spec).check()


def _check_objective(objective: Objective, spec: DesignSpec, prefix: str) -> None:
    if specs.has_target(objective):
        _check_tolerance(objective, prefix + "tolerance")
    _check_strain(objective, specs.stretch_bound(spec), prefix + "strain")
    if most_mpa := _MOST_MPA.get(objective.kind):
        _check_not_in_pa(objective.target, most_mpa, prefix + "target")
        for key in "at_least", "at_most":
            _check_not_in_pa(max(getattr(objective, key), default=0), most_mpa, prefix + key)
    elif objective.kind == "drop":
        _check_drop(objective, specs.gauge_mm(spec, objective.case), prefix)
    elif objective.kind in ("mass", "solid_fraction"):
        _check_amount(objective, spec, prefix)


def _check_material(material: Material) -> None:
    specs.check_material_name(material)
    _check_not_in_pa(material.max_stress_mpa, _STRONGEST_MPA, "material.max_stress_mpa")
    if (density := material.density_g_cm3) >= _DENSEST_G_CM3:
        raise InvalidInput(
            "material.density_g_cm3",
            f"{density:g} is denser than any solid, so it is probably in kg/m³; in g/cm³ that is "
            f"{density / 1000:g}",
        )
    if material.poisson < 0:
        raise InvalidInput(
            "material.poisson",
            f"is that of the solid itself, about 0.49 for rubber, and not {material.poisson:g}; "
            "the ratio that the pattern should have is the target of an [[objective]]",
        )
    key = "young_mpa" if material.HasField("young_mpa") else "c10_mpa"
    young = specs.young_mpa(material)
    if young >= _STIFFEST_MPA or (young > _STEEL_MPA and material.poisson >= _RUBBERY_POISSON):
        value = getattr(material, key)
        raise InvalidInput(
            f"material.{key}",
            f"{value:g} gives a solid that is stiffer than steel, so it is probably in Pa; in MPa "
            f"that is {value / 1e6:g}"
            + ". For a metal or a ceramic, give its own material.poisson"
            * (young < _STIFFEST_MPA),
        )


def _check_tolerance(objective: Objective, field: str) -> None:
    tolerance = objective.tolerance
    curve = objective.stress or objective.force_n or objective.displacement_mm
    if objective.kind == "poisson":
        if tolerance > _USUAL_POISSON and tolerance >= abs(objective.target):
            raise InvalidInput(
                field,
                f"{tolerance:g} would let a Poisson's ratio of 0, or of the other sign, meet the "
                f"target of {objective.target:g}; it is a difference in the ratio, such as 0.02, "
                "and not a percentage",
            )
        return
    of_nothing = math.hypot(*curve) / len(curve) ** 0.5 / max(map(abs, curve)) if any(curve) else 1
    if tolerance >= of_nothing:
        raise InvalidInput(
            field,
            f"{tolerance:g} would be met by a part that carries no load; it is a fraction, so "
            f"{tolerance:g}% is {tolerance / 100:g}",
        )


def _check_strain(objective: Objective, stretch_bound: float, field: str) -> None:
    if not objective.strain or objective.deformation_gradient:
        return
    first, last = objective.strain[0], objective.strain[-1]
    in_fractions = last < 1 or (first < _LARGEST_FIRST_STRAIN and last <= _LARGEST_STRAIN)
    if not in_fractions and 1 + last > stretch_bound:
        raise InvalidInput(
            field,
            f"{last:g} stretches the part to {1 + last:g} times its length, so it is probably in "
            f"percent; {last:g}% is {last / 100:g}. If it is meant, set max_stretch to "
            f"{1 + last:g} or more",
        )


def _check_not_in_pa(value: float, most_mpa: float, field: str) -> None:
    if value >= most_mpa:
        problem = f"{value:g} MPa is beyond any solid, so it is probably in Pa"
        raise InvalidInput(field, f"{problem}; in MPa that is {value / 1e6:g}")


def _check_drop(objective: Objective, pad_mm: float, prefix: str) -> None:
    """The mean force over a travel d is the weight times (height + d) / d, and the peak is more."""
    height, most = objective.height_m, conflicts.admitted(objective).high
    if height > _HIGHEST_DROP_M:
        raise InvalidInput(
            prefix + "height_m",
            f"{height:g} m is probably in mm or cm; in m that is {height / 1000:g} or "
            f"{height / 100:g}",
        )
    if most <= (least := 1 + 1000 * height / pad_mm):
        remedy = "Raise it"
        if most > 1:
            remedy += f", or make the pad well over {1000 * height / (most - 1):.3g} mm high"
        raise InvalidInput(
            prefix + _need_key(objective, "at_most"),
            f"no pad {pad_mm:g} mm high stops a fall of {height:g} m at {most:.4g} g; a constant "
            f"force over its whole height would give {least:.4g} g. {remedy}",
        )


def _check_amount(objective: Objective, spec: DesignSpec, prefix: str) -> None:
    """Refuse a mass or a solid fraction that the spec's own solid fraction rules out."""
    key = "solid_fraction_range" if spec.solid_fraction_range else "solid_fraction"
    fractions = spec.solid_fraction_range or [spec.solid_fraction] * 2
    scale = specs.solid_mass_g(spec) if objective.kind == "mass" else 1
    asked = conflicts.admitted(objective)
    possible = conflicts.Interval(*(scale * fraction for fraction in fractions))
    if words := conflicts.disagreement(asked, possible, objective.kind, ("needs", f"{key} gives")):
        bound = "at_least" if asked.low > possible.high else "at_most"
        raise InvalidInput(prefix + _need_key(objective, bound), words)


def _need_key(objective: Objective, bound: str) -> str:
    return "target" if specs.has_target(objective) else bound
