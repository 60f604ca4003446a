"""A part's load case as an Abaqus input file with one static step, which CalculiX runs.

A sheet with a thickness is modelled in 3D from its mid-plane up, as it is verified.
"""

import math
from collections.abc import Sequence

import numpy as np

from symcell.client import wording
from symcell.client.export.wedges import Wedges
from symcell.client.files.meshes import write
from symcell.client.files.meshes.write import Model, real
from symcell.numerics.arrays import totals
from symcell.numerics.elements import LINE
from symcell.v1 import specs
from symcell.v1.arrays import Floats, Integers
from symcell.v1.experiment_pb2 import Probe
from symcell.v1.result_pb2 import ObjectiveResult
from symcell.v1.spec_pb2 import DesignSpec, Material, Objective, PartLoad, PartSpring, PartSupport

_FACE_LAYER, _GROWTH, _MOST_LAYERS = 0.15, 4, 3
"""The layer at the face is about this many tiles thick, since the stress changes fastest there.
Each layer below it is thicker by the second number."""
_THIN = 0.01  # the depth of a model in plane stress, in tiles
_INCREMENTS = 10
_SECTORS = 120  # of an indenter
_PENALTY = 500
"""Contact's pressure for each mm of overlap is this many times Young's modulus over a tile."""


def printed_loads(spec: DesignSpec, case: str, found: Sequence[ObjectiveResult]) -> Floats:
    """The shares of a case's full load at which to print: even steps, and its objectives' own.

    Only the results, `found`, know where a mass comes to rest.
    """
    strains = [specs.strains_of(spec, one) for one in spec.objective if one.case == case]
    results = zip(spec.objective, found, strict=False)
    strains += [list(result.strain) for one, result in results if one.case == case]
    asked = np.concatenate([[], *strains]) / specs.full_strain(spec, case)
    even = np.linspace(0, asked.max(initial=1), _INCREMENTS + 1)[1:]
    return np.unique(np.append(even, asked).round(6))


def step_rows(model: Model, case: str, shares: Floats, plane: str = "") -> list[str]:
    """The file's lines. The step's time is the share of the full load, and it prints at `shares`.

    `plane` asks for plane "strain" or "stress", which a part with no thickness always has.
    """
    spec = model.spec
    plane = plane or ("" if spec.thickness_mm else spec.material.plane)
    deck, probes = _Deck(model, plane, shares[-1]), model.part.setup(case).probes
    for index, support in enumerate(spec.support):
        deck.add_support(f"support{index}", support)
    for index, spring in enumerate(spec.spring):
        deck.add_spring(f"spring{index}", spring)
    for index, load in enumerate(spec.load):
        if load.case == case:
            deck.add_load(f"load{index}", load)
    for index, wanted in enumerate(spec.objective):
        if wanted.case == case and wanted.kind in specs.MEASURED_AT_EDGES:
            own = [probes[number] for number in specs.probe_numbers(spec, index)]
            deck.add_objective(f"objective{index}", wanted, own)
    end, first = real(shares[-1]), real(shares[-1] / _INCREMENTS)
    return [
        *_heading(spec, case, plane, deck.depth_mm),
        *deck.model,
        *material_rows(spec.material, "wedges"),
        "*Time Points, name=printed",
        *map(real, shares),
        "*Step, nlgeom, inc=1000",
        "*Static",
        f"{first}, {end}, 1e-6, {first}",
        *deck.step,
        "*Node File, time points=printed",
        "U",
        "*El File, time points=printed",
        "S",
        "*End Step",
    ]


def _faces_mm(spec: DesignSpec, plane: str) -> Floats:
    """The z of the layers' faces."""
    tile, half = specs.tile_mm(spec), spec.thickness_mm / 2
    if plane:
        return np.array([0, tile * (1 if plane == "strain" else _THIN)])
    layers = np.clip(1 + round(math.log(half / (_FACE_LAYER * tile), _GROWTH)), 1, _MOST_LAYERS)
    return half * np.append(1 - 1 / _GROWTH ** np.arange(layers), 1)


