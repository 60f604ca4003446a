"""One contract for every linear solver, and what the device solver promises beyond it."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import meshio
import numpy as np
import pytest
import scipy.linalg
from tests.simulation.patterns import Pattern, assembled, factorise, grid_cells, random_matrices
from threadpoolctl import threadpool_limits

from symcell.serving.jax_runtime import COMPILATIONS
from symcell.simulation.linear import assembly, device, dissection, front_kernels, front_plan
from symcell.simulation.linear.assembly import LinearSystem
from symcell.simulation.linear.device import DeviceSolver, estimate
from symcell.simulation.linear.host import HostSolver
from symcell.simulation.linear.interface import ROUGH
from symcell.simulation.linear.stencil import Stencil

DATA = Path(__file__).parents[1] / "data"


def perforated():
    cells = meshio.read(DATA / "skewed-3x3.vtu").cells_dict["triangle6"]
    return Pattern(cells, clamped=range(40))


def shuffled():
    cells = grid_cells(9, 7)
    random = np.random.default_rng(0)
    return Pattern(random.permutation(random.permutation(cells.max() + 1)[cells]))


PATTERNS = {
    "one element": lambda: Pattern(grid_cells(1, 1)[:1]),
    "one free node": lambda: Pattern(grid_cells(4, 4), clamped=range(80)),
    "perforated": perforated,
    "shuffled": shuffled,
    "two chunks": lambda: Pattern(grid_cells(260, 2), clamped=range(700)),
    "two pieces": lambda: Pattern(np.vstack([grid_cells(5, 5), 200 + grid_cells(3, 6)])),
    "rollers": lambda: Pattern(grid_cells(5, 4), clamped=[0], rollers=range(3, 90, 4)),
    "three components": lambda: Pattern(grid_cells(4, 3), rollers=[2, 7], dimension=3),
    "periodic": lambda: Pattern(grid_cells(6, 6, periodic=True), clamped=[0]),
    "unknowns named twice": lambda: Pattern(grid_cells(1, 20, periodic=True)),
    "unknowns named thrice": lambda: Pattern(grid_cells(1, 1, periodic=True)),
}


@pytest.fixture(scope="module", autouse=True)
def one_blas_thread():
    with threadpool_limits(1, user_api="blas"):
        yield


@pytest.fixture(params=[HostSolver, DeviceSolver])
def make_solver(request):
    return request.param


@pytest.fixture(scope="module")
def pattern():
    return Pattern(grid_cells(8, 8), clamped=range(17))


def assert_solves(factor, matrix, shift=0.0, seed=0):
    solution = np.random.default_rng(seed).normal(size=matrix.shape[0])
    found = factor.solve(matrix @ solution + shift * solution)
    assert isinstance(found, np.ndarray) and found.dtype == np.float64
    np.testing.assert_allclose(found, solution, rtol=0, atol=1e-11)


@pytest.mark.parametrize("name", PATTERNS)
def test_solves_the_assembled_system(make_solver, name):
    pattern = PATTERNS[name]()
    solver, matrices = pattern.analysed(make_solver), random_matrices(pattern)
    for shift in (0.0, 3.0):
        factor = factorise(solver, pattern.blocks(matrices), shift)
        assert_solves(factor, assembled(pattern, matrices), shift)
        assert factor.nbytes >= 8 * pattern.unknowns


def test_several_right_sides_are_solved_at_once(make_solver, pattern):
    matrices = random_matrices(pattern)
    solutions = np.random.default_rng(0).normal(size=(3, pattern.unknowns))
    factor = factorise(pattern.analysed(make_solver), pattern.blocks(matrices))
    found = factor.solve(solutions @ assembled(pattern, matrices))
    np.testing.assert_allclose(found, solutions, rtol=0, atol=1e-11)


def test_a_rough_solve_is_close_and_symmetric(make_solver, pattern):
    factor = factorise(pattern.analysed(make_solver), pattern.blocks(random_matrices(pattern)))
    given = np.random.default_rng(0).normal(size=(2, pattern.unknowns))
    rough, exact = factor.solve(given, ROUGH), factor.solve(given)
    np.testing.assert_allclose(rough, exact, rtol=0, atol=1e-6 * np.abs(exact).max())
    assert rough[0] @ given[1] == pytest.approx(rough[1] @ given[0], rel=1e-11)


def test_terms_of_different_stencils_are_summed(make_solver):
    cells = grid_cells(6, 5)
    solid = Pattern(cells, clamped=range(11))
    springs = Pattern(np.random.default_rng(0).permutation(cells.max() + 1)[:140].reshape(-1, 2))
    springs.stencil = Stencil(springs.stencil.components[0, ::2, :70].T // 2, 2, cells.max() + 1)
    springs.table = np.where(
        springs.table < 0, -1, solid.numbers.take(springs.stencil.components[0].T)
    )
    springs.unknowns = solid.unknowns
    parts = [(one, random_matrices(one)) for one in (solid, springs)]
    tangent = [one.blocks(matrices) for one, matrices in parts]
    system = LinearSystem(solid.numbers, make_solver)
    assert_solves(system.factorise(tangent[:1], 0), assembled(*parts[0]))
    assert_solves(system.factorise(tangent, 0), assembled(*parts[0]) + assembled(*parts[1]))
    analysed = system.assembly
    assert system.factorise(tangent, 1) and system.assembly is analysed


def test_definiteness_turns_at_the_lowest_eigenvalue(make_solver, pattern):
    solver, matrices = pattern.analysed(make_solver), random_matrices(pattern) - 4 * np.eye(12)
    lowest = scipy.linalg.eigvalsh(assembled(pattern, matrices).toarray())[0]
    assert lowest < 0
    assert factorise(solver, pattern.blocks(matrices)) is None
    assert factorise(solver, pattern.blocks(matrices), -lowest - 1e-8) is None
    assert factorise(solver, pattern.blocks(matrices), -lowest + 1e-8) is not None


def test_a_nearly_singular_matrix_is_solved_stably_and_refused_beyond(make_solver):
    """As at a buckling load, the soft mode spans the mesh, so only the last pivot shows it."""
    pattern = Pattern(grid_cells(8, 8))
    centring = np.eye(12) - 1 / 12
    solver, matrices = pattern.analysed(make_solver), centring @ random_matrices(pattern) @ centring
    assert factorise(solver, pattern.blocks(matrices), -1e-9) is None
    right_side = np.random.default_rng(0).normal(size=pattern.unknowns)
    solution = factorise(solver, pattern.blocks(matrices), 1e-9).solve(right_side)
    matrix = assembled(pattern, matrices)
    residual = matrix @ solution + 1e-9 * solution - right_side
    assert abs(residual).max() < 1e-14 * abs(matrix).max() * abs(solution).max()


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("entry", [(4, 4), (7, 2)])
def test_a_matrix_that_is_not_finite_is_not_definite(make_solver, pattern, value, entry):
    matrices = random_matrices(pattern)
    matrices[37][entry] = value
    assert factorise(pattern.analysed(make_solver), pattern.blocks(matrices)) is None


def test_a_zero_matrix_is_not_definite(make_solver, pattern):
    assert (
        factorise(pattern.analysed(make_solver), pattern.blocks(0 * random_matrices(pattern)))
        is None
    )


def test_padding_and_prescribed_entries_are_ignored(make_solver, pattern):
    matrices = random_matrices(pattern)
    absent = pattern.table < 0
    matrices[absent[:, :, None] | absent[:, None, :]] = np.nan
    assert_solves(
        factorise(pattern.analysed(make_solver), pattern.blocks(matrices)),
        assembled(pattern, matrices),
    )


def test_a_factor_outlives_later_ones_and_a_failure(make_solver, pattern):
    solver = pattern.analysed(make_solver)
    first, second = random_matrices(pattern, 1), random_matrices(pattern, 2)
    kept = factorise(solver, pattern.blocks(first))
    assert factorise(solver, pattern.blocks(-first)) is None
    assert_solves(factorise(solver, pattern.blocks(second)), assembled(pattern, second))
    assert_solves(kept, assembled(pattern, first))


def test_arguments_and_earlier_solutions_are_left_alone(make_solver, pattern):
    matrices = random_matrices(pattern)
    chunks, right_side = pattern.blocks(matrices), np.ones(pattern.unknowns)
    factor = factorise(pattern.analysed(make_solver), chunks, 1.0)
    solution = factor.solve(right_side)
    np.testing.assert_allclose(factor.solve(2 * right_side), 2 * solution, atol=1e-14)
    np.testing.assert_array_equal(right_side, 1.0)
    np.testing.assert_array_equal(chunks.matrices, pattern.blocks(matrices).matrices)
    assert solution.flags.writeable


def test_threads_share_a_solver_and_a_factor(make_solver, pattern):
    solver, common = pattern.analysed(make_solver), random_matrices(pattern)
    shared = factorise(solver, pattern.blocks(common))

    def work(seed):
        matrices = random_matrices(pattern, seed)
        assert_solves(factorise(solver, pattern.blocks(matrices)), assembled(pattern, matrices))
        assert_solves(shared, assembled(pattern, common), seed=seed)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(12)))


def test_the_estimate_is_what_the_device_solver_holds():
    pattern = perforated()
    arrays = len(jax.live_arrays())
    cost, _ = pattern.measured(estimate, HostSolver)
    assert len(jax.live_arrays()) <= arrays
    analysed = pattern.analysed(DeviceSolver)
    assert cost.index_bytes == analysed.solver.nbytes
    assert cost.factor_bytes == factorise(analysed, pattern.blocks(random_matrices(pattern))).nbytes


def test_the_device_solver_scales_as_nested_dissection():
    """n log n memory and n^1.5 work, where a band would take n^1.5 and n²."""
    small, large = (Pattern(grid_cells(n, n)).measured(estimate, HostSolver)[0] for n in (22, 88))
    assert large.factor_bytes < 16**1.25 * small.factor_bytes
    assert large.factorise_operations < 16**1.65 * small.factorise_operations
    assert large.batches < 2.5 * small.batches


def test_a_remesh_compiles_nothing_and_leaves_nothing(monkeypatch):
    def solve(cells):
        pattern = Pattern(cells)
        matrices = random_matrices(pattern)
        factor = factorise(pattern.analysed(DeviceSolver), pattern.blocks(matrices))
        assert_solves(factor, assembled(pattern, matrices))

    monkeypatch.setattr(device, "_known", [])
    solve(grid_cells(16, 16))
    compilations, arrays = COMPILATIONS._value.get(), len(jax.live_arrays())
    assert compilations > 0
    # From 16% fewer unknowns to 18% more, across a doubling of the number of leaves.
    for shape in [(17, 16), (17, 18), (15, 16), (10, 21), (40, 6)]:
        solve(grid_cells(*shape))
    assert COMPILATIONS._value.get() == compilations
    assert len(jax.live_arrays()) <= arrays


def test_the_device_solver_fetches_only_a_flag_and_a_vector(pattern, monkeypatch):
    fetched, fetch = [], jax.device_get
    monkeypatch.setattr(jax, "device_get", lambda x: fetched.append(x.shape) or fetch(x))
    solver, chunks = pattern.analysed(DeviceSolver), pattern.blocks(random_matrices(pattern))
    with jax.transfer_guard("disallow"):
        factorise(solver, chunks).solve(np.ones(pattern.unknowns))
    assert [len(shape) for shape in fetched] == [0, 1]


def host_calls(function, arguments, platform="cuda"):
    """What in a function, lowered for `platform`, would run on the host. Callbacks raise."""
    module = function.trace(*arguments).lower(lowering_platforms=(platform,)).as_text()
    targets = re.findall(r"custom_call @([\w.]+)", module)
    transfers = re.findall(r"stablehlo\.(send|recv|infeed|outfeed)\b", module)
    return [name for name in targets if not name.startswith(("cusolver_", "cublas_"))] + transfers


@pytest.mark.parametrize("size", [16, 1536])
def test_every_kernel_lowers_for_cuda_without_the_host(size):
    arguments = front_kernels.Kernels(393_216, 96 * 393_216, 256 * 393_216).arguments(size)
    unknowns, batches, count = (jax.ShapeDtypeStruct(s, np.int32) for s in [(10**7,), (99, 3), ()])
    panels = front_kernels.Panels(arguments[1], unknowns, batches, count, (16, size), 393_216)
    signatures = {
        front_kernels.eliminate: arguments,
        front_kernels.substitute: (panels, jax.ShapeDtypeStruct((393_216,), float)),
    }
    entries = [jax.ShapeDtypeStruct((78 * 1024,), kind) for kind in (float, np.int32, np.int8)]
    signatures[front_kernels.zeros] = (96 * 393_216,)
    signatures[front_kernels.add_chunk] = (signatures[front_kernels.eliminate][0], *entries)
    modules = (assembly, device, dissection, front_kernels, front_plan)
    members = [member for module in modules for member in vars(module).values()]
    assert {each for each in members if isinstance(each, jax.stages.Wrapped)} == set(signatures)
    for kernel, arguments in signatures.items():
        assert host_calls(kernel, arguments) == []


def test_the_lowering_check_finds_host_work():
    @jax.jit
    def on_the_host(matrix):
        return jax.pure_callback(np.linalg.cholesky, matrix, matrix)

    # The first refusal comes where there is no GPU, and the second where there is one.
    with pytest.raises((ValueError, NotImplementedError), match=r"backend cpu|host_callbacks"):
        host_calls(on_the_host, [np.eye(2)])
    arguments = front_kernels.Kernels(2048, 96 * 2048, 128 * 2048).arguments(16)
    assert any("lapack" in name for name in host_calls(front_kernels.eliminate, arguments, "cpu"))


def test_the_cpu_makes_no_batched_lapack_call():
    """Concurrent ones deadlock in jaxlib 0.10, which a threaded test could only show by hanging."""
    arguments = front_kernels.Kernels(32_768, 96 * 32_768, 128 * 32_768).arguments(48)
    module = jax.export.export(front_kernels.eliminate, platforms=["cpu"])(*arguments).mlir_module()
    calls = [line for line in module.splitlines() if "custom_call @lapack" in line]
    assert len(calls) == 2
    assert not any(re.search(r"tensor<\d+x48x48xf64>", call) for call in calls)
