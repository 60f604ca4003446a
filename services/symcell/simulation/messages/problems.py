"""Describes a Problem message as an experiment on a specimen, a periodic cell or a part."""

from collections.abc import Callable, Sequence

import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.simulation.analyses.homogenisation import Stiffness
from symcell.simulation.analyses.stability.holding_thickness import HoldingThicknessProbe
from symcell.simulation.experiment import Compiler, Experiment, Simulation
from symcell.simulation.messages import setups
from symcell.simulation.messages.meshes import read_material, read_mesh, require_plane
from symcell.simulation.messages.setups import Setup
from symcell.simulation.messages.sheets import checked_thickness
from symcell.simulation.model.conditions import (
    Conditions,
    Load,
    Obstacle,
    Period,
    Schedule,
    Support,
    bounding_box,
)
from symcell.simulation.model.model import Model
from symcell.simulation.model.periodicity import LATTICE
from symcell.simulation.placement import Method
from symcell.simulation.probes.cell import CellProbe
from symcell.simulation.probes.core import CoreProbe
from symcell.simulation.probes.interface import Probe
from symcell.simulation.probes.peaks import PeaksProbe
from symcell.simulation.probes.regions import StressProbe
from symcell.simulation.probes.specimen import SpecimenProbe
from symcell.simulation.probes.stretch import StretchLimits
from symcell.simulation.probes.top_plate import TopPlateProbe
from symcell.simulation.terms.bar import plate_bar
from symcell.simulation.terms.contact.term import contact
from symcell.simulation.terms.interface import Term
from symcell.v1 import arrays, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.simulation_pb2 import Periodicity, Problem

_SETUP = "setup."


def specimen(
    points: Floats, cells: Integers, strains: Sequence[float], plate: str = "clamped"
) -> Setup:
    """The lowest face is clamped and the highest moves along y, each on a rigid platen."""
    box, axes = bounding_box(points, cells), range(points.shape[1])
    facet = "edge" if len(axes) == 2 else "face"
    probes: list[Callable[[Model], Probe]] = [CoreProbe, TopPlateProbe] if len(axes) == 2 else []
    for index, name in (2, "bottom"), (3, "top"):
        missing = f"has no flat {name} {facet} to grip; loading is along y"
        box[index] = box[index]._replace(facets=True, if_empty=missing)
    bottom, top = box[2:4]
    supports = [Support(bottom, axes), Support(top, axes[::2])]
    schedule = Schedule(strains, tensile=strains[0] > 0)
    platens = [Obstacle(1, 0), Obstacle(1, 1, tilts=plate == "free")]
    conditions = Conditions(schedule, supports, [Load(top, 1)], platens, box, top=plate)
    return Setup(conditions, [SpecimenProbe, *probes])


def cell(period: Period, strains: Sequence[float]) -> Setup:
    """One period of an infinite pattern. With no strains, it gives its small-strain stiffness."""
    strain = np.sign(strains[0] if strains else 1) * (period.driven + period.driven.T)
    tensile = bool(np.linalg.eigvalsh(strain)[0] > -1e-12)
    return Setup(Conditions(Schedule(strains, tensile=tensile), period=period), [CellProbe])


def part(problem: Problem, points: Floats, cells: Integers) -> Setup:
    """A plane mesh with the caller's own supports and loads."""
    require_plane("setup", points.shape[1])
    if problem.HasField("periodicity") or problem.top not in ("", "clamped"):
        raise InvalidInput("setup", "cannot go with periodicity or top")
    schedule = Schedule(list(problem.strain), "load", tensile=problem.strain[0] > 0, nominal=True)
    conditions, probes = setups.read(problem.setup, points, cells, schedule, _SETUP)
    setups.require_a_load(conditions, _SETUP)
    return Setup(conditions, [StressProbe, *probes])


