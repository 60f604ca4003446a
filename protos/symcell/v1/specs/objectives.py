"""The keys of each kind of objective. The optimization service has a class for each kind."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec, Objective
from symcell.v1.specs import checks, parts
from symcell.v1.specs.checks import Key, check_range, check_strains
from symcell.v1.specs.needs import BOUNDS, NUMBER_KEYS, check_bounds, has_target, resolve_number
from symcell.v1.specs.probes import probe_numbers
from symcell.v1.specs.sizes import BLOCK, gauge_mm

_MOST_PROBES = 100

COMPONENTS = ("xx", "xy", "yx", "yy")
COMPONENTS_3D = tuple(force + face for force in "xyz" for face in "xyz")
WEIGHED = ("drop", "isolator")
"""These kinds put a mass on a specimen, which is pressed until that comes to rest."""
AMOUNTS, _PEAKS = ("mass", "solid_fraction"), ("peak_stretch", "peak_stress")
_CRUSHED_STRAIN = -0.105
Keys = dict[str, Key]
Names = tuple[str, ...]
_POSITIVE = Key(None, 1e-12, 1e15)
_COMMON_KEYS = {"weight": Key(1.0, 1e-9, 1e9), "tolerance": Key(0.01, 1e-9, 10)}


class Kind(NamedTuple):
    """What a spec may say of one kind of objective."""

    keys: dict[str, tuple[str, ...]]
    """For each domain that has this kind, its keys besides `kind`, `weight` and `tolerance`."""
    resolve: Callable[[Objective, int, str], Keys]
    """Checks the objective's lists, given the dimension and the prefix for errors. It returns the
    defaults and the ranges of the single numbers."""
    needs_thickness: bool = False  # as a value in N, J or g does


def check_kind(field: str, kind: str) -> None:
    """Refuse what is not a kind of objective."""
    if kind not in KINDS:
        hint = checks.suggestion(kind, list(KINDS))
        raise InvalidInput(field, f"{kind[:40]!r} is not a kind; {hint}")


def resolve_objectives(spec: DesignSpec) -> None:
    """Check the objectives of an otherwise resolved spec, and fill in their defaults in place."""
    for index, objective in enumerate(spec.objective):
        _resolve_objective(objective, spec, f"objective[{index}].")
    goals = [index for index, one in enumerate(spec.objective) if one.goal]
    if goals[1:]:
        raise InvalidInput(
            f"objective[{goals[1]}].goal",
            f"is a second goal, beside objective[{goals[0]}]'s. Make one a bound; `symcell sweep "
            "--vary` then draws the trade-off between them",
        )
    for index in range(len(spec.objective)):
        if probe_numbers(spec, index).stop > _MOST_PROBES:
            problem = f"takes its case past {_MOST_PROBES} stations and displacements in all"
            raise InvalidInput(f"objective[{index}]", problem)
    if spec.load:  # a part's load cases are solved whatever is asked of it
        return
    if all(one.kind in (*AMOUNTS, *_PEAKS) for one in spec.objective):
        raise InvalidInput("objective", 'needs one that loads the part, such as a "modulus"')
    peaks = [index for index, one in enumerate(spec.objective) if one.kind in _PEAKS]
    if peaks and not any(one.kind in WEIGHED or strains_of(spec, one) for one in spec.objective):
        problem = "needs another objective with a strain, under which to measure it"
        raise InvalidInput(f"objective[{peaks[0]}]", problem)


def strains_of(spec: DesignSpec, objective: Objective) -> list[float]:
    """The strains that a resolved objective names, as such or as deflections."""
    if objective.kind in parts.MEASURED_AT_EDGES:
        return [parts.full_strain(spec, objective.case)]
    if not objective.deflection_mm:
        return list(objective.strain)
    height = gauge_mm(spec, objective.case) * (-1 if objective.loading == "compression" else 1)
    return [travel / height for travel in objective.deflection_mm]


def is_crushed(spec: DesignSpec, objective: Objective) -> bool:
    """Whether a resolved objective presses the part so far that it is meant to buckle. A mechanism
    may move as far, and is not."""
    pressed = min(strains_of(spec, objective), default=0) < _CRUSHED_STRAIN
    return objective.kind in WEIGHED or (pressed and objective.kind not in parts.MEASURED_AT_EDGES)


def _resolve_objective(objective: Objective, spec: DesignSpec, prefix: str) -> None:
    check_kind(prefix + "kind", name := objective.kind)
    domain, dimension = spec.domain, 2 + bool(spec.space_group)
    if domain not in (kind := KINDS[name]).keys:
        wanted = BLOCK if spec.space_group and BLOCK in kind.keys else next(iter(kind.keys))
        needs = f'domain = "{wanted}"'
        raise InvalidInput(prefix + "kind", f"{name!r} needs {needs}")
    allowed = ("kind", *_COMMON_KEYS, *kind.keys[domain])
    checks.refuse_others(objective, allowed, prefix, f"kind {name!r} on a {domain}")
    if "case" in allowed:
        parts.resolve_case(objective, spec, prefix, travels=name not in parts.MEASURED_AT_EDGES)
        if "loading" in allowed:
            objective.loading = parts.loading_of(spec, objective.case)
    if kind.needs_thickness and not (spec.thickness_mm or spec.space_group):
        raise InvalidInput("thickness_mm", f"is required, since {prefix[:-1]} is a {name!r}")
    if name == "mass" and not spec.material.density_g_cm3:
        raise InvalidInput("material.density_g_cm3", f"is required, since {prefix[:-1]} is a mass")
    keys = _COMMON_KEYS | kind.resolve(objective, dimension, prefix)
    keys |= _resolve_loading(objective, dimension, prefix)
    if not has_target(objective):
        del keys["tolerance"]
    checks.fill_defaults(objective, {key: keys[key] for key in keys if key in allowed}, prefix)
    if objective.deflection_mm:
        strain = strains_of(spec, objective)[-1]
        if not checks.MIN_STRAIN <= strain <= checks.MAX_STRAIN:
            problem = f"{objective.deflection_mm[-1]:g} mm is {abs(strain):.0%} of the height"
            raise InvalidInput(prefix + "deflection_mm", f"{problem}, which is too far")


def _resolve_loading(objective: Objective, dimension: int, prefix: str) -> Keys:
    """A cell is loaded along a vector, by a deformation gradient, or else at an angle."""
    gradient, angled = objective.deformation_gradient, objective.HasField("direction_degrees")
    if objective.direction:
        if dimension == 2:
            raise InvalidInput(prefix + "direction", "needs a space_group; use direction_degrees")
        if gradient or angled:
            raise InvalidInput(prefix + "direction", "cannot go with another loading")
        checks.check_direction(prefix + "direction", objective.direction)
    elif gradient:
        if angled:
            raise InvalidInput(prefix + "direction_degrees", "cannot go with deformation_gradient")
        checks.check_deformation(prefix + "deformation_gradient", gradient, dimension)
    return {} if objective.direction or gradient else {"direction_degrees": Key(90.0, -360, 360)}


def _resolve_poisson(objective: Objective, dimension: int, prefix: str) -> Keys:
    objective.strain[:] = list(objective.strain) or [0.1]
    check_strains(prefix + "strain", objective.strain)
    keys = resolve_number(objective, prefix, Key(-0.5, -20, 20))
    return keys and keys | {"both_sides": Key(False, 0, 1)}


def _resolve_modulus(objective: Objective, dimension: int, prefix: str) -> Keys:
    objective.strain[:] = list(objective.strain) or [0.001]
    _check_one_point(objective, prefix, "strain")
    return resolve_number(objective, prefix, _POSITIVE)


def _resolve_energy(objective: Objective, dimension: int, prefix: str) -> Keys:
    if bool(objective.strain) == bool(objective.deflection_mm):
        raise InvalidInput(prefix[:-1], "needs either strain or deflection_mm")
    if objective.deflection_mm:
        _resolve_deflections(objective, prefix)
    elif objective.HasField("loading"):
        raise InvalidInput(prefix + "loading", "goes with deflection_mm; a strain has its own sign")
    _check_one_point(objective, prefix, "strain" if objective.strain else "deflection_mm")
    return resolve_number(objective, prefix, _POSITIVE)


def _check_one_point(objective: Objective, prefix: str, key: str) -> None:
    if len(values := getattr(objective, key)) > 1:
        raise InvalidInput(prefix + key, f"must be one number for kind {objective.kind!r}")
    if key == "strain":
        check_strains(prefix + key, values)


def _number(target: Key = _POSITIVE, **required: Key) -> Callable[[Objective, int, str], Keys]:
    """The check of a kind that is one number, and has these further keys."""

    def resolve(objective: Objective, dimension: int, prefix: str) -> Keys:
        for name in required:
            if not objective.HasField(name):  # type: ignore[arg-type]
                raise InvalidInput(prefix + name, f"is required for kind {objective.kind!r}")
        return required | resolve_number(objective, prefix, target)

    return resolve


def _resolve_deflections(objective: Objective, prefix: str) -> None:
    checks.choose(objective, "loading", parts.LOADINGS, prefix)
    travels = [0, *objective.deflection_mm]
    if not all(1e-9 < later - earlier < math.inf for earlier, later in pairwise(travels)):
        problem = "must be positive and grow; the key loading gives their direction"
        raise InvalidInput(prefix + "deflection_mm", problem)


def _check_curve(objective: Objective, prefix: str, along: str, key: str) -> float:
    """Check a curve's or a corridor's lists, and drop a leading origin. Returns its peak."""
    places, values = getattr(objective, along), getattr(objective, key)
    if not has_target(objective):
        check_bounds(objective, prefix, key, len(places), Key(None, -1e15, 1e15))
        return float(max([*objective.at_least, *objective.at_most], key=abs))
    if not values or len(values) != len(places):
        counts = f"it has {len(values)}, and {along} has {len(places)}"
        raise InvalidInput(prefix + key, f"needs one value for each {along}: {counts}")
    if len(places) > 1 and places[0] == 0 and values[0] == 0:
        del places[0], values[0]
    return max((check_range(prefix + key, value, -1e15, 1e15) for value in values), key=abs)


def _resolve_stress_curve(objective: Objective, dimension: int, prefix: str) -> Keys:
    """A target's peak is the default stress_scale."""
    peak = _check_curve(objective, prefix, "strain", "stress")
    check_strains(prefix + "strain", objective.strain)
    sign = math.copysign(1, peak if objective.HasField("component") else objective.strain[0])
    if sign * peak < 1e-12:
        problem = "must have the strain's sign; tension is positive"
        raise InvalidInput(prefix + _curve_key(objective, "stress"), problem)
    if objective.HasField("component"):
        known = COMPONENTS if dimension == 2 else COMPONENTS_3D
        checks.choose(objective, "component", known, prefix)
    return {"stress_scale": Key(abs(peak), 1e-12, 1e15)} if has_target(objective) else {}


