"""Sets what a verification says of a sheet beside a fine solid of ten-node tetrahedra.

    python -m tests.benchmarks.sheets buckling     # the plate's critical strain
    python -m tests.benchmarks.sheets thickness    # the responses, from thin to thick

Each exits with 1 if the two disagree by more than they may.
"""

import sys
from contextlib import contextmanager
from pathlib import Path

import click
import numpy as np
from tests.meshes import arrays_of, mesh_of, problem, solve
from tests.solids import solid_critical_strain

from symcell.cli.connection import load_services
from symcell.client import Client, Credentials
from symcell.client.files.design import load_design
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.v1 import specs

ROOT = Path(__file__).parents[2]
BUCKLING = {
    "tests/data/designs/thin-patch": (2.4, 4),
    "docs/gallery/auxetic-p4": (1, 3),
    "docs/gallery/auxetic-p6": (1, 3),
    "docs/gallery/shrinking-p4": (2, 6),
}
THICKNESS = {"docs/gallery/auxetic-p4": (2.4, 5, 20, 40), "docs/gallery/linear-0.7": (10,)}


@contextmanager
def connected():
    services = load_services(["geometry", "simulation", "optimization"])
    with (
        running(services, Settings.local(database=":memory:")) as address,
        Client(address, credentials=Credentials()) as client,
    ):
        yield client


def sheets(table):
    for folder, thicknesses in table.items():
        for thickness in thicknesses:
            design = load_design(ROOT / folder)
            design.spec.CopyFrom(specs.as_sheet(design.spec, thickness))
            yield f"{Path(folder).name}, {thickness:g} mm", design


@click.group()
def main():
    pass


@main.command()
def buckling():
    """The solid has two layers on each side of its mid-plane, on a mesh refined 1.5 times."""
    worst = 0
    with connected() as client:
        for name, design in sheets(BUCKLING):
            plate = client.verify(design).result.verified.out_of_plane.strain
            mesh = arrays_of(mesh_of(client, design, refinement=1.5))
            posed = problem(*mesh, [plate], material=design.spec.material)
            solid = solid_critical_strain(posed, design.spec.thickness_mm, layers=2)
            worst = max(worst, abs(plate / solid - 1))
            print(f"{name}: plate {plate:.4g}, solid {solid:.4g}, {plate / solid - 1:+.1%}")
    sys.exit(worst > 0.1)


@main.command()
def thickness():
    """The solid has three layers on each side of its mid-plane, on the third verification mesh."""
    covered = []
    with connected() as client:
        for name, design in sheets(THICKNESS):
            design.spec.held_flat, wanted = True, design.spec.objective[0]
            wanted.tolerance = 0.1  # so that no further mesh is added
            outcome = client.verify(design)
            found, layers = outcome.result.verified.objectives[0], 3
            posed = problem(*arrays_of(outcome), wanted.strain[-1:], material=design.spec.material)
            extrusion = {"thickness": design.spec.thickness_mm, "layers": layers}
            fine = solve(client, posed, extrusion=extrusion).extruded
            stress, ratio = found.stress[-1] / fine.solid.stress[0] - 1, fine.solid.poisson[0]
            off = abs(found.poisson[-1] - ratio) if wanted.kind == "poisson" else abs(stress)
            covered.append(off <= found.mesh_error)
            print(
                f"{name}: {found.stress[-1]:.4f} MPa and {found.poisson[-1]:.4f}, mesh error "
                f"{found.mesh_error:.4f}; solid of {fine.dofs:,} unknowns: "
                f"{fine.solid.stress[0]:.4f} and {ratio:.4f}; plane {design.spec.material.plane}: "
                f"{fine.plane.stress[0]:.4f} and {fine.plane.poisson[0]:.4f}"
            )
    sys.exit(not np.all(covered))


if __name__ == "__main__":
    main()
