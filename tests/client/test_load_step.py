"""A part's INP, solved by CalculiX and by symcell. The two share only the mesh and its places."""

import numpy as np
import pytest
from tests import calculix
from tests.meshes import problem, rectangle, solve

from symcell.client.export.load_step import printed_loads, step_rows
from symcell.client.export.wedges import Wedges
from symcell.client.files.meshes.write import Model, write_rows
from symcell.client.files.spec import spec_from_table
from symcell.client.reports.curves import Scales
from symcell.numerics.elements import TRIANGLE
from symcell.v1 import specs
from symcell.v1.result_pb2 import ObjectiveResult

TOP, END = [100, 60, 140, 60], [140, 50, 140, 60]
LOADS = {
    "move": {"at": [120, 60, 130, 60], "move_x_mm": 1, "move_y_mm": 3},
    "force": {"at": END, "force_n": [5, -15]},
    "pressure": {"at": TOP, "pressure_mpa": 0.3},
    "indenter": {"at": [120, 60, 140, 60], "move_y_mm": -4, "indenter_radius_mm": 15},
}
MEASURED = [
    {"kind": "displacement", "at": END, "axis": "x", "target": 1},
    {"kind": "profile", "at": TOP, "axis": "y", "stations_mm": [111, 140], "at_most": [1, 1]},
]
MOONEY = {"model": "mooney_rivlin", "c10_mpa": 6, "c01_mpa": 2}
YEOH = {"model": "yeoh", "c10_mpa": 8, "c20_mpa": 5, "c30_mpa": 3}


def cantilever(load, objectives=MEASURED, **keys):
    """It lies away from the origin, and has a spring at its end."""
    points, cells = rectangle(40, 10, 12, 2)
    edges, middles = TRIANGLE.number_edges(cells)
    cells = np.hstack([cells, len(points) + middles])
    table = {
        "domain": "part",
        "group": "p1",
        "outline": [[100, 50], [140, 50], [140, 60], [100, 60]],
        "tile_mm": 10,
        "thickness_mm": 10,
        "support": [{"at": [100, 50, 100, 60]}],
        "spring": [{"at": END, "axis": "y", "stiffness_n_mm": 1}],
        "load": [load],
        "objective": objectives,
    }
    spec = specs.resolve(spec_from_table(table | keys))
    return Model(np.vstack([points, points[edges].mean(1)]) + np.array([100, 50]), cells, spec=spec)


def by_calculix(model, folder, plane=""):
    """The probes and the force at the full load. The model's depth is one tile, or half of it."""
    write_rows(path := folder / "part.inp", step_rows(model, "", np.array([0.5, 1]), plane))
    spec, (_, printed) = model.spec, calculix.run(path, 600)
    probes = np.hstack([calculix.displacements(printed, spec, index)[-1] for index in (0, 1)])
    moves = specs.travel_mm(spec.load[0])
    return probes, moves and calculix.forces(printed, spec, "")[-1] * (1 if plane else 2)


def by_symcell(client, model, **fields):
    spec = model.spec
    keys = {"material": spec.material, "setup": model.part.setup("")}
    posed = problem(model.points, model.cells, [specs.full_strain(spec, "")], **keys)
    reply = solve(client, posed, **fields)
    found = reply.extruded.solid if fields else reply.responses
    force = Scales.of_case(spec, "").per_stress * found.stress[-1]
    return [one.values[-1] for one in found.probes], force


def assert_agree(theirs, ours, tolerance):
    assert np.abs(ours[0]).max() > 1
    assert theirs[0] == pytest.approx(ours[0], abs=tolerance * np.abs(ours[0]).max())
    assert theirs[1] == pytest.approx(ours[1], rel=tolerance)


@pytest.mark.parametrize(
    ("kind", "material", "tolerance"),
    [
        ("move", YEOH, 1e-4),
        ("move", {}, 2e-3),
        ("force", MOONEY, 1e-4),
        ("pressure", MOONEY, 2e-4),
        ("indenter", MOONEY, 0.02),  # each solver has its own contact, on few edges
    ],
)
def test_each_kind_of_load_in_plane_strain(client, tmp_path, kind, material, tolerance):
    model = cantilever(LOADS[kind], material=material | {"plane": "strain"})
    assert_agree(by_calculix(model, tmp_path, "strain"), by_symcell(client, model), tolerance)


def test_the_sheet_in_3d(client, tmp_path):
    model = cantilever(LOADS["move"])
    ours = by_symcell(client, model, extrusion={"thickness": 10, "layers": 2})
    assert_agree(by_calculix(model, tmp_path), ours, 0.01)


def test_the_mean_through_the_thickness_is_exact_for_a_faces_shape_functions():
    model = cantilever(LOADS["move"])
    wedges = Wedges(model.points, model.cells, np.array([0, 2, 3.0]))
    x, _, z = wedges.points.T
    for node in model.cells[5]:
        weights, at = wedges.through_thickness(np.eye(len(model.points))[node]), x[node]
        assert weights @ (x * z**2 + x**2 * z) == pytest.approx(3 * at + 1.5 * at**2)


def test_the_step_prints_at_each_deflection_and_goes_on_to_where_a_mass_stops():
    curve = {"kind": "force_curve", "deflection_mm": [1.5], "force_n": [1]}
    drop = {"kind": "drop", "mass_kg": 1, "height_m": 0.1, "at_most": 50}
    spec = cantilever(LOADS["indenter"], [curve, drop]).spec
    found = [ObjectiveResult(), ObjectiveResult(strain=[-5 / specs.gauge_mm(spec)])]
    deflections = 4 * printed_loads(spec, "", found)
    assert deflections == pytest.approx(np.arange(1, 11) / 2)
    assert 1.5 in 4 * printed_loads(spec, "", [])
