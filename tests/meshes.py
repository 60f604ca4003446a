"""Meshes and requests that several test folders use."""

import json
from pathlib import Path

import meshio
import numpy as np
import shapely
from scipy.spatial import cKDTree

from symcell.client.messages import as_message
from symcell.serving.settings import Settings
from symcell.simulation.experiment import Compiler
from symcell.simulation.messages import problems
from symcell.simulation.placement import Method
from symcell.v1 import arrays
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.array_pb2 import Mesh
from symcell.v1.geometry_pb2 import CreateMeshRequest, InitializeDesignRequest
from symcell.v1.spec_pb2 import Design, DesignSpec

DATA = Path(__file__).parent / "data"
EXPECTED = json.loads((DATA / "expected.json").read_text())


def reference_mesh(name):
    mesh = meshio.read(DATA / f"{name}.vtu")
    return mesh.points[:, :2].copy(), mesh.cells_dict["triangle6"]


def rectangle(width, height, columns, rows):
    """Three-node triangles; with an even number of columns, a mirror image of itself."""
    x, y = np.meshgrid(np.linspace(0, width, columns + 1), np.linspace(0, height, rows + 1))
    cells = []
    for row, column in np.ndindex(rows, columns):
        a = row * (columns + 1) + column
        b, c, d = a + 1, a + columns + 2, a + columns + 1
        cells += [(a, b, c), (a, c, d)] if 2 * column < columns else [(a, b, d), (b, c, d)]
    return np.column_stack([x.ravel(), y.ravel()]), np.array(cells)


def supercell(points, cells, lattice, counts):
    """Copies of a periodic cell side by side, with the nodes that they share merged."""
    shifts = np.array(list(np.ndindex(*counts))) @ lattice
    copies = np.vstack([cells + index * len(points) for index in range(len(shifts))])
    points = np.vstack([points + shift for shift in shifts])
    merged = np.array([min(same) for same in cKDTree(points).query_ball_point(points, 1e-6)])
    used, cells = np.unique(merged[copies], return_inverse=True)
    return points[used], cells.reshape(copies.shape), np.diag(counts) @ lattice


def problem(points, cells, strain, lattice=None, periodicity=None, **fields):
    if lattice is not None:
        periodicity = pb.Periodicity(lattice=arrays.encode(lattice), **(periodicity or {}))
    mesh = Mesh(points=arrays.encode(points), cells=arrays.encode(cells))
    return pb.Problem(mesh=mesh, strain=strain, periodicity=periodicity, **fields)


def compiled(problem, **method):
    return problems.compiled(problem, Compiler(Settings.local()), Method(**method))


def solve(client, problem, **fields):
    return client.simulation.Solve(pb.SolveRequest(problem=problem, **fields))


def reference_design(**keys):
    return Design(spec=as_message(DesignSpec, keys))


def random_design(client, speed=0.12, **keys):
    keys["flow"] = {"initial_speed": speed, **keys.get("flow", {})}
    request = InitializeDesignRequest(spec=as_message(DesignSpec, keys))
    return client.geometry.InitializeDesign(request).design


def mesh_of(client, design, **fields):
    return client.geometry.CreateMesh(CreateMeshRequest(design=design, **fields)).mesh


def arrays_of(mappable):
    return arrays.decode(mappable.mesh.points).copy(), arrays.decode(mappable.mesh.cells)


def assert_gradient(client, make, points, direction, tolerance=2e-5):
    """Every response of `make(points)`, by the points and the material, against differences."""
    base = make(points)
    solved = solve(client, base, tolerance=1e-11, return_state=True)
    random = np.random.default_rng(1)

    def responses(changed):
        return solve(client, changed, tolerance=1e-11).responses

    step = 1e-7 * np.ptp(points) / np.abs(direction).max()
    pairs = {"points": [responses(make(points + sign * step * direction)) for sign in (1, -1)]}
    steps = {"points": step}
    for field, value in base.material.ListFields():
        if isinstance(value, float):
            steps[field.name], pairs[field.name] = 1e-6 * abs(value), []
            for sign in 1, -1:
                changed = make(points)
                setattr(changed.material, field.name, value + sign * steps[field.name])
                pairs[field.name].append(responses(changed))
    checked = []
    for field, values in solved.responses.ListFields():
        size = np.abs(values).max()
        if size < 1e-8:
            continue
        weights = random.normal(size=len(values))
        cotangent = pb.Responses(**{field.name: weights})
        request = pb.SolveVjpRequest(problem=base, state=solved.state, cotangent=cotangent)
        pulled = client.simulation.SolveVjp(request)
        for name, (up, down) in pairs.items():
            change = weights @ np.subtract(getattr(up, field.name), getattr(down, field.name)) / 2
            if name == "points":
                slope = (arrays.decode(pulled.points_gradient) * direction).sum()
            else:
                slope = getattr(pulled.material_gradient, name)
            error = abs(slope * steps[name] - change)
            assert error <= tolerance * abs(change) + 1e-10 * size, (field.name, name)
        checked.append(field.name)
    return checked


def without(points, cells, region):
    return points, cells[~shapely.contains_xy(region, *points[cells].mean(1).T)]
