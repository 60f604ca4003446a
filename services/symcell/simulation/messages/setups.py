"""Reads the supports, loads, springs and probes of a Setup or an Experiment.

What is wrong is refused by its field's name, after the `prefix` of the message that holds it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from symcell.numerics.arrays import Floats, Integers, totals
from symcell.simulation.messages.meshes import require_plane
from symcell.simulation.model.conditions import (
    Conditions,
    Indenter,
    Load,
    Region,
    Schedule,
    Spring,
    Support,
    Traction,
    bounding_box,
)
from symcell.simulation.model.model import Model
from symcell.simulation.model.supports import require_no_rigid_motion
from symcell.simulation.probes.interface import Probe
from symcell.simulation.probes.regions import DisplacementProbe, ReactionProbe, WeightedProbe
from symcell.v1 import arrays, specs
from symcell.v1 import experiment_pb2 as pb
from symcell.v1.errors import InvalidInput
from symcell.v1.regions import in_box
from symcell.v1.responses import probe_name

Item = TypeVar("Item")

PROBES: dict[str, Callable[..., Probe]] = {
    "reaction": ReactionProbe,
    "displacement": DisplacementProbe,
}
_KINDS = "displacement", "force", "pressure"
_MOST_ENTRIES = 100
_MOST_SPRING_NODES = 2000  # a spring's tangent is dense
_LARGEST = 1e30


class Setup(NamedTuple):
    conditions: Conditions
    probes: list[Callable[[Model], Probe]]


def read(
    message: pb.Setup | pb.Experiment,
    points: Floats,
    cells: Integers,
    schedule: Schedule,
    prefix: str = "",
) -> Setup:
    """The loads grow with the size of the schedule's values. Probes are named as `probes[0]`."""
    reader = _Reader(points, -1 if min(schedule.values, default=0) < 0 else 1)
    for field, support in entries(f"{prefix}supports", message.supports):
        reader.add_support(field, support)
    for field, load in entries(f"{prefix}loads", message.loads):
        reader.add_load(field, load)
    springs = [reader.spring(*entry) for entry in entries(f"{prefix}springs", message.springs)]
    probes = [
        reader.probe(probe_name(index), *entry)
        for index, entry in enumerate(entries(f"{prefix}probes", message.probes))
    ]
    # A move counts as a strain of the cube that has the volume of the bounding box.
    gauge = np.ptp(points[np.unique(cells)], axis=0).prod() ** (1 / points.shape[1])
    strain = reader.longest_move / gauge
    schedule = schedule._replace(
        strain_per_load=strain if reader.longest_move else 1.0, gauge=gauge
    )
    box, added = bounding_box(points, cells), (reader.tractions, reader.indenters, springs)
    conditions = Conditions(
        schedule, reader.supports, reader.loads, (), box, None, "clamped", *added
    )
    return Setup(conditions, probes)


def require_a_load(conditions: Conditions, prefix: str = "") -> None:
    moved = conditions.loads or conditions.indenters
    strain = conditions.schedule.strain_per_load
    if not ((moved or conditions.tractions) and 1 / _LARGEST < strain < _LARGEST):
        problem = (
            "need a displacement of 1e-30 to 1e30 times the mesh's size, a force or a pressure"
        )
        raise InvalidInput(f"{prefix}loads", problem)


def require_held(model: Model, prefix: str = "") -> None:
    """Refuse a set-up that leaves a rigid motion free, or whose loads cannot strain the body."""
    mesh, supports, conditions = model.topology, model.boundary.supports, model.conditions
    for traction in conditions.tractions:
        axes = np.flatnonzero(traction.force) if any(traction.force) else [0, 1]
        if supports.fixed[traction.region.on(mesh)][:, axes].all():
            raise InvalidInput(traction.region.field, "is held, so its load has no effect")
    springs = [(one.region.on(mesh), one.axis) for one in conditions.springs]
    drive = None if conditions.reference_nodes else model.loading.drive
    try:
        require_no_rigid_motion(mesh, model.points, supports, springs, drive)
    except InvalidInput as error:
        raise InvalidInput(prefix + error.field, error.problem) from None


def entries(field: str, items: Sequence[Item]) -> Iterator[tuple[str, Item]]:
    if len(items) > _MOST_ENTRIES:
        raise InvalidInput(field, f"may have at most {_MOST_ENTRIES} entries, not {len(items)}")
    return ((f"{field}[{index}]", item) for index, item in enumerate(items))


def choice(field: str, name: str, names: Sequence[str]) -> int:
    if name not in list(names):
        raise InvalidInput(field, f"must name one of {', '.join(names)}, not {name[:40]!r}")
    return names.index(name)


