"""What a new element, term or support relies on, shown with small ones that are made here."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial import Delaunay
from tests.meshes import rectangle

from symcell.numerics.elements import LINE, TETRAHEDRON, TRIANGLE
from symcell.serving.settings import Settings
from symcell.simulation.analyses.path.load_path import LoadPath
from symcell.simulation.experiment import Compiler, Experiment
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.linear.stencil import CHUNK, Stencil
from symcell.simulation.messages.problems import specimen
from symcell.simulation.model import topology
from symcell.simulation.model.conditions import Support
from symcell.simulation.model.materials import Law, PlaneLaw
from symcell.simulation.placement import Method
from symcell.simulation.terms.interface import Term


def gripped(element, points, cells, law, constants, rollers=False):
    """A body, and its points. With `rollers`, each low face is fixed only along its normal."""
    cells = topology.orient(element, points, cells)
    conditions, _ = specimen(points, cells, [0.25 if rollers else -0.15])
    if rollers:
        faces = enumerate(conditions.box[::2])
        conditions = conditions._replace(supports=[Support(face, [axis]) for axis, face in faces])
    experiment = Experiment(points, cells, law, np.array(constants), conditions, [])
    simulation = Compiler(Settings.local()).compile(experiment, Method())
    return simulation.body, simulation.model.points


@pytest.mark.parametrize("element", [LINE, TRIANGLE, TETRAHEDRON])
def test_shape_functions_interpolate_and_the_rule_is_exact_for_them(element):
    np.testing.assert_allclose(element.shape_functions(element.nodes.T), np.eye(len(element.nodes)))
    at, steps = np.random.default_rng(0).random((5, element.dimension)), np.eye(element.dimension)
    slopes = [element.shape_functions((at + 1e-20j * step).T).imag / 1e-20 for step in steps]
    np.testing.assert_allclose(element.shape_gradients(at), np.transpose(slopes), atol=1e-14)
    exact = 2 / np.prod(np.arange(1, element.dimension + 3))
    assert element.integrate(element.nodes[:, 0] ** 2) == pytest.approx(exact)
    cells = np.array([np.arange(len(element.nodes)), element.mirrored])
    np.testing.assert_allclose(element.jacobians(element.nodes, cells).mean(0), [1, -1])


@pytest.mark.parametrize("element", [TRIANGLE, TETRAHEDRON])
def test_a_block_on_rollers_is_in_uniaxial_stress_in_any_dimension(element):
    box = np.array([2.0, 3, 1.5])[: element.dimension]
    corners = np.array(list(np.ndindex(*[2] * len(box))))
    points = np.vstack([corners, np.random.default_rng(0).uniform(0.3, 0.7, (4, len(box)))]) * box
    # With a Poisson's ratio of 0, the uniaxial stress is μ (λ − 1/λ).
    law = Law("neo_hookean") if element is TETRAHEDRON else PlaneLaw("neo_hookean", "strain")
    cells = Delaunay(points).simplices
    body, points = gripped(element, points, cells, law, [1.6, 0], rollers=True)
    (state,) = LoadPath(body, 1e-11).follow([0.25])
    assert body.loading.stress(state.forces) == pytest.approx(0.8 * (1.25 - 1 / 1.25), rel=1e-9)
    expected = 0.25 * points * np.eye(len(box))[1]
    np.testing.assert_allclose(state.displacement, expected.ravel(), atol=1e-9)


@dataclass
class Bumper(Term):
    """A barrier, −k (g − reach)² ln(g / reach), on the gap g along y between two nodes."""

    nodes: tuple
    points: np.ndarray
    reach: float
    closest: float = np.inf

    def __post_init__(self):
        self.across = np.zeros_like(self.points)
        self.across[list(self.nodes), 1] = [-1, 1]
        self.across, pair = self.across.ravel(), np.array([self.nodes])
        self.apart, self.touching = (Stencil(p, 2, len(self.points)) for p in (pair[:0], pair))

    def slopes(self, displacement):
        gap = self.across @ (self.points.ravel() + displacement)
        self.closest = min(self.closest, gap)
        d, log = min(gap - self.reach, 0), np.log(gap / self.reach)
        curvature = -(2 * log + 4 * d / gap - (d / gap) ** 2) * (d < 0)
        return 0.05 * np.array([-(d**2) * log, -2 * d * log - d**2 / gap, curvature])

    def evaluate(self, displacement):
        energy, force, _ = self.slopes(displacement)
        return energy, force * self.across

    def tangent(self, displacement, stressed):
        if not (stiffness := self.slopes(displacement)[2]):
            return Blocks(self.apart, [])
        block = stiffness * np.outer([0, -1, 0, 1], [0, -1, 0, 1])[np.tril_indices(4)]
        return Blocks(self.touching, [jnp.tile(block[:, None], CHUNK)])

    def tangent_times(self, displacement, direction):
        return self.slopes(displacement)[2] * (self.across @ direction) * self.across

    def forces_vjp(self, displacement, virtual):
        return self.tangent_times(displacement, virtual), 0.0

    def acts(self, displacement):
        return self.across @ (self.points.ravel() + displacement) < self.reach

    def safe_step(self, displacement, step):
        gap, closing = self.across @ (self.points.ravel() + displacement), -self.across @ step
        return min(1, 0.9 * gap / closing) if closing > 0 else 1


def notched():
    """A block with a notch, and a bumper between the notch's lips."""
    points, cells = rectangle(1, 1, 4, 8)
    centres = points[cells].mean(1)
    notch = (centres[:, 0] > 0.25) & (np.abs(centres[:, 1] - 0.5625) < 0.0625)
    law = PlaneLaw("neo_hookean", "strain")
    body, points = gripped(TRIANGLE, points, cells[~notch], law, [1.0, 0.3])
    lips = tuple(np.abs(points - [1, y]).sum(1).argmin() for y in (0.5, 0.625))
    return body, points, Bumper(lips, points, 0.05)


def test_a_unilateral_term_joins_the_body_only_where_it_acts():
    body, _, bumper = notched()
    (expected,) = LoadPath(replace(body, terms=[*body.terms, bumper]), 1e-10).follow([-0.15])
    bumper.unilateral, body.inactive = True, [bumper]
    apart, stopped = LoadPath(body, 1e-10).follow([-0.01, -0.15])
    assert [body.at(state.displacement).constrained for state in (apart, stopped)] == [False, True]
    np.testing.assert_allclose(stopped.displacement, expected.displacement, atol=1e-9)


def test_a_term_can_couple_new_nodes_and_keep_every_step_from_passing_through_it():
    body, points, bumper = notched()
    (free,) = LoadPath(body).follow([-0.15])
    assert bumper.across @ (points.ravel() + free.displacement) < 0

    body.terms = [*body.terms, bumper]
    (stopped,) = LoadPath(body, 1e-10).follow([-0.15])
    assert 0 < bumper.closest < 0.05 and bumper.touching in body.system.assembly.stencils
    assert body.loading.stress(stopped.forces) < body.loading.stress(free.forces) < 0
    push = body.supports.expand(np.cos(np.arange(body.supports.unknowns)))
    moved = body.back_substitute(stopped.compliance, push)
    balance = body.supports.restrict(body.tangent_times(stopped.displacement, moved) - push)
    assert np.abs(balance).max() < 1e-10
