"""Where a sheet of finite thickness lies between plane stress and plane strain.

A cell or a specimen is extruded into ten-node tetrahedra, with free faces, and pulled by 10%.
Its share is (S − S_stress) / (S_strain − S_stress) of the nominal stress S: 0 for a thin sheet,
and 1 for a thick block. From the repository's root:

    python -m tests.benchmarks.thickness auxetic-p4
"""

from pathlib import Path

import click
import jax.numpy as jnp
import numpy as np
from tests.meshes import arrays_of, mesh_of, problem, reference_design, solve
from tests.solids import extruded

from symcell.client import Client, Credentials
from symcell.client.files.design import load_design
from symcell.geometry import service as geometry
from symcell.numerics.elements import TETRAHEDRON, TRIANGLE
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.simulation import service as simulation
from symcell.simulation import topology
from symcell.simulation.linear.system import LinearSystem
from symcell.simulation.loading import CellLoading, GripLoading, Loading, MeanGradient
from symcell.simulation.materials import laws
from symcell.simulation.solve.body import Body
from symcell.simulation.solve.load_path import LoadPath
from symcell.simulation.supports.constraints import Supports
from symcell.simulation.supports.grips import find_grips, on_faces
from symcell.simulation.supports.ties import find_ties
from symcell.simulation.terms.native_solid import NativeSolid
from symcell.v1 import arrays
from symcell.v1.specs import PLANES

DESIGNS = Path(__file__).parents[1] / "data" / "designs"
STRAIN, YOUNG, POISSON = 0.1, 50.0, 0.46


class SlabLoading(Loading):
    """A cell's loading in x and y, which leaves z to the supports."""

    def __init__(self, plane, supports, height):
        self._plane, self._free = plane, supports.numbers[:, 2] >= 0
        self.volume, self.size = plane.volume * height, plane.size
        self.drive = self._with_z(plane.drive, 0 * self._free)
        self.modes = np.array([self._with_z(mode, 0 * self._free) for mode in plane.modes])

    def supported(self, displacement, strain):
        nodal = displacement.reshape(-1, 3)
        flat = self._plane.supported(nodal[:, :2].ravel(), strain)
        return self._with_z(flat, nodal[self._plane.masters, 2] * self._free)

    def strained_evenly(self, displacement, strain, further):
        return displacement + (further - strain) * self.drive

    def pulls(self, strain):
        return strain > 0

    def _with_z(self, flat, z):
        return np.column_stack([flat.reshape(-1, 2), z]).ravel()


def slab_stress(points, cells, lattice, thickness, layers):
    """The nominal stress, and the unknowns. Half is meshed, in layers that thin to the face."""
    plane = topology.build(TRIANGLE, cells, len(points))
    ties = None if lattice is None else find_ties(plane, points, lattice)
    levels = thickness / 2 * (1 - np.linspace(1, 0, layers + 1) ** 2.5)
    masters = ties.masters if ties else np.arange(len(points))
    nodes, tetrahedra, masters = extruded(points, cells, masters, levels)
    mesh = topology.build(TETRAHEDRON, topology.orient(TETRAHEDRON, nodes, tetrahedra), len(nodes))
    held = np.outer(nodes[:, 2] == 0, [False, False, True])
    if ties:
        held[masters[0]] = True
        supports, ties = Supports(held, masters), ties._replace(masters=masters)
        flat = CellLoading(ties, nodes[:, :2], lattice, MeanGradient.along(90))
        loading = SlabLoading(flat, supports, thickness / 2)
    else:
        grips = find_grips(mesh, on_faces(nodes, tetrahedra))
        supports = Supports(held | (grips.supports.numbers < 0))
        loading = GripLoading(grips._replace(supports=supports), nodes)
    body = body_of(mesh, nodes, supports, loading)
    (state,) = LoadPath(body, 1e-5).follow([STRAIN])
    return loading.stress(state.forces), body.dofs


def buckling_factor(points, cells, thickness, euler):
    """The multiple of the strain `euler` at which the gripped sheet's flat state turns unstable."""
    nodes, tetrahedra, _ = extruded(points, cells, np.arange(len(points)), [0, thickness])
    mesh = topology.build(TETRAHEDRON, topology.orient(TETRAHEDRON, nodes, tetrahedra), len(nodes))
    grips = find_grips(mesh, on_faces(nodes, tetrahedra))
    loading = GripLoading(grips, nodes)
    middle = np.outer(nodes[:, 2] == thickness / 2, [False, False, True])
    free = body_of(mesh, nodes, grips.supports, loading)
    flat = body_of(mesh, nodes, Supports(middle | (grips.supports.numbers < 0)), loading)
    stable, unstable = 1 / 4, 8
    while unstable > 1.06 * stable:
        factor = np.sqrt(stable * unstable)
        (state,) = LoadPath(flat, 1e-5).follow([-factor * euler])
        holds = free.factorise(state.displacement) is not None
        stable, unstable = (factor, unstable) if holds else (stable, factor)
    return np.sqrt(stable * unstable)


def body_of(mesh, nodes, supports, loading):
    solid = laws.Solid(laws.law("neo_hookean", ""), jnp.array([YOUNG, POISSON]))
    system = LinearSystem(supports.numbers)
    return Body([NativeSolid(mesh, nodes, solid)], supports, loading, system, YOUNG)


def pattern(name):
    if name != "round-holes":
        return load_design(name if Path(name).is_dir() else DESIGNS / name)
    turn = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    pore = {"x": 0.5 + 0.41 * np.cos(turn), "y": 0.5 + 0.41 * np.sin(turn), "corner_radius": 0.39}
    return reference_design(group="p1", pore=[pore], solid_fraction=0.5, tiles=3, size_mm=60)


@click.command()
@click.argument("name")
@click.option("--thicknesses", default="1,5,10,20,40,160", help="In mm; the tiles are 20 mm.")
@click.option("--layers", default=3, help="Of elements, in half of the thickness.")
@click.option("--refinement", default=2.5, help="Of the plane mesh.")
@click.option("--gripped", is_flag=True, help="Pull the whole specimen, in place of one cell.")
@click.option("--buckle", is_flag=True, help="Compress the specimen out of its plane instead.")
def main(name, thicknesses, layers, refinement, gripped, buckle):
    """NAME is a design's folder, one in tests/data/designs, or round-holes."""
    gripped |= buckle
    services = {"geometry": geometry.register, "simulation": simulation.register}
    with running(services, Settings.local()) as at, Client(at, credentials=Credentials()) as client:
        mesh = mesh_of(client, pattern(name), cells=int(not gripped), refinement=refinement)
        (points, cells), lattice = arrays_of(mesh), None if gripped else arrays.decode(mesh.lattice)
        posed = (problem(points, cells, [STRAIN], lattice, material={"plane": p}) for p in PLANES)
        thick, thin = (solve(client, one).responses.stress[0] for one in posed)
    print(f"{name}: {thin:.4f} MPa in plane stress, {thick:.4f} MPa in plane strain")
    for thickness in map(float, thicknesses.split(",")):
        if buckle:
            euler = (np.pi * thickness / np.ptp(points[:, 1])) ** 2 / 3
            factor = buckling_factor(points, cells, thickness, euler)
            print(f"  {thickness:g} mm: buckles at {factor:.2f} times Euler's strain, {euler:.3g}")
            continue
        stress, dofs = slab_stress(points, cells, lattice, thickness, layers)
        share = (stress - thin) / (thick - thin)
        print(f"  {thickness:g} mm: {stress:.4f} MPa, share {share:.3f}, {dofs} unknowns")


if __name__ == "__main__":
    main()
