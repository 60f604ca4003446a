"""A simulation servicer whose calls a test can hold, release and count, behind the real server."""

import logging
import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from logging.handlers import BufferingHandler

from prometheus_client import REGISTRY

from symcell.numerics import cancellation
from symcell.serving import logs
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.v1.array_pb2 import Array
from symcell.v1.simulation_pb2 import (
    EstimateSolveResponse,
    Problem,
    RunExperimentResponse,
    RunExperimentVjpResponse,
    SolveRequest,
    SolveResponse,
    SolveVjpResponse,
)
from symcell.v1.simulation_pb2_grpc import (
    SimulationServiceServicer,
    add_SimulationServiceServicer_to_server,
)


class Echo(SimulationServiceServicer):
    """Solve returns its strains and warm start, once `open` is set; or raises `error`."""

    def __init__(self):
        self.open = threading.Event()
        self.open.set()
        self.error = None
        self.address = None
        self.started, self.abandoned, self.run_ids, self.adjoints = [], [], [], []
        self.peers = set()

    def register(self, server, settings):
        add_SimulationServiceServicer_to_server(self, server)
        return lambda: None

    def Solve(self, request, context):
        self.run_ids.append(logs.run_id())
        self.peers.add(context.peer())
        self.started.append(request)
        try:
            while not self.open.wait(0.005):
                cancellation.check()
        except cancellation.Abandoned:
            self.abandoned.append(request)
            raise
        if self.error:
            raise self.error
        return SolveResponse(strain=request.problem.strain, state=request.warm_start)

    def SolveVjp(self, request, context):
        self.adjoints.append(request)
        return SolveVjpResponse()

    def EstimateSolve(self, request, context):
        return EstimateSolveResponse()

    def RunExperiment(self, request, context):
        return RunExperimentResponse()

    def RunExperimentVjp(self, request, context):
        return RunExperimentVjpResponse()


@contextmanager
def echo_server(held=False, **settings):
    echo = Echo()
    if held:
        echo.open.clear()
    with running({"simulation": echo.register}, Settings.local(**settings)) as echo.address:
        yield echo


@contextmanager
def side_ports(**settings):
    """An echo server, and the ports that it picked for the settings that are 0."""
    log, records = logging.getLogger(running.__module__), BufferingHandler(1000)
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(records)
    try:
        with echo_server(**settings) as echo:
            yield echo, next(record for record in records.buffer if record.msg == "serving")
    finally:
        log.removeHandler(records)
        log.setLevel(level)


@contextmanager
def closed_port():
    """A loopback address that refuses connections, and that no other process can take."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def request(strain=0.1, megabytes=0):
    padding = Array(data=bytes(int(megabytes * 2**20)))
    return SolveRequest(problem=Problem(strain=[strain]), warm_start=padding)


def eventually(condition, seconds=300):
    """The condition's first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return value


def metric(name, **labels):
    return REGISTRY.get_sample_value(name, labels) or 0


def make_certificates(folder):
    """In `folder`: ca.pem; server and client .pem and .key, signed by it; and a stranger's."""

    def make(name, *options):
        subprocess.run(
            [
                *("openssl", "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}"),
                *("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"),
                *("-keyout", f"{name}.key", "-out", f"{name}.pem", *options),
            ],
            cwd=folder,
            check=True,
            capture_output=True,
        )

    make("ca")
    make("stranger")
    signed = ("-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    make("server", *signed, "-addext", "subjectAltName=DNS:localhost,DNS:pool.test")
    make("client", *signed)
    return folder