def _resolve_force_curve(objective: Objective, dimension: int, prefix: str) -> Keys:
    if not objective.HasField("loading"):
        raise InvalidInput(prefix + "loading", 'is required: "compression" or "tension"')
    if _check_curve(objective, prefix, "deflection_mm", "force_n") < 1e-12:
        problem = "must be positive, in compression as in tension"
        raise InvalidInput(prefix + _curve_key(objective, "force_n"), problem)
    _resolve_deflections(objective, prefix)
    return {}


def _resolve_displacement(objective: Objective, dimension: int, prefix: str) -> Keys:
    parts.resolve_axis(objective, prefix)
    return resolve_number(objective, prefix, Key(None, -1e7, 1e7))


def _resolve_profile(objective: Objective, dimension: int, prefix: str) -> Keys:
    parts.resolve_axis(objective, prefix)
    check_range(f"{prefix}stations_mm (count)", count := len(objective.stations_mm), 1, 64)
    for station in objective.stations_mm:
        check_range(prefix + "stations_mm", station, -1e7, 1e7)
    if not has_target(objective):
        check_bounds(objective, prefix, "displacement_mm", count, Key(None, -1e7, 1e7))
    elif len(objective.displacement_mm) != count:
        counts = f"it has {len(objective.displacement_mm)}, and stations_mm has {count}"
        raise InvalidInput(prefix + "displacement_mm", f"needs a value for each station: {counts}")
    for value in objective.displacement_mm:
        check_range(prefix + "displacement_mm", value, -1e7, 1e7)
    return {}


