"""Answers what a request asks of a plane mesh as a sheet: `flatness` and `extrusion`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from symcell.simulation.analyses.extrusion import ExtrudedSheet
from symcell.simulation.analyses.path.equilibrium import Equilibrium
from symcell.simulation.analyses.path.load_path import LoadPath, Step
from symcell.simulation.analyses.stability.flatness import FlatnessMonitor
from symcell.simulation.messages.problems import Model
from symcell.simulation.model.loading import CellLoading
from symcell.simulation.model.materials import Law, Solid
from symcell.simulation.probes.interface import State
from symcell.v1 import simulation_pb2 as pb
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput

_MOST_STRAINS = 4
"""The solid differs smoothly from the plane model, so it is solved at no more strains than this."""
_SOLID_TOLERANCE = 1e-4  # it moves a response by about 1e-5
_MOST_LAYERS = 8
_SMALL = 1e-3  # as a share of the first increment


def flatness_monitor(request: pb.SolveRequest, model: Model, tolerance: float) -> FlatnessMonitor:
    wanted, longest = request.flatness, math.inf
    thickness = _thickness("flatness", wanted.thickness, model)
    if wanted.HasField("longest_wave"):
        longest = specs.check_range("flatness.longest_wave", wanted.longest_wave, 1, 1e6)
    law = _solid(request, model).law
    return FlatnessMonitor(model.body, model.elastic, law, thickness, tolerance, longest)


class Extruder:
    """Keeps the plane states in which no walls touch, and then solves the solid at a few."""

    def __init__(self, request: pb.SolveRequest, model: Model) -> None:
        self._request, self._model, wanted = request, model, request.extrusion
        _thickness("extrusion", wanted.thickness, model)
        specs.check_range("extrusion.layers", wanted.layers, 1, _MOST_LAYERS)
        if wanted.may_buckle and isinstance(model.body.loading, CellLoading):
            raise InvalidInput("extrusion.may_buckle", "applies only to a specimen")
        self._steps: list[State] = []
        self._touched = False

    def __call__(self, step: Step) -> None:
        """Monitor a `LoadPath`."""
        self._touched |= self._model.body.at(step.state.displacement).touching
        if step.strain and not self._touched:
            self._steps.append(State(step.strain, *step.state[:2]))

    def solved(self, increments: Sequence[State]) -> pb.Extruded:
        """At some of the increments, or of the load steps before walls touch."""
        known = (self._steps or self._before_contact(increments)) if self._touched else increments
        places = np.linspace(len(known), 0, _MOST_STRAINS, endpoint=False)[::-1]
        chosen = [known[place - 1] for place in np.unique(np.ceil(places).astype(int)) if place]
        slab, strains = self._slab(), [one.strain for one in chosen]
        found = pb.Extruded(strain=strains, dofs=slab.body.dofs)
        for plane, state in zip(chosen, self._states(slab, chosen), strict=True):
            mean = slab.loading.mean_displacement(state.displacement)
            solid = State(plane.strain, mean, slab.loading.plane_forces(state.forces))
            for responses, at in (found.plane, plane), (found.solid, solid):
                for probe in self._model.overall_probes:
                    for name, value in zip(probe.names, probe.measure(at), strict=True):
                        getattr(responses, name).append(value)
        return found

    def stiffness(self, plane: pb.Responses) -> pb.Extruded:
        slab, cell = self._slab(), self._model.body.loading
        assert isinstance(cell, CellLoading)
        solid = pb.Responses(stiffness=slab.stiffness(cell).flat)
        return pb.Extruded(plane=plane, solid=solid, dofs=slab.body.dofs)

    def _before_contact(self, increments: Sequence[State]) -> list[State]:
        """A state of very small strain, for walls that touch within the first load step."""
        body, strain = replace(self._model.body, contact=None), _SMALL * increments[0].strain
        (state,) = LoadPath(body, _SOLID_TOLERANCE).follow([strain])
        return [State(strain, *state[:2])]

    def _states(self, slab: ExtrudedSheet, planes: Sequence[State]) -> Iterator[Equilibrium]:
        if self._request.extrusion.may_buckle:
            yield from LoadPath(slab.body, _SOLID_TOLERANCE).follow([at.strain for at in planes])
            return
        for at in planes:
            thinning = self._model.thinning(at.displacement)
            yield slab.relaxed(at.strain, at.displacement, thinning, _SOLID_TOLERANCE)

    def _slab(self) -> ExtrudedSheet:
        model, wanted = self._model, self._request.extrusion
        shape = wanted.thickness, wanted.layers, not wanted.may_buckle
        return ExtrudedSheet(model.body, model.elastic, _solid(self._request, model), *shape)


def _thickness(field: str, thickness: float, model: Model) -> float:
    if model.dimension == 3:
        raise InvalidInput(field, "applies only to a plane mesh")
    size = model.body.loading.size
    return specs.check_range(f"{field}.thickness", thickness, 1e-6 * size, 1e6 * size)


def _solid(request: pb.SolveRequest, model: Model) -> Solid:
    """The model's material in 3D."""
    name = specs.resolve_material(request.problem.material).model
    return Solid(Law(name), model.elastic.solid.constants)
