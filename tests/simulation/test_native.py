"""The compiled CPU kernels against the JAX ones that define them, and against dense algebra."""

import jax.numpy as jnp
import numpy as np
import pytest
from tests.meshes import problem, reference_mesh, solve
from tests.simulation.patterns import Pattern, assembled, factorise, grid_cells, random_matrices
from tests.solids import brick

from symcell.numerics import memory, sharing
from symcell.numerics.elements import TETRAHEDRON, TRIANGLE
from symcell.simulation.linear.elimination import BORDER, OFFSET, PIVOTS, SLOT, is_large
from symcell.simulation.linear.host import HostSolver
from symcell.simulation.linear.sizes import LIVE_FACTORS, factor_bytes
from symcell.simulation.model import topology
from symcell.simulation.model.materials import PlaneLaw, Solid
from symcell.simulation.terms.elastic import Elastic
from symcell.simulation.terms.native_elastic import NativeElastic
from symcell.simulation.terms.native_polynomial import NativePolynomial
from symcell.v1.spec_pb2 import Material

SOLIDS = {
    "neo_hookean": (NativeElastic, [50, 0.46]),
    "mooney_rivlin": (NativePolynomial, [0.4, 0.15, 0.3]),
    "yeoh": (NativePolynomial, [0.5, -0.02, 0.01, 0.499]),
}


def both(cell_count, plane="strain", model="neo_hookean"):
    points, cells = reference_mesh("holes-7x7")
    mesh = topology.build(TRIANGLE, cells[:cell_count], len(points))
    native, constants = SOLIDS[model]
    solid = Solid(PlaneLaw(model, plane), jnp.array(constants))
    return [kind(mesh, mesh.prolongation @ points, solid) for kind in (native, Elastic)]


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("cell_count", [1, 8, 1027])
@pytest.mark.parametrize("size", [1e-9, 0.03, 0.25])  # the last is beyond the series for ln J
@pytest.mark.parametrize("plane", ["strain", "stress"])
@pytest.mark.parametrize("model", SOLIDS)
def test_the_native_solid_is_the_jax_one(cell_count, size, plane, model):
    native, plain = both(cell_count, plane, model)
    u = size * np.sin(plain.points @ [[1, 2], [-1.5, 1]]).ravel()
    v = np.cos(plain.points @ [[3, -1], [1, 2]]).ravel()
    (energy, forces), expected = native.evaluate(u), plain.evaluate(u)
    assert energy == pytest.approx(expected[0], rel=1e-11 + 1e-15 / size)
    assert_same(forces, expected[1])
    assert_same(native.tangent_times(u, v), plain.tangent_times(u, v))
    for found, wanted in zip(native.forces_vjp(u, v), plain.forces_vjp(u, v), strict=True):
        assert_same(found, wanted)
    for stressed in True, False:
        blocks = native.tangent(u, stressed), plain.tangent(u, stressed)
        assert_same(*(one.matrices for one in blocks))
        assert_same(*(one.times(v) for one in blocks))
    assert_same(native.weights, plain.weights)
    assert_same(*(one.gradients(u)[..., :cell_count] for one in (native, plain)))


@pytest.mark.parametrize("plane", ["strain", "stress"])
@pytest.mark.parametrize("model", SOLIDS)
def test_one_inverted_element_leaves_no_finite_energy(plane, model):
    native, _ = both(100, plane, model)
    u = np.zeros_like(native.points)
    first, second = native.topology.cells[57, :2]
    u[first] = 3 * (native.points[second] - native.points[first])
    assert not np.isfinite(native.evaluate(u.ravel())[0])


def test_large_fronts_give_the_same_bits_on_one_thread_as_on_two(monkeypatch):
    pattern = Pattern(grid_cells(40, 40), clamped=range(5))
    matrices, wanted = random_matrices(pattern), np.cos(np.arange(pattern.unknowns))
    analysed, found = pattern.analysed(HostSolver), []
    assert (
        len(analysed.solver._tree.jobs) > 2 and analysed.solver._tree.fronts[:, PIVOTS].max() > 128
    )
    for cores in 1, 2:
        monkeypatch.setattr(sharing, "cores", lambda cores=cores: cores)
        factor = factorise(analysed, pattern.blocks(matrices))
        found.append(factor.solve(assembled(pattern, matrices) @ wanted))
    np.testing.assert_array_equal(*found)
    np.testing.assert_allclose(found[0], wanted, rtol=0, atol=1e-11)


