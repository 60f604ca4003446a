"""What no pattern can do. A target beyond one of these bounds is named before the run.

The solid's own response comes from the simulation pool, so that they hold for any material.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, permutations

import numpy as np

from symcell.numerics import voigt
from symcell.numerics.arrays import Floats
from symcell.optimization.messages import RemoteModel, call
from symcell.v1 import arrays, specs
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import ComputationFailed
from symcell.v1.simulation_pb2 import Periodicity, Problem, Responses, SolveRequest
from symcell.v1.spec_pb2 import DesignSpec, Objective

_SMALL_STRAIN = 0.01
_DIVISIONS = 6  # of a solid specimen's side


def beyond_bounds(model: RemoteModel) -> list[str]:
    """A sentence for each bound that an objective passes by more than its tolerance."""
    spec, found = model.spec, []
    fraction = max(spec.solid_fraction_range, default=spec.solid_fraction or 1)
    for index, wanted in enumerate(spec.objective):
        test = {"stress_curve": _energy, "stiffness": _stiffness, "poisson": _area}.get(wanted.kind)
        if test is None:
            continue
        with suppress(ComputationFailed):  # a solid that buckles or folds gives no bound
            found += [
                f"objective[{index}] is beyond any pattern of {fraction:.0%} solid: {reason}."
                for reason in test(model, wanted, fraction)
            ]
    return [*found, *_reciprocity(spec)]


def hashin_shtrikman(
    bulk: float, shear: float, fraction: float, dimension: int = 2
) -> tuple[float, float]:
    """The greatest bulk and shear moduli of a pattern, from the solid's own."""
    void, product = 1 - fraction, fraction * bulk * shear
    if dimension == 3:
        softening = 6 * void * (bulk + 2 * shear) / (9 * bulk + 8 * shear)
        return product / (0.75 * void * bulk + shear), fraction * shear / (1 + softening)
    return product / (void * bulk + shear), product / (void * (bulk + 2 * shear) + bulk)


def _energy(model: RemoteModel, wanted: Objective, fraction: float) -> Iterator[str]:
    if wanted.HasField("component"):  # it need not be the stress that does work
        return
    strains, slack = np.array(wanted.strain), wanted.tolerance * np.abs(wanted.stress).max()
    asked = _work(strains, np.array(wanted.stress) - np.sign(strains) * slack)
    most = fraction * _work(strains, np.array(_solid(model, wanted).stress))
    if (asked > most).any() and (most > 0).all():
        worst = (asked / most).argmax()
        yield (
            f"up to a strain of {strains[worst]:g} its curve stores "
            f"{_work(strains, np.array(wanted.stress))[worst]:.3g} mJ/mm³, and the energy bound, "
            f"which is that share of the solid's, is {most[worst]:.3g}"
        )


def _work(strains: Floats, stresses: Floats) -> Floats:
    return np.cumsum(np.diff(strains, prepend=0) * (stresses + np.append(0, stresses[:-1])) / 2)


def _stiffness(model: RemoteModel, wanted: Objective, fraction: float) -> Iterator[str]:
    solid, asked = voigt.square(_solid(model, wanted).stiffness), voigt.square(wanted.stiffness)
    least, size = 1 - wanted.tolerance, 3 if model.task.is_3d else 2
    bounds = hashin_shtrikman(*voigt.moduli(solid), fraction, size)
    for name, value, bound in zip(("bulk", "mean shear"), voigt.moduli(asked), bounds, strict=True):
        if least * value > bound:
            yield (
                f"its {name} modulus is {value:.3g} MPa, and the Hashin-Shtrikman bound is "
                f"{bound:.3g}"
            )
    young, most = (voigt.young(one, voigt.directions(size)) for one in (asked, solid))
    if least * young.max() > fraction * most[0]:
        yield (
            f"its Young's modulus reaches {young.max():.3g} MPa, and the Voigt bound, which is "
            f"that of straight struts, is {fraction * most[0]:.3g}"
        )


def _area(model: RemoteModel, wanted: Objective, _: float) -> Iterator[str]:
    """Only a cell's width is all of its area's, and only a thick block cannot grow thicker."""
    spec, strains = model.spec, np.array(wanted.strain)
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
        if spec.domain == "cell"
        and one.kind == "poisson"
        and abs(one.strain[0]) <= _SMALL_STRAIN
        and not one.direction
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


def _solid(model: RemoteModel, wanted: Objective) -> Responses:
    """The response of the same specimen or cell with no pores."""
    spec, count = model.spec, _DIVISIONS
    if spec.space_group:
        return _solid_3d(model, wanted)
    extents, corner = specs.extents_mm(spec), np.arange(count * (count + 1))
    points = np.indices((count + 1, count + 1)).reshape(2, -1).T / count * extents
    corner = corner[corner % (count + 1) < count, None, None]
    cells = (corner + np.array([[[0, count + 1, count + 2], [0, count + 2, 1]]])).reshape(-1, 3)
    mesh = Mesh(points=arrays.encode(points), cells=arrays.encode(cells.astype(np.int32)))
    problem = Problem(mesh=mesh, material=spec.material, strain=wanted.strain)
    if spec.domain == "cell":
        lattice, gradient = arrays.encode(np.diag(extents)), wanted.deformation_gradient
        problem.periodicity.CopyFrom(Periodicity(lattice=lattice, deformation_gradient=gradient))
    return call(model.simulation.Solve, SolveRequest(problem=problem, tolerance=1e-4)).responses


def _solid_3d(model: RemoteModel, wanted: Objective) -> Responses:
    paths = np.cumsum([[[0, 0, 0], *steps] for steps in permutations(np.eye(3, dtype=int))], 1)
    cells = (np.indices([3] * 3).reshape(3, -1).T[:, None, None] + paths) @ [16, 4, 1]
    points = np.indices([4] * 3).reshape(3, -1).T / 3
    mesh = Mesh(points=arrays.encode(points), cells=arrays.encode(cells.reshape(-1, 4)))
    cube = Periodicity(
        lattice=arrays.encode(np.eye(3)), deformation_gradient=wanted.deformation_gradient
    )
    problem = Problem(
        mesh=mesh, material=model.spec.material, strain=wanted.strain, periodicity=cube
    )
    return call(model.simulation.Solve, SolveRequest(problem=problem, tolerance=1e-4)).responses
