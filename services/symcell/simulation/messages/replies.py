"""Solves a model as a request asks, and fills in the reply."""

from collections.abc import Iterator

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.numerics.sharing import share
from symcell.simulation.analyses import absorption, adjoint
from symcell.simulation.analyses.homogenisation import Stiffness
from symcell.simulation.analyses.path.body import Body
from symcell.simulation.analyses.path.equilibrium import Equilibrium
from symcell.simulation.analyses.path.load_path import LoadPath
from symcell.simulation.analyses.stability.longer_modes import LongerModeMonitor, LongWaveMonitor
from symcell.simulation.messages.problems import Model
from symcell.simulation.messages.sheets import Extruder, flatness_monitor
from symcell.simulation.model.loading import CellLoading
from symcell.simulation.model.materials import unstable_stretch
from symcell.simulation.probes import errors, fields
from symcell.simulation.probes.interface import State
from symcell.simulation.probes.walls import WallProbe
from symcell.v1 import arrays, specs
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.errors import ComputationFailed, InvalidInput


def follow(
    request: pb.SolveRequest, model: Model, reply: pb.SolveResponse
) -> Iterator[Equilibrium]:
    """Each increment's equilibrium, with its responses added to `reply`."""
    body, strains, guess = model.body, list(reply.strain), None
    tolerance = request.tolerance if request.HasField("tolerance") else 1e-7
    specs.check_range("tolerance", tolerance, 1e-12, 1e-3)
    specs.check_range("stop_stress", request.stop_stress, 0, np.inf)
    if request.HasField("warm_start"):
        shape = ("increments", *body.supports.numbers.shape)
        guess = next(iter(arrays.decode_floats(request.warm_start, "warm_start", shape)), None)
    names = [name for probe in model.probes for name in probe.names]
    cut, by_cell = _cut_responses(request, names), np.zeros((3, len(model.topology.cells)))
    motion = model.cut_motion() if cut else np.zeros(0)
    if request.return_least_gap and model.dimension == 3:
        raise InvalidInput("return_least_gap", "applies only to a plane mesh")
    monitor = None
    if request.check_longer_modes and isinstance(body.loading, CellLoading):
        monitor = (LongerModeMonitor if model.dimension == 2 else LongWaveMonitor)(body, tolerance)
    flat = flatness_monitor(request, model, tolerance) if request.HasField("flatness") else None
    extruder = Extruder(request, model) if request.HasField("extrusion") else None
    monitors, readings = [one for one in (monitor, flat, extruder) if one], []
    own_factors, guess = request.return_state or bool(cut), None if monitors else guess
    locate, narrow = request.locate_critical_strain, monitor is not None
    path = LoadPath(body, tolerance, locate, own_factors, [*model.guards, *monitors], narrow)
    states = _blaming_material(request, path, path.follow(strains, guess))
    for strain, state in zip(strains, states, strict=True):
        at = State(strain, state.displacement, state.forces)
        if extruder:
            readings.append(at)
        for probe in model.probes:
            values = probe.measure(at)
            for name, value in zip(probe.names, values, strict=True):
                getattr(reply.responses, name).append(value)
        reply.stability.walls_cross.append(model.walls_cross(state.displacement))
        if contact := body.contact:
            reply.stability.walls_touch.append(contact.presses(state.displacement))
        if request.problem.stretch_floor:
            reply.stability.least_stretch.append(model.stretch.least(at))
        if request.return_least_gap and isinstance(model.walls, WallProbe):
            gap = model.walls.least_gap(state.displacement)  # between chords, which may cross
            reply.stability.least_gap.append(max(gap, 0) if contact else gap)
        if request.return_error_shares:
            by_cell[1:] = np.maximum(by_cell[1:], model.stretch.by_cell(at)[:, : by_cell.shape[1]])
            # Until a body buckles, its error stays where it is.
            if strain == strains[-1] or path.critical_strain is not None:
                shares = errors.error_shares(model.elastic, model.topology, state.displacement)
                by_cell[0] = np.maximum(by_cell[0], shares)
        for name in cut:
            weights = dict.fromkeys(names, 0.0) | {name: 1.0}
            by_points = adjoint.pull_back(body, model.probes, strain, state, weights)[0]
            getattr(reply.cut_rates, name).append(by_points @ motion)
        yield state
        if _stops(request, body, state, path):
            del reply.strain[len(reply.stability.walls_cross) :]
            break
    if request.return_error_shares:
        reply.error_shares.CopyFrom(arrays.encode(by_cell[0]))
        reply.cell_stretch.CopyFrom(arrays.encode([1 + by_cell[1], 1 - by_cell[2]]))
    reply.stability.snap_strains.extend(path.snap_strains)
    if path.critical_strain is not None:
        reply.stability.critical_strain = path.critical_strain
    if path.contact_strain is not None:
        reply.stability.first_contact_strain = path.contact_strain
    if body.contact and not body.loading.pulls(strains[-1]):
        reply.absorption.CopyFrom(pb.Absorption(**absorption.absorption(path.curve)._asdict()))
    if monitor and (mode := monitor.first_mode()):
        reply.stability.longer_mode.CopyFrom(pb.LongerMode(strain=mode.strain, wave=mode.wave))
    if flat and (buckled := flat.first_mode(request.flatness.quick)):
        reply.stability.out_of_plane.CopyFrom(pb.OutOfPlane(**buckled._asdict()))
    if extruder:
        reply.extruded.CopyFrom(extruder.solved(readings))


