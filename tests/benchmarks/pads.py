"""The solve and the gradients of a design step on some pads, from rest and continued.

python -m tests.benchmarks.pads [NAME ...] [--against ADDRESS]

Each pad changes its shape a few times, by as much as a run's steps do. ADDRESS is that of another
release's simulation service, which is timed on the same steps, from rest. One that
knows no sliding top plate takes it as clamped.
"""

import argparse
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import numpy as np
from tests.benchmarks.timing import local
from tests.meshes import arrays_of, mesh_of, problem, random_design, solve

from symcell.client import Client, Credentials
from symcell.client.files.design import load_design
from symcell.v1 import arrays, specs
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.geometry_pb2 import MapRequest
from symcell.v1.spec_pb2 import Design

JOBS = Path(__file__).parent / "jobs"
RELEASED = Path(__file__).parents[1] / "release" / "0.1.0-d0b08ac" / "designs"
PADS = {
    "cushion": (np.arange(10, 56) / 100, {}),
    "cushion-pad": (np.arange(10, 51) / 100, {}),
    "own-cushion": (np.arange(2, 11) / 20, {"group": "p4g", "solid_fraction": 0.25}),
    "drop-pad": (
        np.arange(1, 16) * 0.03,
        {"group": "p6m", "solid_fraction": 0.3, "top": "sliding"},
    ),
    "snap": (np.arange(1, 5) / 20, {"group": "p2", "solid_fraction": 0.35}),
    "bumper": (np.array([0.075, 0.15, 0.2, 0.25]), {"group": "p4", "solid_fraction": 0.6}),
}
"""Each one's strains, and the keys that choose a pattern for a job. The rest are stored designs."""
MOVES = 0.02, 0.01, 0.005, 0.002  # the furthest that a node moves in each step, in tiles
GRADIENTS, TOLERANCE = 8, 1e-5


def problems_of(client, name):
    """A pad's first shape, and those that follow it on the same cells."""
    strains, keys = PADS[name]
    if keys:
        job = tomllib.loads((JOBS / f"{name}.toml").read_text())
        design = random_design(client, 0.05, **job | keys | {"solid_fraction_range": []})
    else:
        design = load_design(RELEASED / f"{name}.json")
    spec, random = specs.resolve(design.spec), np.random.default_rng(0)
    mesh = mesh_of(client, design, cells=2 * (spec.domain == "cell"), refinement=1.8 if keys else 1)
    (points, cells), theta = arrays_of(mesh), np.array(design.theta)
    lattice = arrays.decode(mesh.lattice) if mesh.cells else None

    def mapped(weights):
        request = MapRequest(design=Design(spec=design.spec, theta=weights), mesh=mesh)
        return arrays.decode(client.geometry.Map(request).points)

    shapes = [points]
    for move in MOVES:
        way = 1e-3 * random.normal(size=len(theta))
        theta += way * move * specs.tile_mm(spec) / np.abs(mapped(theta + way) - shapes[-1]).max()
        shapes.append(mapped(theta))
    fields = {"material": spec.material, "contact": True, "top": keys.get("top")}
    return [problem(shape, cells, -strains, lattice, **fields) for shape in shapes]


def step(client, posed, **guess):
    """A solve, and gradients of its stresses. `guess` has the fields that continue it."""
    reply = solve(client, posed, tolerance=TOLERANCE, return_state=True, **guess)
    requests = [
        pb.SolveVjpRequest(problem=posed, state=reply.state, cotangent={"stress": weights})
        for weights in np.random.default_rng(0).normal(size=(GRADIENTS, len(posed.strain)))
    ]
    with ThreadPoolExecutor(GRADIENTS) as threads:
        list(threads.map(client.simulation.SolveVjp, requests))
    return reply


def timed(client, problems, continued):
    """The mean seconds of the steps after the first, and their stresses."""
    replies, total = [step(client, problems[0])], 0
    for old, posed in pairwise(problems):
        guess = {"warm_start": replies[-1].state, "warm_points": old.mesh.points, "continued": True}
        started = time.perf_counter()
        replies.append(step(client, posed, **(guess if continued else {})))
        total += time.perf_counter() - started
    return total / len(MOVES), np.array([reply.responses.stress for reply in replies[1:]])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PADS))
    parser.add_argument("--against", metavar="ADDRESS")
    given = parser.parse_args()
    with local() as client, ExitStack() as stack:
        other = given.against and Client(given.against, credentials=Credentials())
        other = other and stack.enter_context(other)
        for name in given.names:
            problems = problems_of(client, name)
            (slow, exact), (fast, stress) = (timed(client, problems, on) for on in (False, True))
            same = np.isclose(stress, exact, rtol=1e-2, atol=0)
            against = f", {timed(other, problems, False)[0]:.2f} s in the other" if other else ""
            unknowns, worst = 2 * problems[0].mesh.points.shape[0], np.abs(stress / exact - 1).max()
            print(
                f"{name}, {unknowns:,} unknowns: {fast:.2f} s continued, {slow:.2f} s from rest"
                f"{against}; {same.mean():.0%} of the stresses are the same to 1%, and none "
                f"differs by more than {worst:.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
