"""Lines that move with a part in its animation: what holds it, loads it and is asked of it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symcell.client import wording
from symcell.client.files.meshes.write import Model
from symcell.v1 import specs
from symcell.v1.arrays import decode
from symcell.v1.simulation_pb2 import SolveResponse
from symcell.v1.spec_pb2 import Objective, PartLoad, PartSpring

_SIZE = 0.02  # of a symbol, over the part's longer side
# A symbol's points are complex numbers. It points along the real axis, from 0 to 1.
_ARROW = np.array([0, 1, 0.7 + 0.15j, 1, 0.7 - 0.15j])
_TRIANGLE = np.array([0, 1 + 0.6j, 1 - 0.6j, 0])
_SPRING = np.array([0, 0.2, *(0.25 + np.arange(6) / 10 + np.resize([0.12j, -0.12j], 6)), 0.8, 1])
_RING = np.exp(1j * np.linspace(0, 2 * np.pi, 17))
_ARC = np.exp(1j * np.radians([*range(-50, 51, 2), -50]))

Points = np.ndarray  # of complex numbers, x + iy, in mm


class Mark(NamedTuple):
    """Lines with one entry in the legend. `style` is their class in page.css."""

    style: str
    label: str
    lines: Points  # [rest and then each increment, lines, points]


def marks(model: Model, case: str, loading: SolveResponse) -> list[Mark]:
    """The marks of one load case of a part, through a loading that has fields."""
    spec, moving = model.spec, _MovingPart(model, case, loading)
    found = [Mark("support", "support", moving.support(one)) for one in spec.support]
    found += [Mark("spring", "spring", moving.spring(one)) for one in spec.spring]
    for load in (one for one in spec.load if one.case == case):
        if load.indenter_radius_mm:
            found.append(Mark("load", "indenter", moving.indenter(load)))
        else:
            found.append(Mark("load", "load", moving.arrows(load)))
    for index, wanted in enumerate(spec.objective):
        if wanted.case == case and wanted.kind in specs.MEASURED_AT_EDGES:
            found += moving.objective(index, wanted)
    return found


class _MovingPart:
    def __init__(self, model: Model, case: str, loading: SolveResponse) -> None:
        self._model, self._probes = model, model.part.setup(case).probes
        moved = np.insert(decode(loading.fields.displacement), 0, 0, axis=0)
        self._nodes = (model.points + moved) @ [1, 1j]
        self._shares = np.append(0, loading.strain) / specs.full_strain(model.spec, case)
        self._size = _SIZE * max(specs.extents_mm(model.spec))

    def support(self, place: specs.Placed) -> Points:
        at, outwards = self._spaced(place, 1.5)
        return at + 0.8 * self._size * outwards * _TRIANGLE

    def spring(self, spring: PartSpring) -> Points:
        """Its far end stays where it is."""
        edges, axis = self._edges(spring), _along(spring.axis)
        middle = edges[..., 1].mean(1)
        way = axis * np.copysign(1, (_outwards(edges[0]).sum() / axis).real)
        furthest = ((middle - middle[0]) / way).real.max()
        length = (furthest + 2.5 * self._size - ((middle - middle[0]) / way).real)[:, None]
        shape = length * _SPRING.real + 3j * self._size * _SPRING.imag
        return (middle[:, None] + way * shape)[:, None]

    def arrows(self, load: PartLoad) -> Points:
        """They stay outside the solid, so that a push ends on the edge and a pull starts there."""
        at, outwards = self._spaced(load, 2)
        way = complex(*(load.force_n or (load.move_x_mm, load.move_y_mm)))
        ways = way - load.pressure_mpa * outwards
        ways = ways / np.where(ways, np.abs(ways), 1)
        pushes = (ways[0] / outwards[0]).real < -1e-6
        return at + 2.5 * self._size * ways * (_ARROW - pushes)

    def indenter(self, load: PartLoad) -> Points:
        """Only its leading arc, since the whole may be much larger than the part."""
        move = complex(load.move_x_mm, load.move_y_mm)
        centres = complex(*self._model.part.part.indenter_centre(load)) + self._shares * move
        return centres[:, None, None] + load.indenter_radius_mm * move / abs(move) * _ARC

    def objective(self, index: int, wanted: Objective) -> Iterator[Mark]:
        """What is measured, and where it should be at the full load. Across the objective's axis,
        that place follows the part."""
        axis, is_profile = _along(wanted.axis), bool(wanted.stations_mm)
        if is_profile:
            probes = (self._probes[one] for one in specs.probe_numbers(self._model.spec, index))
            columns = [self._nodes[:, one.region.nodes] @ one.weights for one in probes]
            order = np.argsort(wanted.stations_mm)
            measured = np.column_stack(columns)[:, None, order]
            moved = measured - measured[0]
            yield Mark("measured", "station", self._rings(measured, 0.08))
        else:
            measured, order = self._edges(wanted), np.array([0])
            moved = (measured - measured[0]).mean((1, 2), keepdims=True)
            yield Mark("measured", "measured edge", measured)
        for label, values in wording.asked(wanted).items():
            goal = measured[0] + axis * (np.array(values)[order] + 1j * (moved / axis).imag)
            yield Mark("aim", label, goal)
            if is_profile:
                yield Mark("aim", label, self._rings(goal, 0.3))

    def _rings(self, line: Points, radius: float) -> Points:
        return line[:, 0, :, None] + radius * self._size * _RING

    def _edges(self, place: specs.Placed) -> Points:
        """[frames, edges, 3]: each one's start, middle and end."""
        facets = self._model.part.facets(place)
        return self._nodes[:, facets[:, [0, 2, 1]]]

    def _spaced(self, place: specs.Placed, apart: float) -> tuple[Points, Points]:
        """Points of a place, at least `apart` symbols from each other, and the normals there."""
        edges = self._edges(place)
        middles = edges[0, :, 1]
        chosen: list[int] = []
        for index in np.argsort(np.abs(middles - middles.mean())):
            if (np.abs(middles[chosen] - middles[index]) > apart * self._size).all():
                chosen.append(index)
        normals = _outwards(edges[:, chosen])
        return edges[:, chosen, 1:2], (normals / np.abs(normals))[..., None]


def _along(axis: str) -> complex:
    return 1j ** specs.AXES.index(axis)


def _outwards(edges: Points) -> Points:
    """Each edge's outward normal, times its length."""
    return -1j * (edges[..., 2] - edges[..., 0])
