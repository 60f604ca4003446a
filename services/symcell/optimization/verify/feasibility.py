"""What no pattern can do. A target beyond one of these bounds is named before the run.

The solid's own response comes from the simulation pool, so that they hold for any material.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.messages import RemoteLab, call
from symcell.v1 import arrays, specs
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import ComputationFailed
from symcell.v1.simulation_pb2 import Periodicity, Problem, Responses, SolveRequest
from symcell.v1.spec_pb2 import DesignSpec, Objective

_SMALL_STRAIN = 0.01
_DIVISIONS = 6  # of a solid specimen's side


def beyond_bounds(lab: RemoteLab) -> list[str]:
    """A sentence for each bound that an objective passes by more than its tolerance."""
    spec, found = lab.spec, []
    fraction = max(spec.solid_fraction_range, default=spec.solid_fraction or 1)
    for index, wanted in enumerate(spec.objective):
        test = {"stress_curve": _energy, "stiffness": _stiffness, "poisson": _area}[wanted.kind]
        with suppress(ComputationFailed):  # a solid that buckles or folds gives no bound
            found += [
                f"objective[{index}] is beyond any pattern of {fraction:.0%} solid: {reason}."
                for reason in test(lab, wanted, fraction)
            ]
    return [*found, *_reciprocity(spec)]


def hashin_shtrikman(bulk: float, shear: float, fraction: float) -> tuple[float, float]:
    """The greatest plane bulk and shear moduli of a pattern, from the solid's own."""
    void, product = 1 - fraction, fraction * bulk * shear
    return product / (void * bulk + shear), product / (void * (bulk + 2 * shear) + bulk)


def plane_moduli(stiffness: Floats) -> tuple[float, float]:
    """The bulk and the shear modulus of a 3 × 3 stiffness, averaged over all directions."""
    normal, cross = stiffness[0, 0] + stiffness[1, 1], 2 * stiffness[0, 1]
    return (normal + cross) / 4, (normal - cross) / 8 + stiffness[2, 2] / 2


def _energy(lab: RemoteLab, wanted: Objective, fraction: float) -> Iterator[str]:
    if wanted.HasField("component"):  # it need not be the stress that does work
        return
    strains, slack = np.array(wanted.strain), wanted.tolerance * np.abs(wanted.stress).max()
    asked = _work(strains, np.array(wanted.stress) - np.sign(strains) * slack)
    most = fraction * _work(strains, np.array(_solid(lab, wanted).stress))
    if (asked > most).any() and (most > 0).all():
        worst = (asked / most).argmax()
        yield (
            f"up to a strain of {strains[worst]:g} its curve stores "
            f"{_work(strains, np.array(wanted.stress))[worst]:.3g} mJ/mm³, and the energy bound, "
            f"which is that share of the solid's, is {most[worst]:.3g}"
        )


def _work(strains: Floats, stresses: Floats) -> Floats:
    return np.cumsum(np.diff(strains, prepend=0) * (stresses + np.append(0, stresses[:-1])) / 2)


def _stiffness(lab: RemoteLab, wanted: Objective, fraction: float) -> Iterator[str]:
    solid, asked = np.reshape(_solid(lab, wanted).stiffness, (3, 3)), np.zeros((3, 3))
    asked[np.triu_indices(3)] = asked.T[np.triu_indices(3)] = wanted.stiffness
    # The tolerance is on the RMS of six entries. Each slack is the most that it lets a value move.
    slack = np.sqrt(6) * wanted.tolerance * asked.diagonal().max()
    bounds = hashin_shtrikman(*plane_moduli(solid), fraction)
    names, shares = ("bulk", "mean shear"), (6**0.5 / 4, 22**0.5 / 8)
    for name, value, bound, share in zip(names, plane_moduli(asked), bounds, shares, strict=True):
        if value - share * slack > bound:
            yield (
                f"its {name} modulus is {value:.3g} MPa, and the Hashin-Shtrikman bound is "
                f"{bound:.3g}"
            )
    angles = np.radians(np.arange(0, 180, 5))
    pulls = np.array([np.cos(angles) ** 2, np.sin(angles) ** 2, np.sin(angles) * np.cos(angles)])
    young, most = (1 / (pulls * np.linalg.solve(one, pulls)).sum(0) for one in (asked, solid))
    if young.max() - 1.5 * slack > fraction * most[0]:
        yield (
            f"its Young's modulus reaches {young.max():.3g} MPa, and the Voigt bound, which is "
            f"that of straight struts, is {fraction * most[0]:.3g}"
        )


def _area(lab: RemoteLab, wanted: Objective, _: float) -> Iterator[str]:
    """Only a cell's width is all of its area's, and only a thick block cannot grow thicker."""
    spec, strains = lab.spec, np.array(wanted.strain)
    widths = 1 - (wanted.target - np.sign(strains) * wanted.tolerance) * strains
    least = min(spec.solid_fraction_range, default=spec.solid_fraction)
    packed = (
        spec.domain == "cell" and spec.material.plane == "strain" and spec.material.poisson > 0.45
    )
    if (area := float(((1 + strains) * widths).min())) < 0.9 * least * packed:
        yield f"it would shrink to {max(area, 0):.0%} of its area, which is less than its solid's"


def _reciprocity(spec: DesignSpec) -> Iterator[str]:
    """At small strain, a positive definite stiffness has ν_xy ν_yx < 1."""
    small = [
        (index, one)
        for index, one in enumerate(spec.objective)
        if spec.domain == "cell" and one.kind == "poisson" and abs(one.strain[0]) <= _SMALL_STRAIN
    ]
    for (i, one), (j, other) in combinations(small, 2):
        least = (abs(one.target) - one.tolerance) * (abs(other.target) - other.tolerance)
        square = (one.direction_degrees - other.direction_degrees) % 180 == 90
        if square and one.target * other.target > 0 and least > 1.05:
            yield (
                f"objective[{i}] and objective[{j}] are beyond any stable solid, whose Poisson's "
                "ratios at right angles have a product under 1."
            )
    for index, one in small if specs.has_fixed_lattice(spec.group) else ():
        if abs(one.target) - one.tolerance > 1.025:
            yield (
                f"objective[{index}] is beyond {spec.group}, whose symmetry holds Poisson's ratio "
                "between -1 and 1 at small strain."
            )


def _solid(lab: RemoteLab, wanted: Objective) -> Responses:
    """The response of the same specimen or cell with no pores."""
    spec, count = lab.spec, _DIVISIONS
    extents, corner = specs.extents_mm(spec), np.arange(count * (count + 1))
    points = np.indices((count + 1, count + 1)).reshape(2, -1).T / count * extents
    corner = corner[corner % (count + 1) < count, None, None]
    cells = (corner + np.array([[[0, count + 1, count + 2], [0, count + 2, 1]]])).reshape(-1, 3)
    mesh = Mesh(points=arrays.encode(points), cells=arrays.encode(cells.astype(np.int32)))
    problem = Problem(mesh=mesh, material=spec.material, strain=wanted.strain)
    if spec.domain == "cell":
        lattice, gradient = arrays.encode(np.diag(extents)), wanted.deformation_gradient
        problem.periodicity.CopyFrom(Periodicity(lattice=lattice, deformation_gradient=gradient))
    return call(lab.simulation.Solve, SolveRequest(problem=problem, tolerance=1e-4)).responses
