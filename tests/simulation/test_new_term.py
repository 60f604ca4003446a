"""A term that the service has never seen is solved and differentiated, with no other change."""

import numpy as np
import pytest
from tests.meshes import rectangle

from symcell.serving.settings import Settings
from symcell.simulation.analyses.adjoint import pull_back
from symcell.simulation.analyses.path.load_path import LoadPath
from symcell.simulation.experiment import Compiler, Experiment
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.linear.stencil import CHUNK, Stencil
from symcell.simulation.model.conditions import Conditions, Load, Schedule, Support, bounding_box
from symcell.simulation.model.materials import PlaneLaw
from symcell.simulation.placement import Method
from symcell.simulation.probes.interface import State
from symcell.simulation.probes.regions import ReactionProbe
from symcell.simulation.terms.interface import Term

WIDTH, HEIGHT, YOUNG, BEDDING = 4.0, 2.0, 10.0, 3.0
SIMPSON = np.array([1, 1, 4]) / 6  # an edge's start, end and middle
COMPILER = Compiler(Settings.local())


class Foundation(Term):
    """A Winkler foundation under the lowest edge: ∫ k u_y² / 2 ds, with k = `BEDDING` in MPa/mm."""

    def __init__(self, model):
        self.stencil, self.points = model.cached(bottom_edges), model.points
        self.edges = self.stencil.nodes
        self.lengths = np.diff(self.points[self.edges[:, :2], 0]).ravel()
        self.springs = np.zeros_like(self.points)
        np.add.at(self.springs[:, 1], self.edges, BEDDING * np.outer(self.lengths, SIMPSON))

    def evaluate(self, displacement):
        forces = self.tangent_times(displacement, displacement)
        return displacement @ forces / 2, forces

    def tangent(self, displacement, stressed):
        unit = np.diag(np.kron(SIMPSON, [0, BEDDING]))[np.tril_indices(6)]
        lengths = np.pad(self.lengths, (0, CHUNK - len(self.lengths)))
        return Blocks(self.stencil, [np.outer(unit, lengths)])

    def tangent_times(self, displacement, direction):
        return self.springs.ravel() * direction

    def forces_vjp(self, displacement, virtual):
        by_lengths = BEDDING * (displacement * virtual)[2 * self.edges + 1] @ SIMPSON
        by_points = np.zeros_like(self.points)
        np.add.at(by_points[:, 0], self.edges[:, :2], np.outer(by_lengths, [-1, 1]))
        return by_points.ravel(), 0.0


def bottom_edges(model):
    edges = model.topology.boundary
    return Stencil(edges[model.boundary.faces[1, 0, edges].all(1)], 2, len(model.points))


def pressed(points, cells, travel, constants):
    """The force that pushes a block's top down onto the foundation, and its gradients."""
    _, _, _, top = box = bounding_box(points, cells)
    schedule = Schedule([1], "load factor", travel / HEIGHT)
    conditions = Conditions(schedule, [Support(top, [0])], [Load(top, 1, -travel)], box=box)
    probes = [lambda model: ReactionProbe("force", top, 1, model)]
    law = PlaneLaw("neo_hookean", "strain")
    experiment = Experiment(points, cells, law, constants, conditions, probes, [Foundation])
    simulation = COMPILER.compile(experiment, Method())
    (state,) = LoadPath(simulation.body, 1e-10).follow(schedule.values)
    (force,) = simulation.own_probes[0].measure(State(1, state.displacement, state.forces))
    gradient = pull_back(simulation.body, simulation.own_probes, 1, state, {"force": 1})
    by_points = simulation.model.topology.prolongation.T @ gradient.by_points.reshape(-1, 2)
    return force, by_points, gradient.by_constants


def test_a_block_and_its_foundation_are_springs_in_series():
    force, _, _ = pressed(*rectangle(WIDTH, HEIGHT, 4, 2), 1e-5, np.array([YOUNG, 0]))
    assert force == pytest.approx(-1e-5 * WIDTH / (HEIGHT / YOUNG + 1 / BEDDING), rel=1e-5)


def test_the_gradient_through_it_leaves_a_remainder_of_second_order():
    points, cells = rectangle(WIDTH, HEIGHT, 4, 2)
    x, y = points.T
    motion = np.column_stack([0.3 * x + np.sin(x) * (1 + y) / 4, y * (HEIGHT - y) * np.cos(x)])
    constants, change = np.array([YOUNG, 0.3]), np.array([2, 0.1])
    force, by_points, by_constants = pressed(points, cells, 0.4, constants)
    slope, steps = (by_points * motion).sum() + by_constants @ change, 1e-2 / 2.0 ** np.arange(4)
    moved = [pressed(points + h * motion, cells, 0.4, constants + h * change)[0] for h in steps]
    remainders = np.abs(np.array(moved) - force - steps * slope)
    np.testing.assert_allclose(np.log2(remainders[:-1] / remainders[1:]), 2, atol=0.05)