def _heading(spec: DesignSpec, case: str, plane: str, depth_mm: float) -> list[str]:
    what = f"a slice {depth_mm:g} mm deep, in plane {plane}, and its forces are those on that slice"
    if not plane:
        what = "the upper half of the sheet, so double its forces. The mid-plane, z = 0, stays flat"
    name = wording.printable(case).encode("ascii", "backslashreplace").decode()[:60]
    return [
        "*Heading",
        "symcell part; mm, N and MPa" + f"; load case {name}" * bool(case),
        f"** The model is {what}.",
        "** The step's time is the share of the full load. Sets count the spec's entries from 0.",
        "** The nodes of objectiveN_value move by that objective's mean, or as its stations do.",
        "** Contact between the part's own walls is left out.",
    ]


def material_rows(material: Material, elements: str) -> list[str]:
    """Ciarlet's solid is CalculiX's nearest to symcell's neo-Hookean one. Their energies differ
    only by λ (ln J)³ / 3, and *Hyperelastic's would be ten times as far off."""
    young, poisson = specs.young_mpa(material), material.poisson
    d1, stiff = 6 * (1 - 2 * poisson) / young, 1e30  # CalculiX replaces a D of 0 by a default
    c10, c01, c20, c30 = material.c10_mpa, material.c01_mpa, material.c20_mpa, material.c30_mpa
    name, card, constants = {
        "neo_hookean": ("CIARLET_EL", "*User Material, constants=2", [young, poisson]),
        "mooney_rivlin": ("rubber", "*Hyperelastic, mooney-rivlin", [c10, c01, d1]),
        "yeoh": ("rubber", "*Hyperelastic, yeoh", [c10, c20, c30, d1, stiff, stiff]),
    }[material.model]
    section = f"*Solid Section, elset={elements}, material={name}"
    return [f"*Material, name={name}", card, ", ".join(map(real, constants)), section]


