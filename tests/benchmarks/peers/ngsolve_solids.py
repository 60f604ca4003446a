"""A lattice's small-strain stiffness in NGSolve: on symcell's mesh, or on Netgen's of an STL.

python ngsolve_solids.py CELL.vtu|BLOCK.stl RESULT.json
"""

import json
import sys
import time
from pathlib import Path

import case
import meshio
import netgen.meshing
import netgen.stl
import ngsolve as ng
import numpy as np
import scipy.sparse
from ngsolve_peer import curvature
from pardiso import Cholesky

EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]
STRAINS = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


class Elasticity:
    def __init__(self, mesh, **options):
        self.space = ng.VectorH1(mesh, order=2)
        u, v = self.space.TnT()
        strain = ng.Sym(ng.Grad(u))
        stress = 2 * case.MU * strain + case.LAMBDA * ng.Trace(strain) * ng.Id(3)
        self.form = ng.BilinearForm(self.space, symmetric=True)
        work = ng.InnerProduct(stress, ng.Grad(v)).Compile(realcompile=True, wait=True, maxderiv=0)
        self.form += work * ng.dx(**options)
        self.assemble()
        self.matrix = scipy.sparse.csr_matrix(tuple(map(np.array, self.form.mat.CSR())))

    def assemble(self):
        with ng.TaskManager():
            self.form.Assemble()


def with_pardiso(matrix, loads):
    """The solutions; the seconds to order, and to factorise and solve."""
    cholesky = Cholesky(np.ones(len(loads), bool))
    matrix.sum_duplicates()
    cholesky._analyse(matrix)
    cholesky.upper.data = matrix.data[cholesky.entries]
    ordering = seconds(lambda: cholesky.pardiso.free_memory() or cholesky._run(11, loads[:, 0]))
    started = time.perf_counter()
    cholesky._run(22, loads[:, 0].copy())
    solved = cholesky._run(33, np.asfortranarray(loads))
    return solved, ordering, time.perf_counter() - started


def with_own_cholesky(matrix, loads):
    entries = matrix.tocoo()
    own = ng.la.SparseMatrixd.CreateFromCOO(entries.row, entries.col, entries.data, *matrix.shape)
    load, solved = own.CreateColVector(), own.CreateColVector()

    def solve():
        for column in loads.T:
            load.FV().NumPy()[:] = column
            inverse.Mult(load, solved)

    with ng.TaskManager():
        started = time.perf_counter()
        inverse = own.Inverse(inverse="sparsecholesky")
        first, again, solving = (
            time.perf_counter() - started,
            *map(seconds, (inverse.Update, solve)),
        )
    return first - again, again + solving


def cell(path):
    """The straight mesh, the field that curves it, the file's node for each of its own, its
    corners, and the file's ties."""
    read = meshio.read(path)
    points, cells, tied = read.points, read.cells_dict["tetra10"], read.point_data["tied_to"]
    nodes, corners = np.unique(cells[:, :4], return_inverse=True)
    straight = netgen.meshing.Mesh(dim=3)
    straight.AddPoints(points[nodes])
    corners = np.ascontiguousarray(corners.reshape(-1, 4)[:, [0, 2, 1, 3]], np.int32)
    straight.AddElements(dim=3, index=straight.AddRegion("solid", dim=3), data=corners, base=0)
    mesh = ng.Mesh(straight)
    return mesh, *curvature(mesh, nodes, points, cells, EDGES), points[nodes], tied


def tied_system(path):
    """The solid; its matrix and six loads on the periodic unknowns; which of those are corners';
    and a function from their solutions to the energies."""
    mesh, bulge, own_nodes, corners, tied = cell(path)
    rule = ng.IntegrationRule(ng.TET, 2)
    solid = Elasticity(mesh, deformation=bulge, intrules={ng.TET: rule})
    places = bulge.vec.FV().NumPy().reshape(3, -1).copy()
    places[:, : len(corners)] = corners.T
    affine = np.zeros((6, *places.shape))
    for index, (i, j) in enumerate(STRAINS):
        affine[index, i] = places[j]
    affine, masters = affine.reshape(6, -1).T, np.unique(tied[own_nodes], return_inverse=True)[1]
    tying = scipy.sparse.csr_matrix((np.ones(len(masters)), (np.arange(len(masters)), masters)))
    tying = scipy.sparse.block_diag([tying[:, 1:]] * 3, format="csr")
    matrix, loads = (tying.T @ solid.matrix @ tying).tocsr(), tying.T @ solid.matrix @ affine
    of_corners = tying.T @ np.tile(np.arange(len(masters)) < len(corners), 3) > 0

    def energy(solved):
        fields = affine - tying @ solved
        return (fields.T @ (solid.matrix @ fields)).tolist()

    return solid, matrix, loads, of_corners, energy


def periodic(path):
    """Its times leave out the tying of the seam, the loads, and every copy between libraries."""
    solid, matrix, loads, _, energy = tied_system(path)
    runs = [with_pardiso(matrix, loads) for _ in range(5)]
    return {
        "energy": energy(runs[0][0]),
        "assembly": min(seconds(solid.assemble) for _ in range(3)),
        "Pardiso": np.median([run[1:] for run in runs], 0).tolist(),
        "its own Cholesky": with_own_cholesky(matrix, loads),
    }


def mirrored(path):
    """The normal strains, with rollers on the faces of a block that has mirrors there."""
    geometry = netgen.stl.STLGeometry(str(path))
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=0.7, yangle=50, contyangle=40))
    mesh.Curve(2)
    solid, points = Elasticity(mesh), np.array([vertex.point for vertex in mesh.vertices])
    ends = np.array([[vertex.nr for vertex in edge.vertices] for edge in mesh.edges])
    low, high = (np.abs(points - end) < 1e-4 for end in (points.min(0), points.max(0)))
    held = np.vstack([low | high, low[ends].all(1) | high[ends].all(1)]).T.ravel()
    fields = np.zeros((3, 3, len(points) + len(ends)))
    for axis in range(3):
        fields[axis, axis, : len(points)] = points[:, axis]
    cholesky = Cholesky(~held)
    cholesky.factorise(solid.matrix)
    fields = np.array([one - cholesky.solve(solid.matrix @ one) for one in fields.reshape(3, -1)])
    return {"energy": (fields @ solid.matrix @ fields.T).tolist(), "unknowns": len(held)}


if __name__ == "__main__":
    ng.SetNumThreads(case.THREADS)
    source, result = map(Path, sys.argv[1:])
    result.write_text(json.dumps((mirrored if source.suffix == ".stl" else periodic)(source)))
