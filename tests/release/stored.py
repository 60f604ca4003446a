"""A release's run database behind today's server, and all that a client can read from it."""

import hashlib
import lzma
from contextlib import contextmanager

from symcell.client import Client, Credentials
from symcell.client.files.design import to_table
from symcell.optimization import service
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.v1.optimization_pb2 import RUN_STATE_FINISHED


def unpacked(release, folder):
    """The path of a copy of the release's database."""
    path = folder / "runs.db"
    path.write_bytes(lzma.decompress((release / "runs.db.xz").read_bytes()))
    return path


@contextmanager
def serving(database, pools, register=service.register, **settings):
    """The address and a client of an optimization service that computes at `pools`."""
    settings |= {"geometry_address": pools, "simulation_address": pools}
    with (
        running({"optimization": register}, Settings.local(database=database, **settings)) as where,
        Client(where, credentials=Credentials()) as client,
    ):
        yield where, client


def contents(client):
    """Every run with its steps and outcome, and every sweep, by id."""
    runs = {}
    for run in client.runs.list():
        runs[run.id] = {"run": to_table(run)}
        if run.state == RUN_STATE_FINISHED:
            runs[run.id]["whole"] = to_table(client.runs.fetch(run.id))
            runs[run.id]["brief"] = to_table(client.runs.fetch(run.id, brief=True).outcome.result)
        else:
            runs[run.id]["steps"] = [
                to_table(step) for step in next(client.runs.watch(run.id)).steps
            ]
    sweeps = {sweep.id: to_table(client.sweeps.get(sweep.id)) for sweep in client.sweeps.list()}
    return _shortened({"runs": runs, "sweeps": sweeps})


def _shortened(value):
    """With a digest in place of each long array."""
    if isinstance(value, dict):
        return {key: _shortened(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_shortened(item) for item in value]
    text = repr(value)
    return value if len(text) < 200 else f"sha256:{hashlib.sha256(text.encode()).hexdigest()[:16]}"
