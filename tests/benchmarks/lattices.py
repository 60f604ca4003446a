"""The parts of `make bench` that are in three dimensions."""

import tempfile
from pathlib import Path

import numpy as np
from scripts.gallery import GALLERY
from tests.benchmarks.peers.environments import run_script
from tests.benchmarks.timing import in_units, local, remote, run_design, run_steps, seconds
from tests.meshes import arrays_of, mesh_of

from symcell.client import DesignResult
from symcell.client.files.design import load_design
from symcell.client.files.meshes.write import Model, write_vtu
from symcell.client.homogenized import on_axes
from symcell.v1 import arrays

AUXETIC = GALLERY / "lattice-auxetic"


def meshed(refinement):
    with local() as client:
        return mesh_of(client, load_design(AUXETIC), refinement=refinement)


def homogenisation():
    """A lattice's six load cases at 100,000 unknowns, solved directly, beside NGSolve."""
    mesh = meshed(2.3)
    (points, cells), lattice = arrays_of(mesh), arrays.decode(mesh.lattice)
    with tempfile.TemporaryDirectory() as folder:
        write_vtu(path := Path(folder, "cell.vtu"), Model.of(mesh.mesh, lattice))
        peer = run_script("ngsolve", "ngsolve_solids.py", path)
    with remote("simulation", linear_method="direct") as (client, _):

        def solve(turn, size=1.0):
            """A mesh whose cells are in another order is a new one to the server."""
            moved = size * points, np.roll(cells, turn, 0)
            return client.simulate(*moved, [], lattice=size * lattice).stiffness

        stiffness = solve(0)
        new = np.median([seconds(lambda turn=turn: solve(turn)) for turn in range(1, 6)])
        seen = np.median([seconds(lambda size=size: solve(5, size)) for size in range(2, 7)])
    theirs = np.array(peer["energy"]) / abs(np.linalg.det(lattice))
    print(f"{points.size} unknowns; they differ by {np.abs(theirs - stiffness).max():.0e} MPa")
    print(f"symcell through gRPC: {new:.2f} s for a new mesh, {seen:.2f} s once it is analysed")
    for name in "Pardiso", "its own Cholesky":
        again = peer["assembly"] + peer[name][1]
        first = again + peer[name][0]
        print(
            f"NGSolve with {name}: {first:.2f} s and {again:.2f} s; "
            f"symcell is {first / new:.2f} and {again / seen:.2f} times as fast"
        )


def lattice_steps():
    """Whole design steps of lattices, towards targets that they do not reach in so few."""
    ratio, isotropy = {"kind": "poisson", "target": -0.95}, {"kind": "isotropy", "tolerance": 1e-3}
    jobs = {
        "at small strain": ("Im-3", "orbit", [ratio | {"strain": 0.001}]),
        "at 10% tension": ("I23", "orbit", [ratio | {"strain": 0.1}]),
        "an isotropic ratio": ("Im-3", "rods", [ratio | {"strain": 0.001}, isotropy]),
    }
    with local() as client:
        for name, (group, pattern, objectives) in jobs.items():
            spec = {"space_group": group, "pattern": pattern, "objective": objectives}
            taken, mean = run_steps(client, spec | {"solid_fraction": 0.25}, 16)
            print(
                f"{name}: {in_units(mean)} a step at {np.mean([s.dofs for s in taken]):.0f} "
                f"unknowns; {sum(step.remeshed for step in taken)} of {len(taken)} remeshed",
                flush=True,
            )


def lattice_design():
    """`symcell design lattice-auxetic`, to verified files, with no compiled programs."""
    with tempfile.TemporaryDirectory() as programs:
        taken, peak = run_design("lattice-auxetic", programs)
    print(f"{in_units(taken)}, {peak:.0f} MB")


def independent():
    """The gallery's auxetic lattices as they are exported: Netgen's mesh, and NGSolve's solve."""
    for design in AUXETIC, GALLERY / "lattice-isotropic":
        with local() as client, tempfile.TemporaryDirectory() as folder:
            result = DesignResult.load(design, server=client)
            block = result.export(f"{folder}/a.stl", repeats=1)
            peer = run_script("ngsolve", "ngsolve_solids.py", block)
        ours, theirs = np.reshape(result.verified.stiffness, (6, 6)), np.eye(6)
        theirs[:3, :3] = np.array(peer["energy"]) / 20**3
        for name, matrix in ("symcell", ours), (f"NGSolve, {peer['unknowns']} unknowns", theirs):
            young, poisson, _ = on_axes(matrix)
            print(f"{design.name}, {name}: E = {young.mean():.4f} MPa, ν = {poisson.mean():.4f}")


PARTS = homogenisation, lattice_steps, lattice_design, independent
