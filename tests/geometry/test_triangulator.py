import sys

import numpy as np
import pytest

from symcell.geometry import gmsh_worker, sizing
from symcell.geometry.loops import Loops, as_pairs
from symcell.geometry.triangulator import Triangulator
from symcell.serving import cancellation
from symcell.v1 import triangles
from symcell.v1.errors import ComputationFailed

SQUARE = Loops(np.array([0, 1, 1 + 1j, 1j]), [4])
REQUEST = as_pairs(SQUARE.points), SQUARE.sizes, sizing.background(SQUARE, 0.5)


@pytest.mark.parametrize(
    ("fault", "message"),
    [("os.kill(os.getpid(), 9)", "crashed"), ("time.sleep(999)", "did not finish")],
)
def test_a_crash_or_a_hang_fails_one_request(tmp_path, fault, message):
    # The real worker, whose first request meets the fault.
    script = f"""
import os, time
from {gmsh_worker.__package__} import gmsh_worker
if not os.path.exists({str(tmp_path / "once")!r}):
    open({str(tmp_path / "once")!r}, "w").close()
    gmsh_worker.triangulate = lambda **_: {fault}
gmsh_worker.main()
"""
    triangulate = Triangulator(6, [sys.executable, "-c", script])
    try:
        with pytest.raises(ComputationFailed, match=message):
            triangulate(*REQUEST)
        assert abs(triangles.corner_areas(*triangulate(*REQUEST)).sum()) == pytest.approx(1)
    finally:
        triangulate.close()


def test_meshing_stops_when_its_caller_has_gone():
    triangulate = Triangulator(999, [sys.executable, "-c", "import time; time.sleep(999)"])
    with cancellation.only_while(lambda: False), pytest.raises(cancellation.Abandoned):
        triangulate(*REQUEST)


def test_a_missing_system_library_names_the_packages():
    script = """
import sys
from symcell.geometry import gmsh_worker
class Missing:
    def find_spec(self, name, *_):
        if name == "gmsh":
            raise OSError("libGLU.so.1: cannot open shared object file")
sys.meta_path.insert(0, Missing())
gmsh_worker.main()
"""
    triangulate = Triangulator(60, [sys.executable, "-c", script])
    with pytest.raises(ComputationFailed, match="apt-get install libglu1-mesa"):
        triangulate(*REQUEST)
    triangulate.close()
