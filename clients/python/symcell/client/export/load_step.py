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
from symcell.client.setups import probe_numbers
from symcell.numerics.arrays import totals
from symcell.numerics.elements import LINE
from symcell.v1 import experiment_pb2 as pb
from symcell.v1 import specs
from symcell.v1.arrays import Floats, Integers
from symcell.v1.result_pb2 import ObjectiveResult
from symcell.v1.spec_pb2 import DesignSpec, Material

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
    deck = _Deck(model, _faces_mm(spec, plane), shares[-1] * abs(specs.full_strain(spec, case)))
    setup = model.part.setup(case)
    deck.fix_along_z(everywhere=plane == "strain")
    for index, support in enumerate(setup.supports):
        deck.add_support(f"support{index}", support, grips_faces=not plane)
    for index, spring in enumerate(setup.springs):
        deck.add_spring(f"spring{index}", spring)
    own = [index for index, one in enumerate(spec.load) if one.case == case]
    for index, load in zip(own, setup.loads, strict=True):
        deck.add_load(f"load{index}", load, grips_faces=not plane)
    for index, wanted in enumerate(spec.objective):
        if wanted.case == case and wanted.kind in specs.MEASURED_AT_EDGES:
            deck.add_set(f"objective{index}", model.part.facets(wanted))
            probes = [setup.probes[number] for number in probe_numbers(spec, index)]
            deck.add_probes(f"objective{index}_value", probes)
    end, first = real(shares[-1]), real(shares[-1] / _INCREMENTS)
    return [
        *_heading(spec, case, plane, deck.depth_mm),
        *deck.model,
        *_material(spec.material),
        "*Solid Section, elset=wedges, material=solid",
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


def _material(material: Material) -> list[str]:
    """Abaqus's neo-Hookean solid has the moduli of symcell's, but another volumetric energy."""
    young, poisson = specs.young_mpa(material), material.poisson
    d1, stiff = 6 * (1 - 2 * poisson) / young, 1e30  # CalculiX replaces a D of 0 by a default
    form, constants = {
        "neo_hookean": ("neo hooke", [young / (4 * (1 + poisson)), d1]),
        "mooney_rivlin": ("mooney-rivlin", [material.c10_mpa, material.c01_mpa, d1]),
        "yeoh": ("yeoh", [material.c10_mpa, material.c20_mpa, material.c30_mpa, d1, stiff, stiff]),
    }[material.model]
    return ["*Material, name=solid", f"*Hyperelastic, {form}", ", ".join(map(real, constants))]


class _Deck:
    """Gathers the lines of the model and those of the step, and numbers what it adds."""

    def __init__(self, plane: Model, faces_mm: Floats, factor: float) -> None:
        """`factor` multiplies the loads of a Setup to give those at the end of the step."""
        self._plane, self._factor, self.depth_mm = plane, factor, float(faces_mm[-1])
        self._sheet = Wedges(plane.points, plane.cells, faces_mm)
        self.model: list[str] = []
        self.step: list[str] = []
        self._nodes = self._elements = 0
        self._add_body("solid", self._sheet)

    def fix_along_z(self, everywhere: bool) -> None:
        self.model += write.set_rows("midplane", self._sheet.numbers[0])
        self.model += ["*Boundary", f"{'solid' if everywhere else 'midplane'}, 3, 3"]

    def add_set(self, name: str, plane_nodes: Integers | Sequence[int]) -> None:
        self.model += write.set_rows(name, self._sheet.above(np.array(plane_nodes)))

    def add_support(self, name: str, support: pb.Support, grips_faces: bool) -> None:
        self.add_set(name, support.region.nodes)
        axes = support.fix + "z" * grips_faces
        self._move(name, dict.fromkeys(axes, 0.0))

    def add_spring(self, name: str, spring: pb.Spring) -> None:
        node = self._add_follower(name, self._shares(spring.region), spring.axis)
        self.model.append(f"*Element, type=SPRING1, elset={name}")
        self._add_elements(np.array([[node]]))
        self.model += [f"*Spring, elset={name}", str(specs.AXES.index(spring.axis) + 1)]
        self.model.append(f"{spring.stiffness * self.depth_mm:.12e}")  # it must have a point

    def add_load(self, name: str, load: pb.Load, grips_faces: bool) -> None:
        moves = {axis.name: self._factor * move for axis, move in load.displacement.ListFields()}
        if load.HasField("indenter"):
            self._add_indenter(name, load)
            return self._move(name, dict.fromkeys("xyz", 0.0) | moves)
        self.add_set(name, load.region.nodes)
        if moves:
            self._move(name, moves | dict.fromkeys("z" * grips_faces, 0.0))
        elif load.HasField("pressure"):
            faces = self._sheet.faces(self._plane.sides_among(load.region.nodes))
            pressure = real(self._factor * load.pressure)
            self.step += ["*Dload", *(f"{cell + 1}, P{face}, {pressure}" for cell, face in faces)]
        else:
            shares = self._sheet.through_thickness(self._shares(load.region))
            forces = np.outer(shares, [load.force.x, load.force.y]) * self._factor * self.depth_mm
            self.step.append("*Cload")
            self.step += [f"{n + 1}, {a + 1}, {real(forces[n, a])}" for n, a in np.argwhere(forces)]
        return None

    def add_probes(self, name: str, probes: Sequence[pb.Probe]) -> None:
        for probe in probes:
            weights = self._shares(probe.region, probe.weights)
            self._add_follower(name, weights, probe.axis)
        self.step += [f"*Node Print, nset={name}, time points=printed", "U"]

    def _move(self, name: str, moves: dict[str, float]) -> None:
        """Prescribe a set's motion, and print the force that this takes."""
        self.step.append("*Boundary")
        for axis, move in moves.items():
            number = "xyz".index(axis) + 1
            self.step.append(f"{name}, {number}, {number}, {real(move)}")
        self.step += [f"*Node Print, nset={name}, totals=only, time points=printed", "RF"]

    def _shares(self, region: pb.Region, given: Sequence[float] = ()) -> Floats:
        """Weights on the plane nodes: those that are given, or else each one's share of the
        length of the region's edges."""
        plane = self._plane
        if given:
            return totals(np.array(region.nodes), np.array(given), len(plane.points))
        edges = plane.sides[plane.sides_among(region.nodes)]
        tangents = LINE.shape_gradients(LINE.quadrature)[..., 0] @ plane.points[edges]
        lengths = np.linalg.norm(tangents, axis=2) @ LINE.shape_functions(LINE.quadrature.T).T
        return totals(edges, lengths / lengths.sum(), len(plane.points))

    def _add_follower(self, name: str, plane_weights: Floats, axis: str) -> int:
        """Add a node to a set, whose motion along an axis is a weighted sum of the solid's."""
        weights = self._sheet.through_thickness(plane_weights)
        node = self._add_nodes(name, (weights @ self._sheet.points)[None])
        terms = [(node, -1.0), *((int(one), weights[one]) for one in np.flatnonzero(weights))]
        self.model += ["*Equation", *write.equation_rows(terms, specs.AXES.index(axis))]
        others = [number for number, other in enumerate("xyz", 1) if other != axis]
        self.model += ["*Boundary", *(f"{node + 1}, {number}, {number}" for number in others)]
        return node

    def _add_indenter(self, name: str, load: pb.Load) -> None:
        """A cylinder of which every node is moved. It is longer than the sheet, which bulges."""
        points, cells = _disc(np.array(load.indenter.centre), load.indenter.radius)
        disc = Wedges(points, cells, self.depth_mm * np.array([-0.5, 1.5]))
        first, spec = self._add_body(name, disc), self._plane.spec
        walls = [(first + cell, face) for cell, face in disc.faces(3 * np.arange(len(cells)) + 1)]
        touched = self._sheet.faces(self._plane.sides_among(load.region.nodes))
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
