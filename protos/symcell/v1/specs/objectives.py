"""The keys of each kind of objective. The optimization service has a class for each kind."""

import math
from collections.abc import Callable
from typing import NamedTuple

from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Objective
from symcell.v1.specs import checks
from symcell.v1.specs.checks import Key, check_range, check_strains

COMPONENTS = ("xx", "xy", "yx", "yy")
COMPONENTS_3D = tuple(force + face for force in "xyz" for face in "xyz")
Keys = dict[str, Key]
_COMMON_KEYS = {"weight": Key(1.0, 1e-9, 1e9), "tolerance": Key(0.01, 1e-9, 10)}


class Kind(NamedTuple):
    """What a spec may say of one kind of objective."""

    keys: dict[str, tuple[str, ...]]
    """For each domain that has this kind, its keys besides `kind`, `weight` and `tolerance`."""
    resolve: Callable[[Objective, int, str], Keys]
    """Checks the objective's lists, given the dimension and the prefix for errors. It returns the
    defaults and the ranges of the single numbers."""


def check_kind(field: str, kind: str) -> None:
    """Refuse what is not a kind of objective."""
    if kind not in KINDS:
        hint = checks.suggestion(kind, list(KINDS))
        raise InvalidInput(field, f"{kind[:40]!r} is not a kind; {hint}")


def resolve_objective(objective: Objective, domain: str, dimension: int, prefix: str) -> None:
    """Check an objective, and fill in its defaults in place."""
    check_kind(prefix + "kind", name := objective.kind)
    if domain not in (kind := KINDS[name]).keys:
        raise InvalidInput(prefix + "kind", f'{name!r} needs domain = "{min(kind.keys)}"')
    allowed = ("kind", *_COMMON_KEYS, *kind.keys[domain])
    checks.refuse_others(objective, allowed, prefix, f"kind {name!r} on a {domain}")
    keys = _COMMON_KEYS | kind.resolve(objective, dimension, prefix)
    keys |= _resolve_loading(objective, dimension, prefix)
    checks.fill_defaults(objective, {key: keys[key] for key in keys if key in allowed}, prefix)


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
    return {"target": Key(-0.5, -20, 20), "both_sides": Key(False, 0, 1)}


def _resolve_curve(objective: Objective, dimension: int, prefix: str) -> Keys:
    """Check a stress curve, and drop a leading origin. Its peak is the default stress_scale."""
    strain, stress = objective.strain, objective.stress
    if not stress or len(stress) != len(strain):
        raise InvalidInput(
            prefix + "stress",
            f"needs one value for each strain: it has {len(stress)}, and strain has {len(strain)}",
        )
    if len(strain) > 1 and strain[0] == 0 and stress[0] == 0:
        del strain[0], stress[0]
    check_strains(prefix + "strain", strain)
    for value in stress:
        check_range(prefix + "stress", value, -1e15, 1e15)
    peak = max(stress, key=abs)
    signed = abs(peak) if objective.HasField("component") else peak * math.copysign(1, strain[0])
    if signed < 1e-12:
        raise InvalidInput(prefix + "stress", "must have the strain's sign; tension is positive")
    if objective.HasField("component"):
        known = COMPONENTS if dimension == 2 else COMPONENTS_3D
        checks.choose(objective, "component", known, prefix)
    return {"stress_scale": Key(abs(peak), 1e-12, 1e15)}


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


_CURVE, _DIRECTED = ("strain", "stress", "stress_scale"), ("direction_degrees", "direction")
KINDS = {
    "poisson": Kind(
        {"specimen": ("strain", "target", "both_sides"), "cell": ("strain", "target", *_DIRECTED)},
        _resolve_poisson,
    ),
    "stress_curve": Kind(
        {"specimen": _CURVE, "cell": (*_CURVE, *_DIRECTED, "deformation_gradient", "component")},
        _resolve_curve,
    ),
    "stiffness": Kind({"cell": ("stiffness", "stress_scale")}, _resolve_stiffness),
    "isotropy": Kind({"cell": ()}, lambda *_: {}),
}