@pytest.fixture(scope="module")
def block():
    """A body whose large fronts have small and large children, and lie in several jobs."""
    points, cells = brick((1, 1, 1), (5, 5, 14))
    mesh = topology.build(TETRAHEDRON, topology.orient(TETRAHEDRON, points, cells), len(points))
    pattern = Pattern(mesh.cells, clamped=[0], rollers=range(3, 900, 7), dimension=3)
    return pattern, random_matrices(pattern)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_solid_s_loads_give_the_same_bits_together_as_alone(block, count, monkeypatch):
    pattern, matrices = block
    analysed = pattern.analysed(HostSolver)
    fronts, jobs = analysed.solver._tree.fronts, analysed.solver._tree.jobs
    assert sum(is_large(fronts)[np.concatenate(job)].any() for job in jobs) > 2
    wanted = np.random.default_rng(count).normal(size=(count, pattern.unknowns))
    loads = wanted @ assembled(pattern, matrices)
    together = factorise(analysed, pattern.blocks(matrices)).solve(loads)
    assert_same(together, wanted)
    monkeypatch.setattr(sharing, "cores", lambda: 1)
    factor = factorise(analysed, pattern.blocks(matrices))
    np.testing.assert_array_equal(together, [factor.solve(load) for load in loads])


def test_a_solid_s_workspace_is_smaller_than_its_factor(block):
    analysed = block[0].analysed(HostSolver)
    factor = factorise(analysed, block[0].blocks(block[1]))
    assert 8 * analysed.solver._tree.fronts[-1, OFFSET] < factor.nbytes


def test_each_live_factor_reserves_only_what_its_estimate_lacks(block):
    (pattern, matrices), analysed, needs = block, block[0].analysed(HostSolver), []
    token = memory.claim.set(lambda need, _: needs.append(need.nbytes))
    try:
        live = [factorise(analysed, pattern.blocks(matrices)) for _ in range(LIVE_FACTORS + 1)]
        excess = live[0].nbytes - factor_bytes(pattern.unknowns, dimension=3)
        live.clear()
        factorise(analysed, pattern.blocks(matrices))
    finally:
        memory.claim.reset(token)
    assert excess > 0
    assert [(need - needs[0]) / excess for need in needs] == [0, 1, 2, 3, 3, 0]


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e6])
def test_a_bad_pivot_in_a_large_front_gives_no_factor(block, value):
    (pattern, matrices), analysed = block, block[0].analysed(HostSolver)
    tree = analysed.solver._tree
    first = tree.fronts[is_large(tree.fronts) & (tree.fronts[:, BORDER] > 0)][-1, SLOT]
    cell, row = np.argwhere(pattern.table == np.flatnonzero(tree.slots == first))[0]
    (matrices := matrices.copy())[cell, row, row] = value
    assert factorise(analysed, pattern.blocks(matrices)) is None


def test_a_solid_is_condensed_onto_a_large_front(block):
    pattern, matrices = block
    kept = pattern.numbers[1000:1120].ravel()
    condensing = pattern.analysed(lambda sparsity: HostSolver(sparsity, kept))
    assert is_large(condensing.solver._tree.fronts)[-2]
    found = condensing.solver.complement(condensing.values([pattern.blocks(matrices)]))
    factor = factorise(pattern.analysed(HostSolver), pattern.blocks(matrices))
    pushes = np.zeros(pattern.unknowns)
    pushes[kept] = np.cos(kept)
    assert_same(found @ factor.solve(pushes)[kept], pushes[kept])


@pytest.mark.parametrize("seed", range(40))
def test_any_pattern_of_pieces_is_solved_and_condensed(seed):
    random = np.random.default_rng(seed)
    count, size, dimension = random.integers([2, 1, 1], [120, 6, 4])
    cells = np.vstack([np.arange(count).repeat(size), random.integers(count, size=count * size)])
    pattern = Pattern(cells.reshape(-1, size), dimension=dimension)
    matrices = random_matrices(pattern, seed)
    dense, wanted = assembled(pattern, matrices).toarray(), random.normal(size=pattern.unknowns)
    factor = factorise(pattern.analysed(HostSolver), pattern.blocks(matrices))
    assert_same(factor.solve(dense @ wanted), wanted)
    kept = pattern.numbers[random.permutation(count)[: random.integers(1, count + 1)]].ravel()
    condensing = pattern.analysed(lambda sparsity: HostSolver(sparsity, kept))
    found = condensing.solver.complement(condensing.values([pattern.blocks(matrices)]))
    assert_same(found, np.linalg.inv(np.linalg.inv(dense)[np.ix_(kept, kept)]))


def test_a_nearly_incompressible_solid_takes_its_load_steps_whole(client):
    given = problem(*reference_mesh("holes-7x7"), [0.1], material=Material(poisson=0.4999))
    found = solve(client, given)
    assert found.work.cut_backs == 0 and found.work.iterations < 35
    assert found.responses.stress[0] == pytest.approx(1.80461046, rel=1e-7)


@pytest.mark.parametrize(
    ("strain", "most", "stress"), [(0.1, 15, 1.80461046), (-0.1, 50, -1.66621829)]
)
def test_a_nearly_incompressible_solid_is_predicted_well_enough_to_spare_factors(
    client, strain, most, stress
):
    strains, material = np.linspace(0.1, 1, 10) * strain, Material(poisson=0.4999)
    found = solve(client, problem(*reference_mesh("holes-7x7"), strains, material=material))
    assert found.work.factorisations <= most
    assert found.responses.stress[-1] == pytest.approx(stress, rel=1e-7)
