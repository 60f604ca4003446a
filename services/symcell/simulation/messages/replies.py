"""The parts of a reply that every experiment has: the events on its load path, and its fields."""

from collections.abc import Iterator

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.numerics.sharing import share
from symcell.simulation.analyses.path.equilibrium import Equilibrium
from symcell.simulation.analyses.path.load_path import Increment, LoadPath, NoEquilibrium, Step
from symcell.simulation.experiment import Simulation
from symcell.simulation.model.materials import unstable_stretch
from symcell.simulation.probes import fields
from symcell.simulation.probes.interface import State
from symcell.v1 import arrays, specs
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.errors import ComputationFailed

_TOPPLED = np.pi / 4


def tolerance_of(request: pb.SolveRequest | pb.RunExperimentRequest) -> float:
    tolerance = request.tolerance if request.HasField("tolerance") else 1e-7
    return specs.check_range("tolerance", tolerance, 1e-12, 1e-3)


def increments(
    simulation: Simulation, path: LoadPath, events: pb.Stability, solved: Iterator[Increment]
) -> Iterator[tuple[State, Equilibrium]]:
    """Each equilibrium as `path` solves it, with all that has happened noted in `events`."""
    body, plane = simulation.body, simulation.dimension == 2
    schedule, top = body.loading.schedule, body.loading.top_plate

    def forbid_crossing(step: Step) -> None:
        if not plane and step.load and simulation.walls.cross(step.state.displacement):
            raise ComputationFailed(
                f"walls meet before {schedule.place(step.load)}, and contact is not "
                f"modelled in 3D; ask for less {schedule.name}, or solve a plane section, which "
                "has contact"
            )

    def forbid_toppling(step: Step) -> None:
        if top and abs(top.tilt(step.state.displacement)) > _TOPPLED:
            raise ComputationFailed(
                f"the pad topples: its top plate tilts by more than {np.degrees(_TOPPLED):.0f}° "
                f"before a strain of {step.load:.3g}; make the pad wider or lower, or guide its top"
            )

    path.monitors = [forbid_crossing, forbid_toppling, *path.monitors]
    for load, state in _blaming_material(simulation, path, solved):
        may_cross = plane and not body.inactive  # a unilateral term allows no step that would
        events.walls_cross.append(may_cross and simulation.walls.cross(state.displacement))
        if body.inactive:
            events.walls_touch.append(body.is_pressed(state.displacement))
        events.snap_strains[:] = path.snap_loads
        if path.critical_load is not None:
            events.critical_strain = path.critical_load
        if path.contact_load is not None:
            events.first_contact_strain = path.contact_load
        yield State(load, state.displacement, state.forces), state


def _blaming_material(
    simulation: Simulation, path: LoadPath, states: Iterator[Increment]
) -> Iterator[Increment]:
    """A failure's advice on the mesh is of no use where the material itself is unstable."""
    try:
        yield from states
    except NoEquilibrium as error:
        law, constants = simulation.model.solid
        strain = path.curve[-1][0] * path.body.loading.schedule.strain_per_load
        if not (stretch := unstable_stretch(strain, law.model, np.asarray(constants))):
            raise
        raise ComputationFailed(
            f"{str(error).partition('; ')[0]}; the {law.model} material is unstable from a "
            f"stretch of {stretch:.3g}, where its stress stops growing: fit its constants to tests "
            "that go further, or ask for less strain"
        ) from None


def fields_of(simulation: Simulation, states: list[Floats]) -> pb.Fields:
    """The fields at the request's nodes, for displacements of [nodes, dimension]."""
    body, elastic, pressure = simulation.body, simulation.elastic, None
    restriction = elastic.topology.copies.T
    found = share(fields.at_nodes, ((elastic, state) for state in states))
    values = np.array([restriction @ one for one in found])
    stress, plane = values[..., : 2 * simulation.dimension], elastic.solid.law.plane
    if terms := [term for term in (*body.terms, *body.inactive) if not term.smooth]:
        found = [
            sum(term.pressure(state.ravel(), body.supports.masters) for term in terms)
            / one[:, 4].clip(1e-300)  # a reference node has no thickness
            for state, one in zip(states, found, strict=True)
        ]
        pressure = arrays.encode([restriction @ one for one in found])
    return pb.Fields(
        contact_pressure=pressure,
        displacement=arrays.encode([restriction @ state for state in states]),
        cauchy_stress=arrays.encode(stress),
        von_mises=arrays.encode(fields.von_mises(stress)),
        thickness_stretch=arrays.encode(values[..., 4]) if plane == "stress" else None,
    )
