"""How much a buckling design's response hangs on its perfect shape."""

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.messages import call_each, solved_of
from symcell.optimization.objectives.lab import Solved
from symcell.optimization.verify.ladder import Ladder
from symcell.v1 import arrays, specs
from symcell.v1.simulation_pb2 import SolveRequest

SAMPLES = 3
AMPLITUDE = 0.0025
"""The RMS displacement of the shape, in tiles."""
_MOST_WAVES = 12  # along each side


def imperfect(ladder: Ladder) -> list[list[Solved]]:
    """The second mesh's responses again, for each of a few seeded distortions of it."""
    spec, rung = ladder.lab.spec, ladder.rungs[1]
    points, tile = arrays.decode(rung.mesh.mesh.points), specs.tile_mm(spec)
    periods = (
        arrays.decode(rung.mesh.lattice) if rung.plan.cells else np.diag(specs.extents_mm(spec))
    )
    requests = []
    for seed in range(SAMPLES):
        moved = points + AMPLITUDE * tile * distortion(
            points / tile, periods / tile, seed, not rung.plan.cells
        )
        problems = ladder.lab.problems(rung.mesh, rung.plan.cases, {0: moved})
        requests += [SolveRequest(problem=problem) for problem in problems]
    solved, count = (
        list(map(solved_of, call_each(ladder.lab.simulation.Solve, requests))),
        len(rung.solved),
    )
    return [solved[start : start + count] for start in range(0, len(solved), count)]


def distortion(points: Floats, periods: Floats, seed: int, framed: bool) -> Floats:
    """A random field of unit RMS with these periods, in waves down to a tile long, [points, 2].

    If `framed`, it vanishes on the edges of the first period, which are a specimen's.
    """
    random, along = np.random.default_rng(seed), points @ np.linalg.inv(periods)
    across, down = np.clip(np.linalg.norm(periods, axis=1), 1, _MOST_WAVES).astype(int)
    field = np.zeros_like(points)
    for wave in np.mgrid[: across + 1, -down : down + 1].reshape(2, -1).T:
        if wave.any():  # longer waves are stronger, so that every octave counts alike
            angle = 2 * np.pi * ((along @ wave)[:, None] + random.random(2))
            field += random.normal(size=2) / np.linalg.norm(wave) * np.cos(angle)
    if framed:
        field *= np.sin(np.pi * along).prod(1, keepdims=True)
    return field / np.sqrt((field**2).sum(1).mean())
