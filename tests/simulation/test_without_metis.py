"""Windows and Linux on arm64 install symcell without PyMetis, which has no wheel there."""

import subprocess
import sys

_SCRIPT = """
import sys
sys.modules["pymetis"] = None  # importing it now fails
from symcell.cli.main import main
main(sys.argv[1:])
"""


def test_the_host_solves_without_it_and_the_device_solver_names_the_extra(
    pytestconfig, monkeypatch
):
    mesh = pytestconfig.rootpath / "tests/data/skewed-3x3.vtu"
    command = [sys.executable, "-c", _SCRIPT, "simulate", mesh, "--strain=0.01", "--increments=1"]
    monkeypatch.setenv("SYMCELL_DEVICE", "cpu")
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    monkeypatch.setenv("SYMCELL_LINEAR_SOLVER", "device")
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and 'pip install "symcell[device]"' in done.stderr