def _curve_key(objective: Objective, target: str) -> str:
    return next(key for key in (target, *BOUNDS) if getattr(objective, key))


def _resolve_stiffness(objective: Objective, dimension: int, prefix: str) -> Keys:
    """Check a wanted stiffness, and keep its upper triangle."""
    import numpy as np

    from symcell.numerics import voigt

    field, count = prefix + "stiffness", len(objective.stiffness)
    if dimension == 2 and count != 6:
        raise InvalidInput(field, "must be the six numbers C11, C12, C13, C22, C23, C33")
    if dimension == 3 and count not in (21, 36):
        raise InvalidInput(field, "must be the 21 numbers C11, C12 to C66 by rows, or all 36")
    matrix = voigt.square([check_range(field, one, -1e15, 1e15) for one in objective.stiffness])
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise InvalidInput(field, "must be symmetric, as every elastic solid's is")
    if np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InvalidInput(field, "must be positive definite, as every stable solid's is")
    objective.stiffness[:] = voigt.upper(matrix)
    return {"stress_scale": Key(float(matrix.max()), 1e-12, 1e15)}


def _on_both(*keys: str, specimen: Names = (), cell: Names = ()) -> dict[str, Names]:
    return {"specimen": (*keys, *specimen), "cell": (*keys, *cell), BLOCK: keys}