class _Reader:
    """Collects the conditions on a mesh's `points`, for a load parameter that has this `sign`."""

    def __init__(self, points: Floats, sign: int) -> None:
        self._points, self._sign, self._axes = points, sign, "xyz"[: points.shape[1]]
        self.supports: list[Support] = []
        self.loads: list[Load] = []
        self.tractions: list[Traction] = []
        self.indenters: list[Indenter] = []
        self.longest_move = 0.0

    def add_support(self, field: str, support: pb.Support) -> None:
        names = sorted(set(support.fix)) or [""]
        fixed = [choice(f"{field}.fix", name, self._axes) for name in names]
        self.supports.append(Support(self._region(field, support.region), fixed))

    def add_load(self, field: str, load: pb.Load) -> None:
        given = [one.name for one, _ in load.ListFields() if one.name != "region"]
        kinds = [name for name in given if name in _KINDS]
        if len(kinds) != 1:
            raise InvalidInput(field, "needs one of displacement, force and pressure")
        if "indenter" in given and kinds != ["displacement"]:
            raise InvalidInput(f"{field}.indenter", "needs a displacement")
        if on_edges := [name for name in given if name != "displacement"]:
            require_plane(f"{field}.{on_edges[0]}", len(self._axes))
        region = self._region(field, load.region, bool(on_edges))
        if load.HasField("displacement"):
            self._add_move(field, region, load)
            return
        force = self._vector(f"{field}.force", load.force) if load.HasField("force") else {}
        pressure = specs.check_range(f"{field}.pressure", load.pressure, -_LARGEST, _LARGEST)
        if pressure or any(force.values()):
            self.tractions.append(Traction(region, [force.get(i, 0.0) for i in (0, 1)], pressure))

    def spring(self, field: str, spring: pb.Spring) -> Spring:
        require_plane(field, len(self._axes))
        region = self._region(field, spring.region)
        if (count := region.nodes.sum()) > _MOST_SPRING_NODES:
            problem = f"has {count} nodes; a spring may have {_MOST_SPRING_NODES}"
            raise InvalidInput(region.field, problem)
        stiffness = specs.check_range(f"{field}.stiffness", spring.stiffness, 1e-30, _LARGEST)
        return Spring(region, choice(f"{field}.axis", spring.axis, self._axes), stiffness)

    def probe(self, name: str, field: str, probe: pb.Probe) -> Callable[[Model], Probe]:
        choice(f"{field}.kind", probe.kind, list(PROBES))
        where = self._region(field, probe.region), choice(f"{field}.axis", probe.axis, self._axes)
        if not probe.weights:
            return partial(PROBES[probe.kind], name, *where)
        field, nodes = f"{field}.weights", probe.region.nodes
        if probe.kind != "displacement" or len(probe.weights) != len(nodes):
            raise InvalidInput(field, "need a displacement probe with one of region.nodes for each")
        for weight in (weights := arrays.finite(probe.weights, field)).min(), weights.max():
            specs.check_range(field, weight, -_LARGEST, _LARGEST)
        return partial(
            WeightedProbe, totals(np.array(nodes), weights, len(self._points)), name, *where
        )

    def _add_move(self, field: str, region: Region, load: pb.Load) -> None:
        move = self._vector(f"{field}.displacement", load.displacement)
        self.longest_move = max(self.longest_move, *map(abs, move.values()))
        move = {axis: self._sign * value for axis, value in move.items()}
        if not load.HasField("indenter"):
            self.loads += [Load(region, axis, value) for axis, value in move.items() if value]
            self.supports += [Support(region, [axis]) for axis, value in move.items() if not value]
            return
        if not any(move.values()):
            raise InvalidInput(f"{field}.displacement", "must move the indenter")
        field, disc, size = f"{field}.indenter", load.indenter, np.ptp(self._points, axis=0).max()
        centre = arrays.finite(disc.centre, f"{field}.centre")
        if len(centre) != 2 or np.abs(centre).max() > _LARGEST:
            raise InvalidInput(f"{field}.centre", "must be two coordinates, x and y")
        radius = specs.check_range(f"{field}.radius", disc.radius, 1e-6 * size, 1e6 * size)
        self.indenters.append(Indenter(region, centre, radius, [move.get(i, 0.0) for i in (0, 1)]))

    def _vector(self, field: str, vector: pb.Components) -> dict[int, float]:
        """The components that are set, by their axes. There must be one."""
        given = [(key.name, value) for key, value in vector.ListFields()] or [("", 0)]
        return {
            choice(field, name, self._axes): specs.check_range(
                f"{field}.{name}", value, -_LARGEST, _LARGEST
            )
            for name, value in given
        }

    def _region(self, owner: str, message: pb.Region, facets: bool = False) -> Region:
        points, facets = self._points, facets or message.facets
        field, size = f"{owner}.region", points.shape[1]
        if len(message.box) != (0 if message.nodes else 2 * size):
            raise InvalidInput(field, f"needs either a box of {2 * size} numbers, or nodes")
        if message.nodes:
            for node in min(message.nodes), max(message.nodes):
                specs.check_range(f"{field}.nodes", node, 0, len(points) - 1)
            inside = np.bincount(message.nodes, minlength=len(points)) > 0
        else:
            inside = in_box(points, arrays.finite(message.box, f"{field}.box"))
        missing = "whole edge or face of the boundary" if facets else "node of the mesh"
        return Region(inside, facets, field, f"holds no {missing}")
