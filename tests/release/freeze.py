"""Freeze a release into tests/release/VERSION-COMMIT/. From the root, with its own Python:

    PATH/TO/RELEASE/.venv/bin/python -m tests.release.freeze

The release must be a clean checkout, installed as editable. A frozen folder is never written again.
"""

import gzip
import json
import lzma
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
from tests.release import inputs, outlines, outputs, python_names, stored

import symcell.v1
from symcell.cli.connection import load_services
from symcell.client import Client, Credentials
from symcell.client.files.design import design_json, load_design
from symcell.optimization import service
from symcell.optimization.runs.pools import Pools
from symcell.serving.server import running
from symcell.serving.settings import Settings

SOURCE = Path(symcell.v1.__file__).parents[3]

SMALL = {
    "group": "p1",
    "tiles": 2,
    "size_mm": 40,
    "flow": {"hidden": [6, 6], "time_steps": 2},
    "mesh": {"element_size": 1, "verify_refinement": 2, "remesh_below": 0.02},
}
SPEC = """\
name = "search"
group = "p4"
domain = "cell"
tiles = 2
size_mm = 40
max_steps = 30
flow = { hidden = [6, 6], time_steps = 2 }
mesh = { element_size = 1, verify_refinement = 2, remesh_below = 0.02 }
objective = [{ kind = "poisson", strain = 0.02, target = -0.2, tolerance = 0.1 }]
"""
FINISHED = SMALL | {"name": 'finished: é, "quoted"', "max_steps": 2}
STIFFNESS = SMALL | {
    "name": "search for a stiffness",
    "group": "p4",
    "domain": "cell",
    "max_steps": 30,
    "objective": [{"kind": "stiffness", "stiffness": [14, 4, 0, 14, 0, 1.5], "tolerance": 0.1}],
}
LATTICE = {
    "name": "lattice",
    "space_group": "Im-3",
    "pattern": "rods",
    "max_steps": 2,
    "flow": {"hidden": [8], "time_steps": 4},
    "mesh": {"element_size": 0.12, "verify_refinement": 1.5},
    "objective": [{"kind": "isotropy", "tolerance": 0.1}],
}
SWEPT = SMALL | {"name": "swept", "max_steps": 2}
STOPS = {("search", 0): 2, (STIFFNESS["name"], 0): 2, ("lattice", 0): 1, ("swept", 1): 1}
"""By a run's name and seed: the last step that is stored."""
FROM_GALLERY = (
    "lowest-open", "cell-isotropic-lowest", "cushion", "cushion-pad", "lattice-auxetic",
)  # fmt: skip


