"""Builds an environment for each peer under .bench/, and runs the benchmark case in it.

`python -m tests.benchmarks.peers.environments [NAME ...]` runs peers on their own.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
ENVIRONMENTS = ROOT / ".bench"
DATA = ROOT / "tests" / "data"

PEERS = {"ngsolve": "NGSolve", "felupe": "FElupe", "jax-fem": "JAX-FEM"}

STRESS_TOLERANCE = 1e-5
"""Relative, for every peer: all use curved six-node triangles and the reference's three-point
rule, so they solve the same discrete problem and differ by the residual alone."""
BUCKLED_TOLERANCE = 1e-3
"""Past buckling there are several stable states, and a solver may find another than ours."""


class PeerError(RuntimeError):
    """A peer could not be installed, failed, or gave the wrong answer."""


def _run(command: list[Any], purpose: str, environment: dict[str, str] | None = None) -> None:
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        output = (done.stdout + done.stderr)[-4000:]
        raise PeerError(f"could not {purpose} (exit status {done.returncode}):\n{output}")


def build(name: str) -> Path:
    """The peer's environment. It is made afresh unless it holds the pinned requirements."""
    if name not in PEERS:
        raise PeerError(f"unknown peer {name!r}: choose from {', '.join(PEERS)}")
    if name == "ngsolve" and not shutil.which("c++"):
        raise PeerError("NGSolve compiles its integrands: install a C++ compiler (Debian: g++)")
    home, requirements = ENVIRONMENTS / name, HERE / "requirements" / f"{name}.txt"
    python, stamp = home / "bin" / "python", home / "installed.txt"
    if not (python.exists() and stamp.exists() and stamp.read_text() == requirements.read_text()):
        print(f"Installing {PEERS[name]} in {home}", file=sys.stderr)
        _run([sys.executable, "-m", "venv", "--clear", home], f"create {home}")
        install = [python, "-m", "pip", "install", "--no-compile", "-r", requirements]
        _run(install, f"install {PEERS[name]}")
        # Written last, so that an interrupted installation is repeated.
        shutil.copyfile(requirements, stamp)
    return home


def run_peer(
    name: str, mesh_path: Path, repeats: int, plain: bool = False, buckling: bool = False
) -> dict[str, Any]:
    """Ten increments to 10% tension, or compression, `repeats` times after an untimed pass.

    Returns `version`, `settings`, `seconds` (one for each repeat) and `stress` (ten, in MPa).
    The settings are the fastest known. `plain` gives the usual ones instead: a tangent predictor
    and full Newton, and for NGSolve its own sparse Cholesky in place of Pardiso.
    """
    options = [f"--repeats={repeats}", *["--plain"] * plain, *["--buckling"] * buckling]
    return run_script(name, f"{name.replace('-', '_')}_peer.py", mesh_path, *options)


def run_script(name: str, script: str, mesh_path: Path, *options: str) -> dict[str, Any]:
    """The result of one of the scripts here, in a peer's environment."""
    home = build(name)
    # NGSolve looks for its compiler wrapper on the path.
    environment = {**os.environ, "PATH": f"{home / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    environment.pop("PYTHONPATH", None)
    # Idle threads of NumPy's BLAS and of MKL would spin on the cores that assembly needs.
    environment |= {"OPENBLAS_NUM_THREADS": "1", "KMP_BLOCKTIME": "0"}
    with tempfile.TemporaryDirectory() as scratch:
        result = Path(scratch) / "result.json"
        command = [home / "bin" / "python", HERE / script, mesh_path, result, *options]
        environment["TMPDIR"] = scratch
        _run(command, f"run {PEERS[name]}", environment)
        return json.loads(result.read_text())


def stress_error(name: str, stress: list[float], mesh_name: str = "holes-7x7") -> float:
    """The largest relative error against the reference; a `PeerError` if it is too large."""
    loading = "tension" if stress[0] > 0 else "compression"
    expected = json.loads((DATA / "expected.json").read_text())[mesh_name][loading]["stress"]
    errors = np.abs(np.divide(stress, expected) - 1)
    buckled = np.diff(np.abs(expected), prepend=0) < 0
    if not (errors <= np.where(buckled, BUCKLED_TOLERANCE, STRESS_TOLERANCE)).all():
        raise PeerError(f"{name}'s stress is off by {errors.max():.1e}")
    return float(errors.max())


def main() -> None:
    parser = argparse.ArgumentParser(description="Time peers on holes-7x7.vtu.")
    parser.add_argument("names", nargs="*", default=list(PEERS), help=", ".join(PEERS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--plain", action="store_true", help="the usual settings, not the best")
    options = parser.parse_args()
    try:
        for name in options.names:
            result = run_peer(name, DATA / "holes-7x7.vtu", options.repeats, options.plain)
            seconds = " ".join(f"{value:.3f}" for value in result["seconds"])
            error = stress_error(name, result["stress"])
            print(f"{PEERS[name]} {result['version']}: {seconds} s, stress error {error:.0e}")
    except PeerError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
