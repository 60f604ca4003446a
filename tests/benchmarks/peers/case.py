"""The benchmark case, and the load stepping that drives every peer.

This runs inside each peer's own environment, so it imports nothing of symcell.
"""

import argparse
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import meshio
import numpy as np

YOUNG, POISSON = 50.0, 0.46
MU = YOUNG / (2 * (1 + POISSON))
LAMBDA = YOUNG * POISSON / ((1 + POISSON) * (1 - 2 * POISSON))
STRAIN, INCREMENTS = 0.1, 10
TOLERANCE = 1e-7
"""On the norm of the free forces, relative to the norm of the reactions."""

THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()

MAX_ITERATIONS = 30
# When to factorise again. These gave the least work for NGSolve in a sweep on holes-7x7.vtu.
POOR_PREDICTION = 1e-4
SLOW_CONTRACTION = 0.5


class Model(Protocol):
    """A peer's assembly and linear solver. Vectors are in the peer's own numbering."""

    version: str
    settings: str
    free: np.ndarray
    """[unknowns], true where the displacement is not prescribed."""
    lift: np.ndarray
    """[unknowns], a unit vertical displacement of the top."""

    def forces(self, displacement: np.ndarray) -> np.ndarray:
        """The internal forces."""

    def factorise(self, displacement: np.ndarray) -> None:
        """Assemble and factorise the tangent."""

    def tangent_times(self, vector: np.ndarray) -> np.ndarray:
        """The product with the last tangent, prescribed columns included."""

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        """Solve on the free unknowns with the last factor; the others are zero."""


Builder = Callable[[np.ndarray, np.ndarray], Model]
"""Makes a model from points [nodes, 2] and cells [elements, 6]."""


def grips(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the bottom and top nodes."""
    y = points[:, 1]
    margin = 1e-8 * np.ptp(y)
    return y < y.min() + margin, y > y.max() - margin


def nodal_supports(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`free` and `lift` for a peer that numbers node n's unknowns 2n and 2n + 1."""
    bottom, top = grips(points)
    return np.repeat(~(bottom | top), 2), np.outer(top, [0.0, 1.0]).ravel()


def extrapolate(states: list[np.ndarray]) -> np.ndarray:
    """The next value of the polynomial through equally spaced states."""
    differences, value = np.array(states), 0.0
    while len(differences):
        value = value + differences[-1]
        differences = np.diff(differences, axis=0)
    return value


def pull(model: Model, width: float, height: float, tuned: bool) -> list[float]:
    """The nominal stress in MPa at each increment, from zero displacement."""
    step = model.lift * height * STRAIN / INCREMENTS
    states, stresses = [np.zeros_like(step)], []
    model.factorise(states[0])
    for _ in range(INCREMENTS):
        if not tuned or len(states) == 1:
            displacement = states[-1] + step - model.solve(model.tangent_times(step))
        else:
            displacement = extrapolate(states)
        previous = np.inf
        for iteration in range(MAX_ITERATIONS):
            forces = model.forces(displacement)
            # Sums of squares, since a threaded BLAS norm would fight the peer's own threads.
            error = np.sqrt(np.sum(forces[model.free] ** 2) / np.sum(forces[~model.free] ** 2))
            if error <= TOLERANCE:
                break
            stale = error > (SLOW_CONTRACTION * previous if iteration else POOR_PREDICTION)
            if not tuned or stale:
                model.factorise(displacement)
            displacement = displacement - model.solve(forces)
            previous = error
        else:
            raise RuntimeError(f"increment {len(states)} did not converge: residual {error:.1e}")
        states.append(displacement)
        stresses.append(float(np.sum(forces * model.lift) / width))
    return stresses


def main(best: Builder, plain: Builder | None = None) -> None:
    """Time the `best` model, or with --plain the `plain` one, if the peer has another."""
    parser = argparse.ArgumentParser()
    parser.add_argument("mesh", type=Path)
    parser.add_argument("result", type=Path, help="the JSON file to write")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--plain", action="store_true")
    options = parser.parse_args()

    mesh = meshio.read(options.mesh)
    points, cells = np.ascontiguousarray(mesh.points[:, :2]), mesh.cells_dict["triangle6"]
    model = (plain if plain and options.plain else best)(points, cells)
    # The first pass compiles, and orders the matrix: it is set-up, and is not timed.
    stress = pull(model, *np.ptp(points, axis=0), not options.plain)
    seconds = []
    for _ in range(options.repeats):
        start = time.perf_counter()
        stress = pull(model, *np.ptp(points, axis=0), not options.plain)
        seconds.append(time.perf_counter() - start)
    stepping = (
        "tangent predictor, full Newton"
        if options.plain
        else "extrapolated predictor, factor kept while it converges fast"
    )
    settings = f"{model.settings}; {stepping}"
    result = {"version": model.version, "settings": settings, "seconds": seconds, "stress": stress}
    options.result.write_text(json.dumps(result))
