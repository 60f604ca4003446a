"""The MeshDrawing RPC, through a real server."""

import re
import threading
from contextlib import suppress

import grpc
import numpy as np
import pytest
from tests.serving.support import eventually, metric

from symcell.client import Client, Credentials, InvalidArgument
from symcell.geometry.plane import part_sizing
from symcell.geometry.service import register
from symcell.geometry.triangulation.triangulator import Triangulator
from symcell.numerics import cancellation
from symcell.numerics.elements import TRIANGLE
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.v1 import arrays
from symcell.v1.geometry_pb2 import MeshDrawingRequest
from symcell.v1.geometry_pb2_grpc import GeometryServiceStub

SQUARE = np.array([[0.0, 0], [20, 0], [20, 20], [0, 20]])
HOLE = 5 + SQUARE / 2
THIN_FRAME = [SQUARE, 0.005 + SQUARE * 0.9995]


def on_a_circle(count):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


STAR = on_a_circle(100_000) * np.resize([1, 0.01], (100_000, 1))


def request(*pieces, **fields):
    """Each piece is a list of loops, its boundary first."""
    loops = [[{"points": arrays.encode(loop)} for loop in piece] for piece in pieces]
    outlines = [{"boundary": boundary, "pores": pores} for boundary, *pores in loops]
    return MeshDrawingRequest(pieces=outlines, **fields)


def meshed(client, *pieces, **fields):
    mesh = client.geometry.MeshDrawing(request(*pieces, **fields)).mesh
    return arrays.decode(mesh.points), arrays.decode(mesh.cells)


@pytest.fixture
def without_gmsh(monkeypatch):
    monkeypatch.delattr(Triangulator, "__call__")


def test_pieces_are_meshed_where_they_are_drawn_and_counted(client):
    before = metric("symcell_meshes_total")
    points, cells = meshed(client, [SQUARE - 100, HOLE - 100], [SQUARE / 2])
    assert metric("symcell_meshes_total") == before + 1
    assert TRIANGLE.jacobians(points, cells).min() > 0
    assert TRIANGLE.volumes(points, cells).sum() == pytest.approx(300 + 100)
    np.testing.assert_allclose([points.min(0), points.max(0)], [[-100, -100], [10, 10]])


def test_a_loop_may_run_either_way_and_repeat_points(client):
    repeating = np.vstack([SQUARE[[0, 3, 3, 2, 1]], [1e-25, 0], SQUARE[0]])
    points, cells = meshed(client, [repeating, HOLE[::-1]])
    assert TRIANGLE.jacobians(points, cells).min() > 0
    assert TRIANGLE.volumes(points, cells).sum() == pytest.approx(300)


def test_refinement_shortens_the_elements(client):
    default, finer = (len(meshed(client, [SQUARE], **keys)[1]) for keys in ({}, {"refinement": 2}))
    assert 3 < finer / default < 5


@pytest.mark.parametrize(
    ("pieces", "fields", "field", "words"),
    [
        ([], {}, "pieces (points)", "not 0"),
        ([[SQUARE[:2]]], {}, "pieces[0].boundary.points (count)", "not 2"),
        ([[SQUARE, HOLE[:0]]], {}, "pieces[0].pores[0].points (count)", "not 0"),
        ([[SQUARE], [SQUARE * np.nan]], {}, "pieces[1].boundary.points", "NaN"),
        ([[SQUARE * 1e300]], {}, "pieces[0].boundary.points", "beyond"),
        ([[SQUARE.T]], {}, "pieces[0].boundary.points", "shape"),
        ([[SQUARE * 1e-300]], {}, "pieces", "too small"),
        ([[SQUARE + 1e15]], {}, "pieces", "too far from the origin"),
        ([[SQUARE - 7, SQUARE * 1e-30]], {}, "pieces", "too small"),
        ([[STAR]], {}, "pieces", "too many edges side by side"),
        ([[SQUARE[[0, 2, 1, 3]]]], {}, "pieces", "Self-intersection[10 10]"),
        ([[SQUARE * [1, 0]]], {}, "pieces", "not a valid solid"),
        ([[SQUARE, HOLE + 50]], {}, "pieces", "Hole lies outside"),
        ([[SQUARE], [SQUARE + 10]], {}, "pieces", "Self-intersection"),
        ([[SQUARE]], {"refinement": np.nan}, "refinement", "between"),
        ([[SQUARE]], {"max_unknowns": -1}, "max_unknowns", "between"),
        ([[SQUARE]], {"max_unknowns": 100}, "max_unknowns", "is 100, but"),
        ([[SQUARE]], {"refinement": 100}, "refinement", "SYMCELL_MAX_UNKNOWNS"),
        ([[SQUARE * [1, 1e-12]]], {}, "refinement", "SYMCELL_MAX_UNKNOWNS"),
    ],
)
def test_bad_input_is_refused_by_name_before_gmsh_runs(
    client, without_gmsh, pieces, fields, field, words
):
    with pytest.raises(InvalidArgument, match=re.escape(words)) as caught:
        meshed(client, *pieces, **fields)
    assert caught.value.field == field


def test_what_the_memory_cannot_hold_is_refused_before_gmsh_runs(without_gmsh):
    circle = on_a_circle(400_000)
    with (
        running({"geometry": register}, Settings.local(memory_megabytes=550)) as address,
        Client(address, credentials=Credentials()) as client,
    ):
        for piece, field in (THIN_FRAME, "refinement"), ([circle], "pieces"):
            with pytest.raises(InvalidArgument, match=f"^{field}: .*SYMCELL_MEMORY_MEGABYTES"):
                meshed(client, piece)


def test_a_cancelled_call_stops_and_releases_its_memory(address, without_gmsh, monkeypatch):
    arrived, background = threading.Event(), part_sizing.background

    def held(*arguments):
        """Go on once the server knows of the cancellation, which the mesher must then notice."""
        arrived.set()
        with suppress(cancellation.Abandoned):
            eventually(cancellation.check)
        return background(*arguments)

    def cancelled():
        labels = {"grpc_service": "symcell.v1.GeometryService", "grpc_method": "MeshDrawing"}
        return metric("symcell_rpc_requests_total", code="CANCELLED", **labels)

    monkeypatch.setattr(part_sizing, "background", held)
    before = cancelled()
    with grpc.insecure_channel(address) as channel:
        call = GeometryServiceStub(channel).MeshDrawing.future(request([SQUARE]))
        assert arrived.wait(600) and metric("symcell_memory_reserved_bytes") > 0
        call.cancel()
        eventually(lambda: cancelled() == before + 1)
    assert metric("symcell_memory_reserved_bytes") == 0


def test_elements_end_at_the_points_that_are_asked_for(client):
    wanted = np.array([[7.3, 0], [15, 11.1], [20, 20]]) + 1000
    nodes_at = arrays.encode(wanted + 1e-4)
    points, cells = meshed(client, [SQUARE + 1000, HOLE + 1000], nodes_at=nodes_at)
    corners = points[np.unique(cells[:, :3])]
    assert np.linalg.norm(corners - wanted[:, None], axis=2).min(1).max() < 2e-4
    assert TRIANGLE.volumes(points, cells).sum() == pytest.approx(300)
    with pytest.raises(InvalidArgument, match=r"nodes_at: has \(3, 3\), which is on no loop"):
        meshed(client, [SQUARE], nodes_at=arrays.encode(np.array([[3.0, 3]])))
