"""The benchmark case in NGSolve."""

from collections.abc import Callable

import case
import netgen.meshing
import ngsolve as ng
import numpy as np
import scipy.sparse
from pardiso import Cholesky

SETTINGS = f"{case.THREADS} threads, curved elements, three-point rule, compiled stress"
EDGES = [(0, 1), (1, 2), (2, 0)]


def straight_mesh(points: np.ndarray, cells: np.ndarray) -> tuple[ng.Mesh, np.ndarray]:
    """The mesh of the corner nodes, and the node that each of its vertices stands for."""
    nodes, triangles = np.unique(cells[:, :3], return_inverse=True)
    triangles = triangles.reshape(-1, 3).astype(np.int32)
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(np.column_stack([points[nodes], np.zeros(len(nodes))]))
    mesh.AddElements(dim=2, index=mesh.AddRegion("solid", dim=2), data=triangles, base=0)
    sides = triangles[:, EDGES].reshape(-1, 2)
    for name, grip in zip(("bottom", "top"), case.grips(points[nodes]), strict=True):
        segments = np.ascontiguousarray(sides[grip[sides].all(axis=1)])
        mesh.AddElements(dim=1, index=mesh.AddRegion(name, dim=1), data=segments, base=0)
    return ng.Mesh(mesh), nodes


def curvature(
    mesh: ng.Mesh, nodes: np.ndarray, points: np.ndarray, cells: np.ndarray, edges: list = EDGES
) -> tuple[ng.GridFunction, list[int]]:
    """The deformation that carries each edge's midpoint to its node, and NGSolve's node order."""
    middles = {
        frozenset((cell[a], cell[b])): cell[side - len(edges)]
        for cell in cells.tolist()
        for side, (a, b) in enumerate(edges)
    }
    deformation, order = ng.GridFunction(ng.VectorH1(mesh, order=2)), nodes.tolist()
    for edge in mesh.edges:
        ends = nodes[[vertex.nr for vertex in edge.vertices]]
        order.append(middles[frozenset(ends.tolist())])
        offset = points[order[-1]] - points[ends].mean(axis=0)
        for unknown, value in zip(deformation.space.GetDofNrs(edge), offset, strict=True):
            # The hierarchical edge function is -1/8 at the midpoint.
            deformation.vec[unknown] = -8 * value
    return deformation, order


class Assembly:
    version = ng.__version__

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        mesh, nodes = straight_mesh(points, cells)
        space = ng.VectorH1(mesh, order=2, dirichlet="bottom|top")
        self.state = ng.GridFunction(space)
        u, v = space.TnT()
        rule = ng.IntegrationRule([(1 / 6, 1 / 6), (2 / 3, 1 / 6), (1 / 6, 2 / 3)], [1 / 6] * 3)
        dx = ng.dx(intrules={ng.TRIG: rule}, deformation=curvature(mesh, nodes, points, cells)[0])

        F = ng.Id(2) + ng.Grad(u)
        stress = case.MU * F + (case.LAMBDA * ng.log(ng.Det(F)) - case.MU) * ng.Inv(F).trans
        # Linearising the compiled stress is faster than assembling a closed-form tangent.
        work = ng.InnerProduct(stress, ng.Grad(v)).Compile(realcompile=True, wait=True, maxderiv=1)
        self.tangent = ng.BilinearForm(space, symmetric=True, symmetric_storage=True)
        self.tangent += work * dx
        self.tangent.AssembleLinearization(self.state.vec)

        self.free = np.array(list(space.FreeDofs()))
        lift = ng.GridFunction(space)
        lift.Set((0, 1), definedon=mesh.Boundaries("top"))
        self.lift = lift.vec.FV().NumPy().copy()
        self.argument, self.result = self.state.vec.CreateVector(), self.state.vec.CreateVector()

    def forces(self, displacement: np.ndarray) -> np.ndarray:
        with ng.TaskManager():
            return self.apply(self.tangent.Apply, displacement)

    def tangent_times(self, vector: np.ndarray) -> np.ndarray:
        return self.apply(self.tangent.mat.Mult, vector)

    def assemble(self, displacement: np.ndarray) -> None:
        self.state.vec.FV().NumPy()[:] = displacement
        with ng.TaskManager():
            self.tangent.AssembleLinearization(self.state.vec)

    def apply(self, operator: Callable[..., None], vector: np.ndarray) -> np.ndarray:
        self.argument.FV().NumPy()[:] = vector
        operator(self.argument, self.result)
        return self.result.FV().NumPy().copy()


class WithOwnCholesky(Assembly):
    settings = f"{SETTINGS}, sparsecholesky with its ordering reused"

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        super().__init__(points, cells)
        free = self.tangent.space.FreeDofs()
        self.inverse = self.tangent.mat.Inverse(free, inverse="sparsecholesky")

    def factorise(self, displacement: np.ndarray) -> None:
        self.assemble(displacement)
        with ng.TaskManager():
            self.inverse.Update()

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        with ng.TaskManager():
            return self.apply(self.inverse.Mult, right_side)


class WithPardiso(Assembly):
    """Pardiso runs outside the task manager, whose idle threads would spin on its cores."""

    settings = f"{SETTINGS}, Pardiso Cholesky with its ordering reused"

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        super().__init__(points, cells)
        _, columns, starts = map(np.array, self.tangent.mat.CSR())
        # NGSolve stores the lower triangle, and Pardiso reads the upper.
        numbered = scipy.sparse.csr_matrix((np.arange(1.0, len(columns) + 1), columns, starts))
        self.upper = numbered.T.tocsr()
        self.entries = self.upper.data.astype(int) - 1
        self.cholesky = Cholesky(self.free)
        self.solve = self.cholesky.solve

    def factorise(self, displacement: np.ndarray) -> None:
        self.assemble(displacement)
        self.upper.data = self.tangent.mat.AsVector().FV().NumPy()[self.entries]
        self.cholesky.factorise(self.upper)


if __name__ == "__main__":
    ng.SetNumThreads(case.THREADS)
    case.main(WithPardiso, plain=WithOwnCholesky)
