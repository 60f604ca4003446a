"""A large cell's stiffness in NGSolve, with Pardiso and with each of its iterative set-ups.

python ngsolve_large.py CELL.vtu RESULT.json [SET-UP ...]

A time has assembly, the solver's own set-up and six solves. It leaves out the mesh, the tying of
the seam, the loads, and every copy between libraries.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path

import case
import ngsolve as ng
import numpy as np
import scipy.sparse
from ngsolve.krylovspace import CGSolver
from ngsolve_solids import STRAINS, cell, seconds, tied_system, with_pardiso
from pardiso import Cholesky

TOLERANCE = 1e-5  # of the preconditioned residual, as symcell has


def pardiso(solid, matrix, loads, _):
    solved, ordering, rest = with_pardiso(matrix, loads)
    return solved, {"seconds": seconds(solid.assemble) + ordering + rest, "alone": rest}


class TwoLevels(ng.BaseMatrix):
    """Gauss-Seidel, a direct solve on the corners, and Gauss-Seidel back. The basis is
    hierarchical, so the corners' unknowns are the linear elements'."""

    def __init__(self, matrix, smoother, corners, factor):
        super().__init__()
        self.matrix, self.smoother, self.corners, self.factor = matrix, smoother, corners, factor
        self.rest = matrix.CreateColVector()

    def Mult(self, residual, x):
        x[:] = 0
        self.smoother.Smooth(x, residual)
        self.rest.data = residual - self.matrix * x
        x.FV().NumPy()[self.corners] += self.factor.solve(self.rest.FV().NumPy()[self.corners])
        self.smoother.SmoothBack(x, residual)

    def Shape(self):
        return self.matrix.shape

    def CreateVector(self, _):
        return self.matrix.CreateColVector()


def two_levels(solid, matrix, loads, corners, blocks):
    entries, coarse = matrix.tocoo(), scipy.sparse.csr_matrix(matrix[corners][:, corners])
    own = ng.la.SparseMatrixd.CreateFromCOO(entries.row, entries.col, entries.data, *matrix.shape)
    nodes = np.arange(len(corners)).reshape(3, -1).T.tolist()
    taken, solved = seconds(solid.assemble), np.zeros_like(loads)
    load, x = own.CreateColVector(), own.CreateColVector()
    with ng.TaskManager():
        started, factor = time.perf_counter(), Cholesky(np.ones(coarse.shape[0], bool))
        factor.factorise(coarse)
        smoother = own.CreateBlockSmoother(nodes) if blocks else own.CreateSmoother()
        solver = CGSolver(own, TwoLevels(own, smoother, corners, factor), tol=TOLERANCE)
        for index, column in enumerate(loads.T):
            load.FV().NumPy()[:] = column
            solver.Solve(load, x)
            solved[:, index] = x.FV().NumPy()
    return solved, {"seconds": taken + time.perf_counter() - started, "steps": solver.iterations}


def bddc(path, **options):
    """With only the corners in the wirebasket, since with the edges it would be a direct solve. The
    ties are left out, and the strain is applied on the box instead, which is no harder."""
    mesh, bulge, own_nodes, _, tied = cell(path)
    space = ng.VectorH1(mesh, order=2, wb_withedges=False)
    u, v = space.TnT()
    volume = ng.dx(deformation=bulge, intrules={ng.TET: ng.IntegrationRule(ng.TET, 2)})

    def stress(gradient):
        return 2 * case.MU * ng.Sym(gradient) + case.LAMBDA * ng.Trace(gradient) * ng.Id(3)

    for row in np.flatnonzero(np.tile(np.bincount(tied)[tied[own_nodes]] > 1, 3)).tolist():
        space.FreeDofs()[row] = space.FreeDofs(True)[row] = False
    work = ng.InnerProduct(stress(ng.Grad(u)), ng.Grad(v))
    form = ng.BilinearForm(work.Compile(realcompile=True, wait=True, maxderiv=0) * volume)
    preconditioner, x = ng.Preconditioner(form, "bddc", **options), ng.GridFunction(space).vec
    strains = [np.outer(*np.eye(3)[[i, j]]).ravel().tolist() for i, j in STRAINS]
    with ng.TaskManager():
        stresses = [stress(ng.CF(tuple(one), dims=(3, 3))) for one in strains]
        loads = [ng.LinearForm(ng.InnerProduct(one, ng.Grad(v)) * volume) for one in stresses]
        loads = [one.Assemble() for one in loads]
        started = time.perf_counter()
        form.Assemble()
        solver = CGSolver(form.mat, preconditioner.mat, tol=TOLERANCE, maxiter=1000)
        for load in loads:
            solver.Solve(load.vec, x)
    return {"seconds": time.perf_counter() - started, "steps": solver.iterations}


TIED = {
    "pardiso": pardiso,
    "two levels": partial(two_levels, blocks=False),
    "two levels, blocks": partial(two_levels, blocks=True),
}
BOXED = {
    "bddc": partial(bddc, inverse="sparsecholesky"),
    "bddc, amg": partial(bddc, coarsetype="h1amg"),
}
QUICKEST = ["pardiso", "two levels", "bddc"]  # the others are slower forms of these

if __name__ == "__main__":
    ng.SetNumThreads(case.THREADS)
    source, result, names = *map(Path, sys.argv[1:3]), sys.argv[3:] or QUICKEST
    *system, energy = tied_system(source)
    found = {name: BOXED[name](source) for name in names if name in BOXED}
    for name in TIED.keys() & names:
        solved, found[name] = TIED[name](*system)
        found[name]["energy"] = energy(solved)
    result.write_text(json.dumps(found))