def _blaming_material(
    request: pb.SolveRequest, path: LoadPath, states: Iterator[Equilibrium]
) -> Iterator[Equilibrium]:
    """A failure's advice on the mesh is of no use where the material itself is unstable."""
    try:
        yield from states
    except ComputationFailed as error:
        material = specs.resolve_material(request.problem.material)
        constants = np.array([getattr(material, key) for key in specs.MODEL_KEYS[material.model]])
        if not (stretch := unstable_stretch(path.curve[-1][0], material.model, constants)):
            raise
        raise ComputationFailed(
            f"{str(error).partition('; ')[0]}; the {material.model} material is unstable from a "
            f"stretch of {stretch:.3g}, where its stress stops growing: fit its constants to tests "
            "that go further, or ask for less strain"
        ) from None


def _stops(request: pb.SolveRequest, body: Body, state: Equilibrium, path: LoadPath) -> bool:
    if request.stop_when_dense and path.curve[1:] and absorption.is_dense(path.curve):
        return True
    high = request.HasField("stop_stress") and abs(path.curve[-1][1]) > request.stop_stress
    return high and body.at(state.displacement).touching


def add_stiffness(
    request: pb.SolveRequest, model: Model, found: Stiffness, reply: pb.SolveResponse
) -> None:
    """The small-strain stiffness, and what the request asks for beside it."""
    reply.responses.stiffness.extend(found.matrix.flat)
    if request.HasField("extrusion"):
        reply.extruded.CopyFrom(Extruder(request, model).stiffness(reply.responses))
    if request.return_error_shares:
        shares = [
            errors.error_shares(model.elastic, model.topology, 1e-4 * u) for u in found.fields
        ]
        reply.error_shares.CopyFrom(arrays.encode(np.max(shares, 0)))
    if _cut_responses(request, ["stiffness"]):
        motion, units = (
            model.cut_motion(),
            np.eye(found.matrix.size).reshape(-1, *found.matrix.shape),
        )
        reply.cut_rates.stiffness.extend(float(found.vjp(unit)[0] @ motion) for unit in units)


def _cut_responses(request: pb.SolveRequest, known: list[str]) -> list[str]:
    if unknown := set(request.cut_responses) - set(known):
        raise InvalidInput("cut_responses", f"this problem has no response {min(unknown)[:40]!r}")
    return list(dict.fromkeys(request.cut_responses))


def fields_of(model: Model, states: list[Floats], plane_stress: bool) -> pb.Fields:
    # Rows that copy one request node; the rest are mid-edge nodes that the request does not have.
    restriction = (model.topology.prolongation == 1).T.astype(float)
    found = share(fields.at_nodes, ((model.elastic, model.topology, state) for state in states))
    values = np.array([restriction @ one for one in found])
    stress, pressure = values[..., : 2 * model.dimension], None
    if contact := model.body.contact:
        found = [
            absorption.pressures(contact, state.ravel(), model.masters) / one[:, 4]
            for state, one in zip(states, found, strict=True)
        ]
        pressure = arrays.encode([restriction @ one for one in found])
    return pb.Fields(
        contact_pressure=pressure,
        displacement=arrays.encode([restriction @ state for state in states]),
        cauchy_stress=arrays.encode(stress),
        von_mises=arrays.encode(fields.von_mises(stress)),
        thickness_stretch=arrays.encode(values[..., 4]) if plane_stress else None,
    )
