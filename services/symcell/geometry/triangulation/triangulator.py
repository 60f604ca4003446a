"""Keeps gmsh worker processes, so that a crash or a hang fails only one request."""

import contextlib
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from symcell.geometry.triangulation import gmsh_worker
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers
from symcell.v1.errors import ComputationFailed

Worker = subprocess.Popen[bytes]
# -P keeps the current folder, which may hold anything, off the worker's import path.
_COMMAND = (sys.executable, "-P", "-m", gmsh_worker.__name__)


class Triangulator:
    """One worker for each call in progress; idle ones are kept."""

    def __init__(self, timeout: float, command: Sequence[str] = _COMMAND) -> None:
        self._timeout, self._command = timeout, command
        self._lock = threading.Lock()
        self._idle = [self._start()]

    def __call__(
        self, points: Floats, sizes: Integers, background: Floats
    ) -> tuple[Floats, Integers]:
        """Nodes and three-node cells; see `gmsh_worker.triangulate`."""
        return self._ask({"points": points, "sizes": sizes, "background": background})

    def tessellate(self, step: bytes, tolerance_mm: float) -> tuple[Floats, Integers]:
        """Nodes and triangles on the faces in a STEP file; see `step.tessellate`."""
        return self._ask(
            {"step": np.frombuffer(step, np.uint8), "tolerance": np.array(tolerance_mm)}
        )

    def _ask(self, request: gmsh_worker.Message) -> tuple[Floats, Integers]:
        worker, deadline = self._take(), time.monotonic() + self._timeout
        with ThreadPoolExecutor(1) as thread:
            exchange = thread.submit(_exchange, worker, request)
            try:
                while not wait([exchange], 0.05).done:
                    cancellation.check()
                    if time.monotonic() > deadline:
                        raise ComputationFailed(f"gmsh did not finish in {self._timeout:g} s")
                reply = exchange.result()
            except BaseException:
                _stop(worker)
                raise
        with self._lock:
            self._idle.append(worker)
        if "error" in reply:
            raise ComputationFailed(str(reply["error"]))
        return reply["points"], reply["cells"]

    def close(self) -> None:
        with self._lock:
            while self._idle:
                _stop(self._idle.pop())

    def _take(self) -> Worker:
        with self._lock:
            while self._idle:
                if (worker := self._idle.pop()).poll() is None:
                    return worker
                _stop(worker)
        return self._start()

    def _start(self) -> Worker:
        pipe = subprocess.PIPE
        # Its own session, or on Windows its own group, keeps Ctrl-C from it. It ends when its input
        # closes.
        group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        return subprocess.Popen(
            self._command, stdin=pipe, stdout=pipe, start_new_session=True, creationflags=group
        )


def _exchange(worker: Worker, request: gmsh_worker.Message) -> gmsh_worker.Message:
    assert worker.stdin and worker.stdout
    try:
        gmsh_worker.send(worker.stdin, request)
        return gmsh_worker.receive(worker.stdout)
    except (EOFError, OSError):
        raise ComputationFailed("gmsh crashed while meshing this shape") from None


def _stop(worker: Worker) -> None:
    worker.kill()
    with contextlib.suppress(OSError), worker:  # leaving closes its pipes, and waits for it
        pass