def compiled(problem: Problem, compiler: Compiler, method: Method) -> Simulation:
    """Check a problem, describe its experiment, and set that up."""
    strains, periodic = list(problem.strain), problem.HasField("periodicity")
    if strains or not periodic:
        specs.check_strains("strain", strains)
    points, cells = read_mesh(problem.mesh)
    material = read_material(problem.material, dimension := points.shape[1])
    top = _top(problem, dimension)
    if problem.HasField("setup"):
        setup = part(problem, points, cells)
    elif periodic:
        setup = cell(_period(problem.periodicity, points, strains), strains)
    else:
        setup = specimen(points, cells, strains, top)
    floor = specs.check_range("stretch_floor", problem.stretch_floor, 0, 1)
    limits, margin = StretchLimits(floor, clearance=problem.grip_clearance), None
    if problem.HasField("stretch_limit"):
        limit = specs.check_range("stretch_limit", problem.stretch_limit, 1, 1e30)
        limits = limits._replace(limit=limit)
    if problem.HasField("contact_margin"):
        require_plane("contact_margin", dimension)
        margin = problem.contact_margin
    terms: list[Callable[[Model], Term | None]] = [plate_bar] if top == "free" else []
    terms += [contact] if problem.contact and strains and dimension == 2 else []
    experiment = Experiment(points, cells, *material, *setup, terms, limits, margin)
    simulation = compiler.compile(experiment, method)
    if problem.HasField("setup"):
        setups.require_held(simulation.model, _SETUP)
    further: list[Probe] = [PeaksProbe(simulation.stretch)] if problem.measure_peaks else []
    if problem.HasField("sheet_thickness"):
        thickness = checked_thickness("sheet_thickness", problem.sheet_thickness, simulation)
        further.append(HoldingThicknessProbe(thickness, simulation.model, simulation.elastic))
    return simulation._replace(further_probes=further)


def identity(problem: Problem) -> bytes:
    """All that `compiled` depends on. Of the strains, that is only their sign, or the last one if
    it scales a deformation gradient. So a reply's own strains find what its solve kept."""
    bare, last = Problem(), problem.strain[-1:]
    bare.CopyFrom(problem)
    bare.strain[:] = last if problem.periodicity.deformation_gradient else np.sign(last)
    return bare.SerializeToString()


def stiffness(problem: Problem, simulation: Simulation) -> Stiffness:
    """A cell's small-strain stiffness, with any symmetry that its pattern is said to have."""
    size, field = simulation.dimension, "periodicity.symmetry"
    maps = np.zeros((0, size, size))
    if problem.periodicity.HasField("symmetry"):
        maps = arrays.decode_floats(problem.periodicity.symmetry, field, ("count", size, size))
        if len(maps) > 48 or not np.allclose(maps @ maps.mT, np.eye(size), 0, 1e-9):
            raise InvalidInput(field, "must be at most 48 orthogonal matrices")
    return Stiffness(simulation.body, simulation.elastic, maps)


def _top(problem: Problem, dimension: int) -> str:
    if (top := problem.top or "clamped") not in specs.TOPS:
        raise InvalidInput("top", f"{top[:40]!r} is unknown; {specs.suggestion(top, specs.TOPS)}")
    if top == "free":
        require_plane("top", dimension)
    if top != "clamped" and problem.HasField("periodicity"):
        raise InvalidInput("top", "applies only to a specimen")
    return top


def _period(wanted: Periodicity, points: Floats, strains: Sequence[float]) -> Period:
    size, directed = points.shape[1], wanted.HasField("direction_degrees")
    lattice = arrays.decode_floats(wanted.lattice, LATTICE, (size, size))
    if not 1e-6 < abs(np.linalg.det(lattice / np.ptp(points, axis=0).max())) < 1e6:
        raise InvalidInput(LATTICE, "must be independent translations of the mesh")
    if not strains:
        return Period(lattice, np.eye(size))
    if wanted.direction:
        field = "periodicity.direction"
        if size == 2 or directed or wanted.deformation_gradient:
            raise InvalidInput(field, "needs a cell in 3D, with no other loading")
        specs.check_direction(field, wanted.direction)
        return Period.uniaxial(lattice, np.array(wanted.direction))
    field = "periodicity.direction_degrees"
    if not wanted.deformation_gradient:
        degrees = wanted.direction_degrees if directed else 90
        angle = np.radians(specs.check_range(field, degrees, -360, 360))
        return Period.uniaxial(lattice, np.array([np.cos(angle), np.sin(angle), 0])[:size])
    if directed:
        raise InvalidInput(field, "cannot go with deformation_gradient")
    specs.check_deformation("periodicity.deformation_gradient", wanted.deformation_gradient, size)
    gradient = np.reshape(wanted.deformation_gradient, (size, size)) - np.eye(size)
    return Period(lattice, gradient / strains[-1])
