"""The figures in docs/operations.md: `python -m tests.benchmarks.linear_solvers [CASE ...]`."""

import statistics
import sys
import time
from functools import partial
from pathlib import Path

import meshio
import numpy as np
from tests.simulation.patterns import Pattern, assembled, factorise, grid_cells, random_matrices

from symcell.serving import jax_runtime
from symcell.serving.settings import Settings
from symcell.simulation.linear.device import DeviceSolver, estimate
from symcell.simulation.linear.host import HostSolver


def holes():
    return meshio.read(Path(__file__).parents[1] / "data/holes-7x7.vtu").cells_dict["triangle6"]


def lattice():
    """7 x 7 square pores, 53% solid."""
    pore = abs(np.arange(7 * 35) % 35 - 16.5) < 12
    return grid_cells(len(pore), len(pore))[np.repeat(~np.outer(pore, pore).ravel(), 2)]


CASES = {"holes": holes, "lattice": lattice, "solid": lambda: grid_cells(176, 176)}


def timed(function, *arguments, repeats=1):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - start)
    return result, statistics.median(seconds)


def measure(name):
    pattern = Pattern(CASES[name]())
    matrices = random_matrices(pattern)
    chunks, right_side = pattern.blocks(matrices), assembled(pattern, matrices).sum(axis=1)
    (cost, seconds), _ = pattern.measured(partial(timed, estimate), HostSolver)
    print(f"{name}, {pattern.unknowns} unknowns: {cost} in {seconds:.2f} s")
    for make in (DeviceSolver, HostSolver):
        _, first = timed(pattern.analysed, make)
        solver, again = timed(pattern.analysed, make)
        factor, factorising = timed(factorise, solver, chunks, repeats=3)
        solution, solve = timed(factor.solve, right_side, repeats=5)
        np.testing.assert_allclose(solution, 1, rtol=1e-10)
        print(
            f"  {make.__name__}: first mesh {first:.2f} s, next mesh {again:.2f} s, "
            f"factorise {1e3 * factorising:.0f} ms, solve {1e3 * solve:.1f} ms"
        )


if __name__ == "__main__":
    print(jax_runtime.start(Settings.local()).device_kind)
    for case in sys.argv[1:] or CASES:
        measure(case)