def main():
    git = ("git", "-C", SOURCE)
    if subprocess.check_output([*git, "status", "--porcelain", "--untracked-files=no"]):
        sys.exit(f"{SOURCE} has uncommitted changes")
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True)
    version = tomllib.loads((SOURCE / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    target = Path(__file__).with_name(f"{version}-{commit[:7]}")
    if target.exists():
        sys.exit(f"{target} is frozen already")
    with (
        tempfile.TemporaryDirectory() as scratch,
        running(load_services(["geometry", "simulation"]), Settings.local()) as pools,
        Client(pools, credentials=Credentials()) as client,
    ):
        scratch = Path(scratch)
        (release := scratch / "release").mkdir()
        (release / "commit").write_text(commit)
        (release / "ruff.toml").write_text('exclude = ["*"]  # frozen\n')
        (release / ".gitattributes").write_text("* -text\n")
        (release / "spec.toml").write_text(SPEC)
        shutil.copytree(
            SOURCE / "clients/examples", release / "examples", ignore=shutil.ignore_patterns("__*")
        )
        ids = freeze_runs(release, pools, scratch)
        freeze_protos(release)
        freeze_designs(release, client)
        names = python_names.offered(client)
        shown = python_names.documented(names, python_names.shown_code(SOURCE))
        save(release / "python.json", shown)
        save(release / "inputs.json", inputs.accepted())
        with stored.serving(stored.unpacked(release, scratch), pools, run_slots=0) as (_, reader):
            save(release / "contents.json", stored.contents(reader))
        (out := scratch / "outputs").mkdir()
        with stored.serving(stored.unpacked(release, scratch), pools) as (address, worker):
            for run in worker.runs.list():
                worker.runs.wait(run.id)
            written = outputs.written(address, pools, ids["finished"], out)
        save(release / "outputs.json", written)
        shutil.copytree(release, target)


def save(path, table):
    """JSON with a line for each key of the top two levels."""

    def text(value, depth):
        if depth == 2 or not isinstance(value, dict):
            return json.dumps(value, ensure_ascii=False)
        lines = (f"{' ' * depth}{json.dumps(k)}: {text(v, depth + 1)}" for k, v in value.items())
        return "{\n" + ",\n".join(lines) + "}"

    path.write_text(text(table, 0) + "\n", "utf-8")


def freeze_protos(release):
    build = [Path(sys.executable).with_name("buf"), "build", "--exclude-source-info", "-o", "-"]
    image = subprocess.check_output(build, cwd=SOURCE)
    (release / "protos.binpb.gz").write_bytes(gzip.compress(image, mtime=0))


def freeze_designs(release, client):
    """Some of the gallery's designs and one that no run made, with their shapes."""
    designs = {name: load_design(SOURCE / "docs/gallery" / name) for name in FROM_GALLERY}
    designs["initialized"] = design = client.initialize(SMALL)
    # A first design has weights of zero, which would hide a change in their order.
    theta = np.array(design.theta)
    theta += (theta == 0) * np.random.default_rng(0).normal(0, 0.01, len(theta))
    design.theta[:] = theta.round(5)
    (release / "designs").mkdir()
    for name, design in designs.items():
        (release / "designs" / f"{name}.json").write_text(design_json(design), "utf-8")
    shapes = {name: outlines.recorded(client, design) for name, design in designs.items()}
    save(release / "outlines.json", shapes)


class Pausing:
    """The real design loop. After the step `stop` it waits for `go`."""

    def __init__(self, loop, stop, arrived, go):
        self._loop, self._stop, self._arrived, self._go = loop, stop, arrived, go
        self._last = -1

    def __getattr__(self, name):
        return getattr(self._loop, name)

    def advance(self):
        if self._last == self._stop:
            self._arrived.release()
            self._go.wait()
        step = self._loop.advance()
        self._last = step.step
        return step


def freeze_runs(release, pools, scratch):
    """Copy the database while some runs wait, as `kill -9` would leave it. Then let them end."""
    arrived, go = threading.Semaphore(0), threading.Event()

    def register(server, settings):
        def start(spec, checkpoint):
            stop = STOPS.get((spec.name, spec.seed))
            return Pausing(Pools(settings).start(spec, checkpoint), stop, arrived, go)

        return service.register(server, settings, start)

    database, out = scratch / "live.db", scratch / "out"
    with stored.serving(database, pools, register, run_slots=6) as (address, client):
        arguments = "design", release / "spec.toml", "--out", out, "--server", address
        with subprocess.Popen([sys.executable, "-m", "symcell.cli", *arguments]):
            try:
                sweep = client.sweeps.create(SWEPT, "p1", 2)
                ids = {"finished": client.runs.create(FINISHED).id, "sweep": sweep.id}
                client.runs.create(STIFFNESS), client.runs.create(LATTICE)
                client.runs.wait(ids["finished"])
                client.runs.wait(min(sweep.members, key=lambda run: run.spec.seed).id)
                for _ in STOPS:
                    assert arrived.acquire(timeout=300), "a run ended early; change its spec"
                copy_without_owners(database, release / "runs.db.xz")
                shutil.copy(out / ".symcell/job.json", release)
            finally:
                go.set()
    save(release / "runs.json", {"ids": ids})
    return ids


def copy_without_owners(database, packed):
    """A lease names its owner's host. Here it has run out, whatever a later clock says."""
    with closing(sqlite3.connect(database)) as live, closing(sqlite3.connect(":memory:")) as copy:
        live.backup(copy)
        copy.execute("UPDATE runs SET owner = 'gone:1:0', lease_until = 0 WHERE owner IS NOT NULL")
        copy.commit()
        copy.execute("VACUUM INTO ?", [str(clean := database.with_name("clean.db"))])
    packed.write_bytes(lzma.compress(clean.read_bytes()))


if __name__ == "__main__":
    main()