def _loaded(*keys: str, specimen: Names = ()) -> dict[str, Names]:
    return {"specimen": (*keys, *specimen), parts.PART: (*keys, "case"), BLOCK: (*keys, *specimen)}


_ANYWHERE: dict[str, Names] = dict.fromkeys(("specimen", "cell", parts.PART, BLOCK), NUMBER_KEYS)
_EDGES = "at", "lines", "layer", "axis", "case"
_DIRECTED, _TRAVEL = ("direction_degrees", "direction"), ("deflection_mm", "loading")
_MASS_KG, _HEIGHT_M = Key(None, 1e-9, 1e6), Key(None, 0, 1e3)
KINDS = {
    "poisson": Kind(
        _on_both("strain", *NUMBER_KEYS, specimen=("both_sides",), cell=_DIRECTED), _resolve_poisson
    ),
    "modulus": Kind(_on_both("strain", *NUMBER_KEYS, cell=_DIRECTED), _resolve_modulus),
    "shear_modulus": Kind({"cell": (*NUMBER_KEYS, *_DIRECTED)}, _number()),
    "energy": Kind(_loaded(*_TRAVEL, *NUMBER_KEYS, specimen=("strain",)), _resolve_energy, True),
    "drop": Kind(
        _loaded("mass_kg", "height_m", *NUMBER_KEYS),
        _number(mass_kg=_MASS_KG, height_m=_HEIGHT_M),
        True,
    ),
    "isolator": Kind(_loaded("mass_kg", *NUMBER_KEYS), _number(mass_kg=_MASS_KG), True),
    "mass": Kind(_ANYWHERE, _number(), True),
    "solid_fraction": Kind(_ANYWHERE, _number(Key(None, 0.01, 1))),
    "peak_stretch": Kind(_ANYWHERE, _number(Key(None, 1.001, 100))),
    "peak_stress": Kind(_ANYWHERE, _number()),
    "stress_curve": Kind(
        _on_both(
            *("strain", "stress", "stress_scale", *BOUNDS),
            cell=(*_DIRECTED, "deformation_gradient", "component"),
        ),
        _resolve_stress_curve,
    ),
    "force_curve": Kind(_loaded(*_TRAVEL, "force_n", *BOUNDS), _resolve_force_curve, True),
    "displacement": Kind({parts.PART: (*_EDGES, *NUMBER_KEYS)}, _resolve_displacement),
    "profile": Kind(
        {parts.PART: (*_EDGES, "stations_mm", "displacement_mm", *BOUNDS)}, _resolve_profile
    ),
    "stiffness": Kind({"cell": ("stiffness", "stress_scale")}, _resolve_stiffness),
    "isotropy": Kind({"cell": ()}, lambda *_: {}),
}
