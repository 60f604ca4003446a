"""Sets up an Experiment message, refusing what is wrong by its field's name, and runs it."""

from collections.abc import Iterator

import numpy as np

from symcell.simulation.analyses.path.load_path import Increment, LoadPath
from symcell.simulation.experiment import Compiler, Experiment, Simulation
from symcell.simulation.messages import setups
from symcell.simulation.messages.meshes import read_material, read_mesh, require_plane
from symcell.simulation.messages.replies import increments, tolerance_of
from symcell.simulation.model.conditions import Conditions, Obstacle, Schedule
from symcell.simulation.placement import Method
from symcell.simulation.probes.interface import measured
from symcell.simulation.terms.contact.term import contact
from symcell.v1 import arrays, specs
from symcell.v1 import experiment_pb2 as pb
from symcell.v1.errors import InvalidInput
from symcell.v1.simulation_pb2 import RunExperimentRequest, RunExperimentResponse

SCHEDULE = "schedule.load_factors"
_PLATES = "left", "right", "bottom", "top"
_MOST_TRAVEL = 10  # in the body's size, which keeps the load steps to a few hundred


def compiled(message: pb.Experiment, compiler: Compiler, method: Method) -> Simulation:
    """The experiment, ready to solve. Its probes are named by their fields, as `probes[0]`."""
    points, cells = read_mesh(message.mesh)
    schedule, dimension = (
        Schedule(list(message.schedule.load_factors), "load factor"),
        len(points.T),
    )
    placed, probes = setups.read(message, points, cells, schedule)
    plates = {
        Obstacle(*divmod(setups.choice(f"{field}.plate", obstacle.plate, _PLATES), 2)): field
        for field, obstacle in setups.entries("obstacles", message.obstacles)
    }
    if message.contact:
        require_plane("contact", dimension)
    elif plates:
        raise InvalidInput("obstacles", "have no effect unless contact is set")
    setups.require_a_load(placed)
    _check_schedule(placed := placed._replace(obstacles=list(plates)))
    material, terms = read_material(message.material, dimension), [contact] * message.contact
    experiment = Experiment(points, cells, *material, placed, probes, terms)
    simulation = compiler.compile(experiment, method)
    setups.require_held(simulation.model)
    boundary, drive = simulation.model.boundary, simulation.body.loading.drive
    for (axis, end, _), field in plates.items():
        nodes = boundary.faces[axis, end] & boundary.supports.fixed[:, axis]
        if len(np.unique(drive[axis::2][nodes])) != 1:
            problem = f"needs nodes on it that are fixed along {'xy'[axis]}, or all moved alike"
            raise InvalidInput(f"{field}.plate", problem)
    return simulation


def follow(
    request: RunExperimentRequest, simulation: Simulation, reply: RunExperimentResponse
) -> Iterator[Increment]:
    """Each increment's equilibrium. After the last, `reply` has the probes' values."""
    path = LoadPath(simulation.body, tolerance_of(request), own_factors=request.return_state)
    values, loads = [], simulation.body.loading.schedule.values
    solved = path.increments(path.steps(loads), loads)
    for at, state in increments(simulation, path, reply.stability, solved):
        values.append([value for _, value in measured(simulation.own_probes, at)])
        yield at.load, state
    reply.values.CopyFrom(arrays.encode(values))


def _check_schedule(conditions: Conditions) -> None:
    factors, strain = conditions.schedule.values, conditions.schedule.strain_per_load
    if not factors or not (np.diff(arrays.finite(factors, SCHEDULE)) > 0).all():
        raise InvalidInput(SCHEDULE, "needs at least one value, and each larger than the last")
    moved = conditions.loads or conditions.indenters
    least, most = (
        (specs.SMALLEST_STRAIN / strain, _MOST_TRAVEL / strain) if moved else (1e-30, 1e30)
    )
    for factor in factors[0], factors[-1]:
        specs.check_range(SCHEDULE, factor, least, most)
