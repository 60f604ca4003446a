"""Each compiled CPU kernel beside what it stands in for. `make bench` runs this."""

import statistics
import timeit
from functools import partial
from unittest import mock

import jax.numpy as jnp
import numpy as np
import scipy.sparse.linalg
from tests.geometry.test_flow import flow
from tests.meshes import reference_mesh
from tests.simulation.patterns import Pattern, assembled, random_matrices

from symcell.geometry.flow import integration
from symcell.numerics.elements import TRIANGLE
from symcell.serving import jax_runtime
from symcell.serving.settings import Settings
from symcell.simulation.linear.host import HostSolver
from symcell.simulation.linear.interface import EXACT, ROUGH
from symcell.simulation.model import topology
from symcell.simulation.model.materials import PlaneLaw, Solid
from symcell.simulation.terms.elastic import Elastic
from symcell.simulation.terms.native_elastic import NativeElastic
from symcell.simulation.terms.native_polynomial import NativePolynomial


def compare(name, native, other):
    pair = [statistics.median(timeit.repeat(f, number=1, repeat=15)) for f in (native, other)]
    print(f"{name}: {1e3 * pair[0]:.2f} ms for {1e3 * pair[1]:.2f}, {pair[1] / pair[0]:.1f} times")


def kernels():
    """Native kernels against JAX and SuperLU, on holes-7x7 and on 5,000 points."""
    jax_runtime.start(Settings.local(device="cpu"))
    points, cells = reference_mesh("holes-7x7")
    mesh, u = topology.build(TRIANGLE, cells, len(points)), 0.03 * np.sin(points).ravel()
    solid = Solid(PlaneLaw("neo_hookean", "strain"), jnp.array([50, 0.46]))
    terms = [kind(mesh, points, solid) for kind in (NativeElastic, Elastic)]
    for name, more in {
        "evaluate": [],
        "tangent": [True],
        "tangent_times": [u],
        "forces_vjp": [u],
    }.items():
        compare(name, *(partial(getattr(term, name), u, *more) for term in terms))
    for kind, model, constants in (
        (NativeElastic, "neo_hookean", [50, 0.46]),
        (NativePolynomial, "yeoh", [0.1, 0.005, 0, 0.499]),
    ):
        sheet = Solid(PlaneLaw(model, "stress"), jnp.array(constants))
        sheets = [one(mesh, points, sheet) for one in (kind, Elastic)]
        compare(f"evaluate, {model} sheet", *(partial(one.evaluate, u) for one in sheets))
        compare(f"tangent, {model} sheet", *(partial(one.tangent, u, True) for one in sheets))
    compare("gradients", *(partial(term.gradients, u) for term in terms))
    compare(
        "geometry", *(lambda k=kind: k(mesh, points, solid).weights for kind in map(type, terms))
    )

    pattern = Pattern(cells)
    matrices, right = random_matrices(pattern), np.ones(pattern.unknowns)
    analysed, matrix = pattern.analysed(HostSolver), assembled(pattern, matrices).tocsc()
    values = analysed.values([pattern.blocks(matrices)])
    symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    order = np.argsort(scipy.sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", **symmetric).perm_c)
    theirs = partial(scipy.sparse.linalg.splu, matrix[order][:, order], "NATURAL", **symmetric)
    factorise = partial(analysed.solver.factorise, values)
    compare("factorise", factorise, theirs)
    for tolerance in ROUGH, EXACT:
        ours = partial(factorise().solve, right, tolerance)
        compare(f"solve, to {tolerance}", ours, partial(theirs().solve, right))

    (native, theta), start = flow("p4", bandwidth=3), np.random.default_rng(0).random((5000, 2)) * 7
    with mock.patch.object(integration, "_on_cpu", lambda: False):
        flows = native, flow("p4", bandwidth=3)[0]
    compare("flow", *(partial(one.trajectory, theta, start) for one in flows))
    compare(
        "its VJP", *(partial(one.vjp, theta, one.trajectory(theta, start), start) for one in flows)
    )
