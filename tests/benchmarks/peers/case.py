"""The benchmark case, and the load stepping that drives every peer.

This runs inside each peer's own environment, so it imports nothing of symcell.
"""

import argparse
import json
import os
import time
from collections.abc import Callable
from functools import partial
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
# Through buckling.
MAX_ROUNDS, STEPS_TO_A_FACTOR, PUSH = 100, 12, 1e-3


class Indefinite(Exception):
    """A tangent that is not positive definite. The last factor is lost."""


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


def crush(model: Model, width: float, height: float) -> list[float]:
    """As `pull`, in compression. Newton's method fails where the body buckles, so this is L-BFGS on
    the last positive definite factor, with a push off any equilibrium that is not stable."""
    step, random = -model.lift * height * STRAIN / INCREMENTS, np.random.default_rng(0)
    states, stresses = [np.zeros_like(step)], []
    model.factorise(factored := states[0])
    displacement = step - model.solve(model.tangent_times(step))
    for _ in range(INCREMENTS):
        for _ in range(MAX_ROUNDS):
            displacement, forces, converged = descend(model, displacement)
            try:
                model.factorise(displacement)
            except Indefinite:
                model.factorise(factored)
                if converged:
                    push = model.solve(model.solve(random.normal(size=len(step))))
                    displacement = displacement + PUSH * height * push / np.abs(push).max()
                continue
            factored = displacement
            if converged:
                break
        else:
            raise RuntimeError(f"increment {len(states)} found no stable equilibrium")
        states.append(displacement)
        stresses.append(float(np.sum(forces * model.lift) / width))
        displacement = extrapolate(states[-2:])
    return stresses


def descend(model: Model, displacement: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """A few steps, each to about where the energy's slope along it vanishes."""
    forces, memory = model.forces(displacement), []
    for _ in range(STEPS_TO_A_FACTOR):
        if np.sum(forces[model.free] ** 2) <= TOLERANCE**2 * np.sum(forces[~model.free] ** 2):
            return displacement, forces, True
        force, shares = -forces, []
        for moved, change in memory[::-1]:
            shares.append(np.sum(moved * force) / np.sum(moved * change))
            force = force - shares[-1] * change
        direction = model.solve(force)
        for (moved, change), share in zip(memory, shares[::-1], strict=True):
            direction += (share - np.sum(change * direction) / np.sum(moved * change)) * moved
        slope, low, high, length = np.sum(forces * direction), 0.0, np.inf, 1.0
        for _ in range(MAX_ITERATIONS):
            trial = model.forces(displacement + (moved := length * direction))
            if abs(left := np.sum(trial * direction) / slope) < 0.9:
                break
            low, high = (length, high) if left > 0 else (low, length)
            length = min(4 * low, (low + high) / 2) or high / 2
        memory.append((moved, trial - forces))
        displacement, forces = displacement + moved, trial
    return displacement, forces, False


def main(best: Builder, plain: Builder | None = None) -> None:
    """Time the `best` model, or with --plain the `plain` one, if the peer has another."""
    parser = argparse.ArgumentParser()
    parser.add_argument("mesh", type=Path)
    parser.add_argument("result", type=Path, help="the JSON file to write")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--plain", action="store_true")
    parser.add_argument("--buckling", action="store_true", help="compress, with the best model")
    options = parser.parse_args()

    mesh = meshio.read(options.mesh)
    points, cells = np.ascontiguousarray(mesh.points[:, :2]), mesh.cells_dict["triangle6"]
    model = (plain if plain and options.plain else best)(points, cells)
    # The first pass compiles, and orders the matrix: it is set-up, and is not timed.
    load = crush if options.buckling else partial(pull, tuned=not options.plain)
    stress = load(model, *np.ptp(points, axis=0))
    seconds = []
    for _ in range(options.repeats):
        start = time.perf_counter()
        stress = load(model, *np.ptp(points, axis=0))
        seconds.append(time.perf_counter() - start)
    stepping = (
        "tangent predictor, full Newton"
        if options.plain
        else "extrapolated predictor, factor kept while it converges fast"
    )
    settings = f"{model.settings}; {'L-BFGS' if options.buckling else stepping}"
    result = {"version": model.version, "settings": settings, "seconds": seconds, "stress": stress}
    options.result.write_text(json.dumps(result))
