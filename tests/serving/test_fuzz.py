"""Geometry and simulation answer a damaged request with finite numbers, or refuse it plainly.

FUZZ_CASES=300 takes a larger seeded sample than the suite does.
"""

import contextlib
import os
import random

import grpc
import numpy as np
import pytest
from google.protobuf.message import DecodeError, Message
from tests.meshes import arrays_of, mesh_of, problem, random_design, rectangle, solve
from tests.serving.support import metric

from symcell.client import Client, Credentials, InvalidArgument
from symcell.geometry import service as geometry
from symcell.geometry.triangulation.triangulator import Triangulator
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.simulation import service as simulation
from symcell.v1 import arrays
from symcell.v1 import geometry_pb2 as gpb
from symcell.v1 import simulation_pb2 as spb
from symcell.v1.array_pb2 import Array
from symcell.v1.spec_pb2 import Pore

CASES = int(os.environ.get("FUZZ_CASES", 20))
REFUSALS = (grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.FAILED_PRECONDITION)
FLOATS = (np.nan, np.inf, -1.0, 0.0, 5e-324, 1e-20, 1e20, 1e308)
INTEGERS = (-1, 0, 2**31 - 1)
TEXTS = ("", "\0", "{0} %s é" * 2000)


def with_entry(array, value):
    changed = array.astype(np.result_type(array, type(value)))
    changed.flat[array.size // 2] = value
    return changed


def damaged_arrays(array):
    """Well-formed messages with the wrong contents; the codec has its own tests."""
    yield from {
        "no rows": array[:0],
        "one row": array[:1],
        "a row less": array[:-1],
        "twice": np.concatenate([array, array]),
        "flat": array.ravel(),
        "no columns": array[..., :0],
        "one column": array[..., :1],
        "three columns": array[..., [0, 1, 0]],
        "rows reversed": array[::-1],
        "columns reversed": array[..., ::-1],
        "one row throughout": array[[0] * len(array)],
        "a row repeated": array[[0, *range(len(array) - 1)]],
        "zeros": 0 * array,
        "negated": -array,
        "other type": array.astype(int if array.dtype.kind == "f" else float),
    }.items()
    if array.dtype.kind == "f":
        yield "float32", array.astype(np.float32)
        yield "on a line", array * [1, 0]
        for factor in 1e-300, 1e-20, 1e20, 1e300:
            yield f"times {factor}", array * factor
        yield "far away", array + 1e17
    for value in FLOATS if array.dtype.kind == "f" else (*INTEGERS, int(array.max()) + 1):
        yield f"one entry {value}", with_entry(array, value)


def values_for(field):
    if field.cpp_type == field.CPPTYPE_UINT32:
        return (0, 2**32 - 1)
    return {
        field.CPPTYPE_DOUBLE: FLOATS,
        field.CPPTYPE_INT32: INTEGERS,
        field.CPPTYPE_INT64: (-1, 0, 2**63 - 1),
        field.CPPTYPE_STRING: TEXTS,
        field.CPPTYPE_BOOL: (False, True),
    }[field.cpp_type]


def mutations(message, path=()):
    """(path, description, new value) for every field, set or not. A value of None clears it."""
    for field in message.DESCRIPTOR.fields:
        here, value = (*path, field.name), getattr(message, field.name)
        is_set = field in dict(message.ListFields())
        if is_set:
            yield here, "cleared", None
        if field.message_type and field.is_repeated:
            yield here, "with an empty one", [*value, {}]
            for index, item in enumerate(value):
                yield from mutations(item, (*here, index))
        elif isinstance(value, Array):
            yield here, "empty", Array()
            for name, array in damaged_arrays(arrays.decode(value)) if is_set else ():
                yield here, name, arrays.encode(array)
        elif field.message_type:
            yield from mutations(value, here)
        elif field.is_repeated:
            if value:
                yield here, "shorter", value[:-1]
                yield here, "longer", [*value, value[-1]]
                yield here, "reversed", value[::-1]
            for bad in values_for(field):
                yield here, f"ending in {bad}", [*value[:-1], bad]
        else:
            for bad in values_for(field):
                yield here, repr(bad)[:20], bad


def mutated(request, path, value):
    copy = parent = type(request).FromString(request.SerializeToString())
    *steps, name = path
    for step in steps:
        parent = parent[step] if isinstance(step, int) else getattr(parent, step)
    parent.ClearField(name)
    if value is not None:
        parent.MergeFrom(type(parent)(**{name: value}))
    return copy


def damaged(request, covered, chance):
    """(description, request): every field changed in turn, then random bytes.

    Changes to the spec are only sampled, since many of them compile a new flow.
    """
    cases = [c for c in mutations(request) if not any(c[0][: len(p)] == p for p in covered)]
    of_spec = [case for case in cases if "spec" in case[0]]
    others = [case for case in cases if "spec" not in case[0]]
    for path, description, value in others + chance.sample(of_spec, min(CASES, len(of_spec))):
        yield f"{path} {description}", mutated(request, path, value)
    for _ in range(CASES):
        data = bytearray(request.SerializeToString())
        changes = {chance.randrange(len(data)): chance.randrange(256) for _ in range(2)}
        for position, byte in changes.items():
            data[position] = byte
        with contextlib.suppress(DecodeError):
            yield f"bytes {changes}", type(request).FromString(bytes(data))


def is_finite(value):
    if isinstance(value, Array):
        return np.isfinite(arrays.decode(value)).all()
    if isinstance(value, Message):
        return all(
            is_finite(item)
            for field, held in value.ListFields()
            for item in (held if field.is_repeated else [held])
        )
    return not isinstance(value, float) or np.isfinite(value)


@pytest.fixture(scope="module")
def strict():
    """A client of servers with low limits, so that whatever they accept is quick."""
    services = {"geometry": geometry.register, "simulation": simulation.register}
    limits = {"max_unknowns": 20_000, "max_tiles": 3, "max_increments": 5, "max_weights": 5000}
    with (
        running(services, Settings.local(**limits)) as address,
        Client(address, credentials=Credentials(), timeout=600) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def requests(strict):
    """By name: a method, a request that it answers, and the fields that another case covers."""
    keys = {"group": "p1", "tiles": 2, "size_mm": 40, "mesh": {"element_size": 0.8}}
    keys |= {"flow": {"time_steps": 2}, "objective": {"kind": "poisson", "target": -0.5}}
    design = random_design(strict, 0.05, **keys)
    mesh, patch = mesh_of(strict, design), mesh_of(strict, design, cells=1)
    points = arrays.encode(arrays_of(mesh)[0])
    drawn = gpb.CreateMeshRequest(design=design)
    drawn.design.spec.ClearField("solid_fraction")
    drawn.design.spec.pore.append(Pore(x=[0.2, 0.8, 0.8, 0.2], y=[0.2, 0.2, 0.8, 0.8]))

    square = np.array([[0.0, 0], [4, 0], [4, 4], [0, 4]])
    rim, hole = ({"points": arrays.encode(loop)} for loop in (square, 1 + square / 2))
    part = gpb.MeshDrawingRequest(pieces=[{"boundary": rim, "pores": [hole]}], refinement=0.5)

    bar = problem(*rectangle(4, 4, 2, 2), [0.01, 0.02], stretch_limit=1.01, contact_margin=0.1)
    cell = problem(*arrays_of(patch), [0.01], arrays.decode(patch.lattice))
    stiffness = problem(*rectangle(4, 4, 2, 2), [], 4 * np.eye(2))
    state = solve(strict, bar, return_state=True).state
    everything = {"return_state": True, "return_fields": True, "warm_start": state}
    weights = spb.Responses(stress=[1, 1], poisson=[1, 1], stretch_penalty=[1, 1])
    top, corner = {"box": [0, 4, 4, 4], "facets": True}, {"nodes": [0]}
    pressed = {
        "mesh": bar.mesh,
        "supports": [{"region": {"box": [0, 0, 4, 0]}, "fix": "y"}, {"region": corner, "fix": "x"}],
        "loads": [{"region": top, "displacement": {"y": -0.04}}],
        "obstacles": [{"plate": "top"}],
        "schedule": {"load_factors": [0.5, 1]},
        "probes": [
            {"kind": kind, "region": top, "axis": "y"} for kind in ("reaction", "displacement")
        ],
        "contact": True,
    }
    run = spb.RunExperimentRequest(experiment=pressed, return_state=True, return_fields=True)
    ran = strict.simulation.RunExperiment(run)

    shapes, solver, spec = strict.geometry, strict.simulation, [("design", "spec")]
    return {
        "initialize": (shapes.InitializeDesign, gpb.InitializeDesignRequest(spec=design.spec), []),
        "mesh": (shapes.CreateMesh, drawn, [("design", "spec", "objective")]),
        "mesh a drawing": (shapes.MeshDrawing, part, []),
        "mesh size": (shapes.EstimateMesh, gpb.EstimateMeshRequest(design=design), spec),
        "solve size": (solver.EstimateSolve, spb.EstimateSolveRequest(size={"unknowns": 9}), []),
        "map": (shapes.Map, gpb.MapRequest(design=design, mesh=mesh), []),
        "map a cell": (shapes.Map, gpb.MapRequest(design=design, mesh=patch), spec),
        "map vjp": (
            shapes.MapVjp,
            gpb.MapVjpRequest(design=design, mesh=mesh, points_cotangent=points),
            spec,
        ),
        "trace": (shapes.TraceOutline, gpb.TraceOutlineRequest(design=design), spec),
        "flow": (shapes.FlowPoints, gpb.FlowPointsRequest(design=design, points=points), spec),
        "solve": (solver.Solve, spb.SolveRequest(problem=bar, **everything), []),
        "solve a cell": (solver.Solve, spb.SolveRequest(problem=cell), [("problem", "material")]),
        "solve vjp": (
            solver.SolveVjp,
            spb.SolveVjpRequest(problem=bar, state=state, cotangent=weights),
            [],
        ),
        "experiment": (solver.RunExperiment, run, []),
        "experiment vjp": (
            solver.RunExperimentVjp,
            spb.RunExperimentVjpRequest(experiment=pressed, state=ran.state, cotangent=ran.values),
            [],
        ),
        "stiffness vjp": (
            solver.SolveVjp,
            spb.SolveVjpRequest(problem=stiffness, cotangent={"stiffness": [1] * 9}),
            [],
        ),
    }


@pytest.mark.parametrize(
    "name",
    [
        *("initialize", "mesh", "map", "map a cell", "map vjp", "trace", "flow"),
        *("solve", "solve a cell", "solve vjp", "stiffness vjp", "experiment", "experiment vjp"),
        *("mesh a drawing", "mesh size", "solve size"),
    ],
)
def test_a_damaged_request_is_answered_or_refused(requests, name):
    method, request, covered = requests[name]
    assert is_finite(method(request))
    faults, refused = [], 0
    for description, case in damaged(request, covered, random.Random(name)):
        try:
            if not is_finite(method(case)):
                faults.append(f"{description}: the answer is not finite")
        except grpc.RpcError as error:
            refused += 1
            if error.code() not in REFUSALS:
                faults.append(f"{description}: {error.code().name}, {error.details()}")
    assert not faults, "\n".join(sorted(faults))
    assert refused
    assert is_finite(method(request)), "a damaged request has spoilt a cache"


@pytest.mark.parametrize(
    ("limit", "name", "path", "value"),
    [
        ("TILES", "mesh", ("design", "spec", "tiles"), 4),
        ("WEIGHTS", "mesh", ("design", "spec", "flow", "hidden"), [100, 100]),
        ("UNKNOWNS", "mesh", ("refinement",), 100),
        ("UNKNOWNS", "solve", ("problem",), problem(*rectangle(1, 1, 60, 60), [0.1])),
        ("INCREMENTS", "solve", ("problem", "strain"), np.linspace(0.01, 0.06, 6)),
        (
            "UNKNOWNS",
            "experiment",
            ("experiment", "mesh"),
            problem(*rectangle(1, 1, 60, 60), []).mesh,
        ),
        ("INCREMENTS", "experiment", ("experiment", "schedule", "load_factors"), range(1, 7)),
    ],
)
def test_a_limit_is_named_before_any_meshing_or_solving(
    requests, monkeypatch, limit, name, path, value
):
    method, request, _ = requests[name]
    monkeypatch.delattr(Triangulator, "__call__")
    factorisations = metric("symcell_factorisations_total")
    with pytest.raises(InvalidArgument, match=f"SYMCELL_MAX_{limit}"):
        method(mutated(request, path, value))
    assert metric("symcell_factorisations_total") == factorisations


def test_another_seed_compiles_nothing(requests):
    method, request, _ = requests["initialize"]
    method(request)
    compilations = metric("symcell_compilations_total")
    method(mutated(request, ("spec", "seed"), 7))
    assert metric("symcell_compilations_total") == compilations


def test_a_lattice_that_meets_corners_with_mid_edge_nodes_gives_only_a_stiffness(strict):
    mesh, shifted = rectangle(4, 4, 2, 2), [[4.0, 0], [1, 4]]
    with pytest.raises(InvalidArgument, match=r"periodicity\.lattice"):
        solve(strict, problem(*mesh, [0.1], shifted))
    found, solid = (
        solve(strict, problem(*mesh, [], lattice)).responses.stiffness
        for lattice in (shifted, [[4.0, 0], [0, 4]])
    )
    assert found == pytest.approx(solid, rel=1e-3, abs=1e-3)
