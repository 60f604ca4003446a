import sys
from contextlib import closing

import numpy as np
import pytest
from scipy.spatial import Delaunay

from symcell.geometry.plane import sizing
from symcell.geometry.plane.loops import Loops, as_pairs
from symcell.geometry.triangulation import gmsh_worker
from symcell.geometry.triangulation.triangulator import Triangulator
from symcell.numerics import cancellation
from symcell.numerics.elements import TRIANGLE
from symcell.v1.errors import ComputationFailed

SQUARE = Loops(np.array([0, 1, 1 + 1j, 1j]), [4])
REQUEST = as_pairs(SQUARE.points), SQUARE.sizes, sizing.background(SQUARE, 0.5)
PATIENCE = 600  # seconds; it only keeps a broken test from hanging


def mesh(request):
    with closing(Triangulator(PATIENCE)) as triangulate:
        return triangulate(*request)


@pytest.mark.parametrize(
    ("fault", "timeout", "message"),
    [("os.kill(os.getpid(), 9)", PATIENCE, "crashed"), ("time.sleep(999)", 0.1, "did not finish")],
)
def test_a_crash_or_a_hang_fails_one_request(tmp_path, fault, timeout, message):
    # The real worker, which meets the fault if it starts while this file exists.
    (faulty := tmp_path / "faulty").touch()
    script = f"""
import os, time
from {gmsh_worker.__package__} import gmsh_worker
if os.path.exists({str(faulty)!r}):
    gmsh_worker.triangulate = lambda **_: {fault}
gmsh_worker.main()
"""
    with closing(Triangulator(timeout, [sys.executable, "-c", script])) as triangulate:
        with pytest.raises(ComputationFailed, match=message):
            triangulate(*REQUEST)
        faulty.unlink()
        triangulate._timeout = PATIENCE
        assert abs(TRIANGLE.corner_volumes(*triangulate(*REQUEST)).sum()) == pytest.approx(1)


def test_meshing_stops_when_its_caller_has_gone():
    triangulate = Triangulator(999, [sys.executable, "-c", "import time; time.sleep(999)"])
    with cancellation.only_while(lambda: False), pytest.raises(cancellation.Abandoned):
        triangulate(*REQUEST)


@pytest.mark.parametrize(
    ("error", "remedy"),
    [("OSError", "apt-get install libglu1-mesa"), ("ModuleNotFoundError", "arm64.*python3-pygmsh")],
)
def test_a_missing_gmsh_or_system_library_names_the_packages(error, remedy):
    script = f"""
import sys
from {gmsh_worker.__package__} import gmsh_worker
class Missing:
    def find_spec(self, name, *_):
        if name == "gmsh":
            raise {error}(name)
sys.meta_path.insert(0, Missing())
gmsh_worker.main()
"""
    with (
        closing(Triangulator(PATIENCE, [sys.executable, "-c", script])) as triangulate,
        pytest.raises(ComputationFailed, match=remedy),
    ):
        triangulate(*REQUEST)


def test_the_user_s_gmsh_settings_change_no_mesh(tmp_path, monkeypatch):
    turns = np.exp(2j * np.pi * np.arange(40) / 40)
    ring = Loops(np.append(0.3 * turns[::2], turns), [20, 40])
    request = as_pairs(ring.points), ring.sizes, sizing.background(ring, 0.2)
    expected = mesh(request)
    assert len(expected[0]) > len(ring.points)
    (tmp_path / ".gmsh-options").write_text("Mesh.ElementOrder = 2;\nMesh.Algorithm = 5;\n")
    (tmp_path / ".gmshrc").write_text("Mesh.MeshSizeFactor = 0.5;\n")
    for name in ("HOME", "GMSH_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.setenv("PETSC_OPTIONS", f"-options_file {tmp_path}/absent")
    for found, wanted in zip(mesh(request), expected, strict=True):
        np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("count", [8, 150])  # NumPy rounds differently in large temporaries
def test_smoothing_evens_cells_out_and_spoils_none(count):
    grid = np.mgrid[:count, :count].reshape(2, -1).T.astype(float)
    edge, inner = (grid[(grid % (count - 1) == 0).any(1) == on_edge] for on_edge in (True, False))
    points = np.vstack([edge, inner + np.random.default_rng(0).uniform(-0.45, 0.45, inner.shape)])
    cells = Delaunay(points).simplices

    def shapes(at):
        sides = at[cells] - at[np.roll(cells, 1, 1)]
        return 2 * TRIANGLE.corner_volumes(at, cells) / (sides**2).sum((1, 2))

    moved = gmsh_worker.smooth(points, cells, len(edge))
    np.testing.assert_array_equal(moved[: len(edge)], edge)
    assert (shapes(moved) >= np.minimum(shapes(points), 0.24) - 1e-12).all()
    assert shapes(moved).mean() > shapes(points).mean()
