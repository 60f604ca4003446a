"""Answers what a request asks of a plane mesh as a sheet: `flatness` and `extrusion`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from symcell.simulation.analyses.extrusion import ExtrudedSheet
from symcell.simulation.analyses.path.equilibrium import Equilibrium
from symcell.simulation.analyses.path.load_path import LoadPath, Step
from symcell.simulation.analyses.stability.flatness import FlatnessMonitor
from symcell.simulation.experiment import Simulation
from symcell.simulation.messages.meshes import require_plane
from symcell.simulation.model.loading import PeriodicLoading
from symcell.simulation.probes.fields import at_nodes
from symcell.simulation.probes.interface import State, measured
from symcell.v1 import simulation_pb2 as pb
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.responses import values_of

_MOST_STRAINS = 4
"""The solid differs smoothly from the plane model, so it is solved at no more strains than this."""
_SOLID_TOLERANCE = 1e-4  # it moves a response by about 1e-5
_MOST_LAYERS = 8
_SMALL = 1e-3  # as a share of the first increment


def flatness_monitor(
    request: pb.SolveRequest, simulation: Simulation, tolerance: float
) -> FlatnessMonitor | None:
    if not request.HasField("flatness"):
        return None
    wanted, longest = request.flatness, math.inf
    thickness = checked_thickness("flatness.thickness", wanted.thickness, simulation)
    if wanted.HasField("longest_wave"):
        longest = specs.check_range("flatness.longest_wave", wanted.longest_wave, 1, 1e6)
    return FlatnessMonitor(simulation.body, simulation.elastic, thickness, tolerance, longest)


class Extruder:
    """Keeps the plane states in which no walls touch, and then solves the solid at a few."""

    def __init__(self, request: pb.SolveRequest, simulation: Simulation) -> None:
        self._request, self._simulation, wanted = request, simulation, request.extrusion
        checked_thickness("extrusion.thickness", wanted.thickness, simulation)
        specs.check_range("extrusion.layers", wanted.layers, 1, _MOST_LAYERS)
        if wanted.may_buckle and simulation.body.loading.periodic:
            raise InvalidInput("extrusion.may_buckle", "applies only to a specimen")
        self._steps: list[State] = []
        self._touched = False

    def __call__(self, step: Step) -> None:
        """Monitor a `LoadPath`."""
        self._touched |= self._simulation.body.at(step.state.displacement).constrained
        if step.load and not self._touched:
            self._steps.append(State(step.load, *step.state[:2]))

    def solved(self, increments: Sequence[State]) -> pb.Extruded:
        """Solve the solid at some of the increments, or of the load steps before walls touch."""
        known = (self._steps or self._before_contact(increments)) if self._touched else increments
        places = np.linspace(len(known), 0, _MOST_STRAINS, endpoint=False)[::-1]
        chosen = [known[place - 1] for place in np.unique(np.ceil(places).astype(int)) if place]
        sheet, strains = self._sheet(), [one.load for one in chosen]
        found = pb.Extruded(strain=strains, dofs=sheet.body.dofs)
        for plane, state in zip(chosen, self._states(sheet, chosen), strict=True):
            mean = sheet.loading.mean_displacement(state.displacement)
            solid = State(plane.load, mean, sheet.loading.plane_forces(state.forces))
            for responses, at in (found.plane, plane), (found.solid, solid):
                for name, value in measured(self._simulation.own_probes, at):
                    values_of(responses, name).append(value)
        return found

    def stiffness(self, cell: PeriodicLoading, plane: pb.Responses) -> pb.Extruded:
        cell.require_matched_sides()
        sheet = self._sheet()
        solid = pb.Responses(stiffness=sheet.stiffness(cell).flat)
        return pb.Extruded(plane=plane, solid=solid, dofs=sheet.body.dofs)

    def _before_contact(self, increments: Sequence[State]) -> list[State]:
        """A state of very small strain, for walls that touch within the first load step."""
        body, strain = replace(self._simulation.body, inactive=()), _SMALL * increments[0].load
        (state,) = LoadPath(body, _SOLID_TOLERANCE).follow([strain])
        return [State(strain, *state[:2])]

    def _states(self, sheet: ExtrudedSheet, planes: Sequence[State]) -> Iterator[Equilibrium]:
        if self._request.extrusion.may_buckle:
            yield from LoadPath(sheet.body, _SOLID_TOLERANCE).follow([at.load for at in planes])
            return
        for at in planes:
            thinning = at_nodes(self._simulation.elastic, at.displacement)[:, 4] - 1
            yield sheet.relaxed(at.load, at.displacement, thinning, _SOLID_TOLERANCE)

    def _sheet(self) -> ExtrudedSheet:
        simulation, wanted = self._simulation, self._request.extrusion
        shape = wanted.thickness, wanted.layers, not wanted.may_buckle
        return ExtrudedSheet(simulation.body, simulation.elastic, *shape)


def checked_thickness(field: str, thickness: float, simulation: Simulation) -> float:
    require_plane(field.removesuffix(".thickness"), simulation.dimension)
    size = simulation.body.loading.size
    return specs.check_range(field, thickness, 1e-6 * size, 1e6 * size)
