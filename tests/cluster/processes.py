"""Services as real processes on loopback, started by `symcell serve`."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import psutil
import psycopg
from tests.cluster.postgres import Postgres, free_port
from tests.gate import Gate
from tests.serving.support import eventually

from symcell.client import Client, Credentials

PATIENCE = 600  # seconds; it only keeps a broken test from hanging


class Server:
    """One replica, which keeps its port and its log across restarts."""

    def __init__(self, service, folder, cores=None, gated=False, **settings):
        self.service, self.port, self._cores = service, free_port(), cores
        self.address = f"127.0.0.1:{self.port}"
        self.log = folder / f"{service}-{self.port}.log"
        self.gate = Gate(self.log.with_suffix(".gate")) if gated else None
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("SYMCELL_")}
        self._environment = inherited | {
            f"SYMCELL_{k.upper()}": str(v) for k, v in settings.items()
        }
        self._starts, self._read, self._records = 0, 0, []

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        program = self.gate.command if self.gate else [sys.executable, "-m", "symcell.cli"]
        command = [*program, "serve", self.service, "--port", str(self.port)]
        if self._cores:
            command = ["taskset", "--cpu-list", self._cores, *command]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(command, env=self._environment, stdout=log, stderr=log)
        self._starts += 1
        return self

    def ready(self):
        def serving():
            assert self.process.poll() is None, self.log.read_text()
            return len(self.records(message="serving")) == self._starts

        eventually(serving, seconds=PATIENCE)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        eventually(lambda: psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    @property
    def megabytes(self):
        return psutil.Process(self.process.pid).memory_info().rss / 2**20

    def records(self, **fields):
        """The log records that have these fields."""
        with self.log.open("rb") as log:
            log.seek(self._read)
            for line in log:
                if line.endswith(b"}\n") and line.startswith(b"{"):
                    self._records.append(json.loads(line))
                self._read += len(line) if line.endswith(b"\n") else 0
        return [record for record in self._records if fields.items() <= record.items()]


@dataclass
class Cluster:
    postgres: Postgres
    geometry: Server
    simulations: list[Server]
    optimizers: list[Server]
    client: Client
    database: str

    def ready(self):
        for server in (self.geometry, *self.simulations, *self.optimizers):
            server.ready()

    def owner(self, run_id):
        """The optimizer that claimed the run last."""
        return _latest(self.optimizers, message="run claimed", run_id=run_id)

    def solver(self, run_id):
        """The simulation replica that answered the run last."""
        return _latest(self.simulations, run_id=run_id)

    def hand_over(self, run_id):
        """Let a dead or frozen owner's lease run out, and wait for the next owner."""
        with psycopg.connect(self.database, autocommit=True) as connection:
            stale = self.owner(run_id)
            query = "SELECT epoch FROM runs WHERE id = %s"
            (epoch,) = connection.execute(query, [run_id]).fetchone()

            def replaced():  # again and again, since the owner's last renewal may be on its way
                change = "UPDATE runs SET lease_until = 0 WHERE id = %s AND epoch = %s"
                connection.execute(change, [run_id, epoch])
                return self.owner(run_id) is not stale

            eventually(replaced)

    def gradients(self, run_id):
        """How many gradients were computed for the run, kept or not: one a step."""
        return len(self.geometry.records(run_id=run_id, method="MapVjp", code="OK"))


def _latest(servers, **fields):
    return max(servers, key=lambda s: max((r["time"] for r in s.records(**fields)), default=""))


def addresses(servers):
    return ",".join(server.address for server in servers)


@contextmanager
def cluster(folder, lease_seconds=3, gated=False):
    """PostgreSQL, a geometry replica, and two each of the others, all behind a token."""
    with ExitStack() as stack:

        def start(service, **settings):
            return stack.enter_context(Server(service, folder, token="sesame", **settings))

        geometry = start("geometry", gated=gated)
        simulations = [start("simulation", gated=gated, workers=1, queue=1) for _ in range(2)]
        postgres = stack.enter_context(Postgres())
        shared = {
            "database": postgres.new_database(),
            "geometry_address": geometry.address,
            "simulation_address": addresses(simulations),
            "lease_seconds": lease_seconds,
        }
        optimizers = [start("optimization", **shared) for _ in range(2)]
        client = Client(
            addresses(optimizers),
            geometry=geometry.address,
            simulation=addresses(simulations),
            credentials=Credentials(token="sesame"),
            connect_seconds=PATIENCE,
            retry_seconds=PATIENCE,
        )
        stack.enter_context(client)
        started = Cluster(postgres, geometry, simulations, optimizers, client, shared["database"])
        started.ready()
        yield started


def tiny_spec(steps, seed=0):
    """Out of reach, so that it takes every step; and quick to remesh, so that it does that too."""
    return {
        "group": "p1",
        "tiles": 2,
        "size_mm": 40,
        "max_steps": steps,
        "seed": seed,
        "mesh": {"element_size": 0.8, "remesh_below": 0.8},
        "flow": {"time_steps": 2},
        "optimizer": {"learning_rate": 0.0002},
        "objective": {"kind": "poisson", "target": -10},
    }


def fingerprint(client, run_id):
    """All of a finished run's output but its timings, which must not depend on any fault."""
    fetched = client.runs.fetch(run_id)
    for step in fetched.history:
        step.ClearField("seconds")
    for loading in fetched.outcome.loadings:
        loading.ClearField("work")
    return fetched