class _Deck:
    """Gathers the lines of the model and those of the step, and numbers what it adds."""

    def __init__(self, mesh: Model, plane: str, share: float) -> None:
        """`share` of the full load is reached at the end of the step."""
        faces = _faces_mm(mesh.spec, plane)
        self._mesh, self._share, self.depth_mm = mesh, share, float(faces[-1])
        self._sheet = Wedges(mesh.points, mesh.cells, faces)
        self._gripped = {} if plane else {"z": 0.0}  # an edge that is held keeps its thickness
        self._of_whole = self.depth_mm / (mesh.spec.thickness_mm or 1)
        self.model: list[str] = []
        self.step: list[str] = []
        self._nodes = self._elements = 0
        self._add_body("solid", self._sheet)
        self.model += write.set_rows("midplane", self._sheet.numbers[0])
        self.model += ["*Boundary", f"{'solid' if plane == 'strain' else 'midplane'}, 3, 3"]

    def add_support(self, name: str, support: PartSupport) -> None:
        self._add_set(name, support)
        self._move(name, dict.fromkeys(support.fix, 0.0) | self._gripped)

    def add_spring(self, name: str, spring: PartSpring) -> None:
        node = self._add_follower(name, self._by_length(spring), spring.axis)
        self.model.append(f"*Element, type=SPRING1, elset={name}")
        self._add_elements(np.array([[node]]))
        self.model += [f"*Spring, elset={name}", str(specs.AXES.index(spring.axis) + 1)]
        self.model.append(f"{spring.stiffness_n_mm * self._of_whole:.12e}")  # it must have a point

    def add_load(self, name: str, load: PartLoad) -> None:
        moves = {axis: self._share * move for axis, move in specs.moves(load).items()}
        if load.indenter_radius_mm:
            self._add_indenter(name, load)
            self._move(name, dict.fromkeys("xyz", 0.0) | moves)
            return
        self._add_set(name, load)
        if moves:
            self._move(name, moves | self._gripped)
        elif load.force_n:
            whole = np.multiply(load.force_n, self._share * self._of_whole)
            forces = np.outer(self._sheet.through_thickness(self._by_length(load)), whole)
            self.step.append("*Cload")
            self.step += [f"{n + 1}, {a + 1}, {real(forces[n, a])}" for n, a in np.argwhere(forces)]
        else:
            faces = self._sheet.faces(self._mesh.sides_among(self._mesh.part.facets(load)))
            pressure = real(self._share * load.pressure_mpa)
            self.step += ["*Dload", *(f"{cell + 1}, P{face}, {pressure}" for cell, face in faces)]

    def add_objective(self, name: str, wanted: Objective, probes: Sequence[Probe]) -> None:
        self._add_set(name, wanted)
        for probe in probes:
            nodes, count = np.array(probe.region.nodes), len(self._mesh.points)
            given = np.array(probe.weights)
            weights = totals(nodes, given, count) if given.size else self._by_length(wanted)
            self._add_follower(f"{name}_value", weights, wanted.axis)
        self.step += [f"*Node Print, nset={name}_value, time points=printed", "U"]

    def _add_set(self, name: str, place: specs.Placed) -> None:
        self.model += write.set_rows(name, self._sheet.above(self._mesh.part.facets(place)))

    def _move(self, name: str, moves: dict[str, float]) -> None:
        """Prescribe a set's motion, and print the force that this takes."""
        self.step.append("*Boundary")
        for axis, move in moves.items():
            number = "xyz".index(axis) + 1
            self.step.append(f"{name}, {number}, {number}, {real(move)}")
        self.step += [f"*Node Print, nset={name}, totals=only, time points=printed", "RF"]

    def _by_length(self, place: specs.Placed) -> Floats:
        """Each plane node's share of the length of a place's edges."""
        points, edges = self._mesh.points, self._mesh.part.facets(place)
        tangents = LINE.shape_gradients(LINE.quadrature)[..., 0] @ points[edges]
        lengths = np.linalg.norm(tangents, axis=2) @ LINE.shape_functions(LINE.quadrature.T).T
        return totals(edges, lengths / lengths.sum(), len(points))

    def _add_follower(self, name: str, plane_weights: Floats, axis: str) -> int:
        """Add a node to a set, whose motion along an axis is a weighted sum of the solid's."""
        weights = self._sheet.through_thickness(plane_weights)
        node = self._add_nodes(name, (weights @ self._sheet.points)[None])
        terms = [(node, -1.0), *((int(one), weights[one]) for one in np.flatnonzero(weights))]
        self.model += ["*Equation", *write.equation_rows(terms, specs.AXES.index(axis))]
        others = [number for number, other in enumerate("xyz", 1) if other != axis]
        self.model += ["*Boundary", *(f"{node + 1}, {number}, {number}" for number in others)]
        return node

    def _add_indenter(self, name: str, load: PartLoad) -> None:
        """A cylinder of which every node is moved. It is longer than the sheet, which bulges."""
        placed = self._mesh.part
        points, cells = _disc(placed.part.indenter_centre(load), load.indenter_radius_mm)
        disc = Wedges(points, cells, self.depth_mm * np.array([-0.5, 1.5]))
        first, spec = self._add_body(name, disc), self._mesh.spec
        walls = [(first + cell, face) for cell, face in disc.faces(3 * np.arange(len(cells)) + 1)]
        touched = self._sheet.faces(self._mesh.sides_among(placed.facing(load)))
        for surface, faces in (f"{name}_wall", walls), (f"{name}_touched", touched):
            self.model.append(f"*Surface, type=ELEMENT, name={surface}")
            self.model += [f"{cell + 1}, S{face}" for cell, face in faces]
        self.model += [
            f"*Surface Interaction, name={name}",
            "*Surface Behavior, pressure-overclosure=linear",
            real(_PENALTY * specs.young_mpa(spec.material) / specs.tile_mm(spec)),
            f"*Contact Pair, interaction={name}, type=surface to surface",
            f"{name}_touched, {name}_wall",
        ]

    def _add_body(self, name: str, body: Wedges) -> int:
        """Returns the number of its first element."""
        cells = body.cells + self._add_nodes(name, body.points)
        self.model.append("*Element, type=C3D15, elset=wedges")
        return self._add_elements(cells)

    def _add_nodes(self, name: str, points: Floats) -> int:
        first, self._nodes = self._nodes, self._nodes + len(points)
        self.model += [f"*Node, nset={name}", *write.node_rows(points, first)]
        return first

    def _add_elements(self, cells: Integers) -> int:
        first, self._elements = self._elements, self._elements + len(cells)
        self.model += write.element_rows(cells, first)
        return first


def _disc(centre: Floats, radius: float) -> tuple[Floats, Integers]:
    """A fan of six-node triangles, whose second sides are on the circle."""
    angles, count = np.linspace(0, 2 * np.pi, 2 * _SECTORS, endpoint=False), _SECTORS
    rim = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    points = centre + np.vstack([rim, rim[::2] / 2, [0, 0]])
    this, following = np.arange(count), np.arange(1, count + 1) % count
    corners = np.full(count, 3 * count), 2 * this, 2 * following
    middles = 2 * count + this, 2 * this + 1, 2 * count + following
    return points, np.column_stack([*corners, *middles])
