"""How much a buckling design's response depends on its perfect shape."""

from itertools import product
from typing import NamedTuple

import numpy as np
import shapely

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.base import Size
from symcell.optimization.problem.model import Solved
from symcell.optimization.problem.plan import Plan
from symcell.optimization.problem.task import lengths_mm
from symcell.optimization.remote import RemoteModel, call_each, solved_of, until_of
from symcell.optimization.verify.changes import furthest
from symcell.v1 import arrays, specs
from symcell.v1.errors import ComputationFailed
from symcell.v1.geometry_pb2 import MappableMesh
from symcell.v1.parts import Part
from symcell.v1.result_pb2 import Change
from symcell.v1.simulation_pb2 import SolveRequest

SAMPLES = 3
AMPLITUDE = 0.0025
"""The RMS displacement of the shape, in tiles."""
_MOST_WAVES = 12  # along each side


class Effect(NamedTuple):
    spreads: dict[int, tuple[Change, Size]]  # by the index of each objective that buckles
    failure: str = ""  # a sentence, if a distorted shape could not be solved


def effect(
    model: RemoteModel, mesh: MappableMesh, plan: Plan, perfect: list[Solved], buckled: list[int]
) -> Effect:
    """Solve a mesh again under a few seeded distortions, for the objectives of these indices."""
    points, tile = arrays.decode(mesh.mesh.points), specs.tile_mm(model.spec)
    periods = arrays.decode(mesh.lattice) if plan.cells else np.diag(lengths_mm(model.spec))
    cases = sorted({plan.criteria[index].case for index in buckled})
    requests, fade = [], _inside(model, points)[:, None] if model.task.is_part else 1
    for seed in range(SAMPLES):
        field = (
            distortion(points / tile, periods / tile, seed, not (plan.cells or model.task.is_part))
            * fade
        )
        for case in cases:
            problem = model.problem(mesh, plan.cases[case], points + AMPLITUDE * tile * field)
            until = until_of(plan.cases[case], exact=True)
            requests.append(SolveRequest(problem=problem, tolerance=model.tolerance, until=until))
    try:
        samples = list(map(solved_of, call_each(model.simulation.Solve, requests)))
    except ComputationFailed as error:
        return Effect({}, f"With imperfections of {AMPLITUDE * tile:.2g} mm, {error}.")
    spreads = {}
    for index in buckled:
        criterion = plan.loaded[index]
        own = perfect[criterion.case].responses
        others = samples[cases.index(criterion.case) :: len(cases)]
        spreads[index] = furthest(criterion, own, [one.responses for one in others])
    return Effect(spreads)


def _inside(model: RemoteModel, points: Floats) -> Floats:
    """A factor that rises smoothly from 0 on a part's outline to 1 about a tile inside it."""
    depth = shapely.distance(shapely.points(points), Part(model.spec).polygon.boundary)
    return np.tanh(2 * depth / model.task.tile_mm)


def distortion(points: Floats, periods: Floats, seed: int, framed: bool) -> Floats:
    """A random field of unit RMS with these periods, in waves down to a tile long.

    If `framed`, it vanishes on the edges of the first period, which are a specimen's.
    """
    random, along = np.random.default_rng(seed), points @ np.linalg.inv(periods)
    across, *others = np.clip(np.linalg.norm(periods, axis=1), 1, _MOST_WAVES).astype(int)
    field, size = np.zeros_like(points), len(periods)
    for wave in np.array(list(product(range(across + 1), *(range(-n, n + 1) for n in others)))):
        if wave.any():  # longer waves are stronger, so that every octave counts alike
            angle = 2 * np.pi * ((along @ wave)[:, None] + random.random(size))
            field += random.normal(size=size) / np.linalg.norm(wave) * np.cos(angle)
    if framed:
        field *= np.sin(np.pi * along).prod(1, keepdims=True)
    return field / np.sqrt((field**2).sum(1).mean())
