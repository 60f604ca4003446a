"""Freeze a release into tests/release/VERSION/. From the root, with that release's own Python:

    PATH/TO/RELEASE/.venv/bin/python -m tests.release.freeze

The release must be a clean checkout, installed as editable. A frozen folder is never written again.
"""

import gzip
import importlib.metadata
import json
import lzma
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
from tests.release import inputs, outlines, outputs, python_names, stored

import symcell.v1
from symcell.cli import folder as out_folder
from symcell.cli.connection import load_services
from symcell.client import Client, Credentials
from symcell.client.files.design import design_json, load_design, to_table
from symcell.client.files.spec import load_spec
from symcell.optimization import service
from symcell.optimization.runs.pools import Pools
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.v1.specs import GROUP_NAMES, resolve

SOURCE = Path(symcell.v1.__file__).parents[3]

# Designs that differ only in their weights, pores or objectives share one compiled flow.
SMALL = {
    "group": "p1",
    "tiles": 2,
    "size_mm": 40,
    "flow": {"hidden": [6, 6], "time_steps": 2},
    "mesh": {"element_size": 1, "verify_refinement": 2, "remesh_below": 0.02},
}
SPEC = """\
name = "on its cell"
group = "p1"
tiles = 2
size_mm = 40
max_steps = 12
flow = { hidden = [6, 6], time_steps = 2 }
mesh = { element_size = 1, verify_refinement = 2, remesh_below = 0.02 }
objective = [{ kind = "poisson", strain = 0.05, target = -0.5 }]
"""
FINISHED = SMALL | {"name": 'finished: é, "quoted"', "max_steps": 2}
BIASED = SMALL | {
    "name": "after a missed verification",
    "max_steps": 16,
    "optimizer": {"cell_first": False},
    "objective": [
        {
            "kind": "stress_curve",
            "strain": [0.03, 0.06],
            "stress": [0.53, 1.035],
            "tolerance": 0.006,
        }
    ],
}
SWEPT = SMALL | {"name": "swept", "max_steps": 2}
DRAWN = {"x": [0.1, 0.9, 0.8, 0.1], "y": [0.3, 0.35, 0.7, 0.65], "corner_radius": 0.1}
FROM_GALLERY = ("auxetic-p4", "sheet-auxetic", "cell-isotropic")


def main():
    git = ("git", "-C", SOURCE)
    if subprocess.check_output([*git, "status", "--porcelain", "--untracked-files=no"]):
        sys.exit(f"{SOURCE} has uncommitted changes")
    target = Path(__file__).with_name(importlib.metadata.version("symcell"))
    if target.exists():
        sys.exit(f"{target} is frozen already")
    with (
        tempfile.TemporaryDirectory() as scratch,
        running(load_services(["geometry", "simulation"]), Settings.local()) as pools,
        Client(pools, credentials=Credentials()) as client,
    ):
        scratch = Path(scratch)
        (release := scratch / "release").mkdir()
        (release / "commit").write_bytes(subprocess.check_output([*git, "rev-parse", "HEAD"]))
        (release / "ruff.toml").write_text('exclude = ["*"]  # frozen\n')
        (release / ".gitattributes").write_text("* -text\n")
        (release / "spec.toml").write_text(SPEC)
        shutil.copytree(
            SOURCE / "clients/examples", release / "examples", ignore=shutil.ignore_patterns("__*")
        )
        ids = freeze_runs(release, pools, scratch)
        freeze_protos(release)
        freeze_designs(release, client)
        save(release / "python.json", python_names.public_names(client))
        save(release / "inputs.json", inputs.accepted())
        with stored.serving(stored.unpacked(release, scratch), pools, run_slots=0) as (_, reader):
            save(release / "contents.json", stored.contents(reader))
        (out := scratch / "outputs").mkdir()
        with stored.serving(stored.unpacked(release, scratch), pools) as (address, worker):
            for run in worker.runs.list():
                worker.runs.wait(run.id)
            written = outputs.written(release, address, pools, ids["finished"], out)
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
    """A small design in each group and some of the gallery's, with their outlines."""
    specs = {group: {"group": group} for group in GROUP_NAMES if group != "p4"}
    specs["drawn"] = {"group": "pg", "pore": [DRAWN]}
    specs["drawn-offset"] = specs["drawn"] | {"solid_fraction": 0.6}
    specs["p1-cell"] = {"domain": "cell", "solid_fraction": 0.65}
    (designs := release / "designs").mkdir()
    for name, spec in specs.items():
        design = client.initialize(SMALL | spec)
        # A first design has weights of zero, which would hide a change in their order.
        theta = np.array(design.theta)
        theta += (theta == 0) * np.random.default_rng(0).normal(0, 0.01, len(theta))
        design.theta[:] = theta.round(5)
        (designs / f"{name}.json").write_text(design_json(design), "utf-8")
    for name in FROM_GALLERY:
        shutil.copy(SOURCE / "docs/gallery" / name / "design.json", designs / f"{name}.json")
    loops = {path.stem: outlines.traced(client, load_design(path)) for path in designs.iterdir()}
    sampled = {name: list(map(outlines.sampled, loops[name])) for name in sorted(loops)}
    save(release / "outlines.json", sampled)


class Pausing:
    """The real design loop. It waits for `go` once `there` says so of its last step."""

    def __init__(self, loop, there, arrived, go):
        self._loop, self._there, self._arrived, self._go = loop, there, arrived, go
        self._last = None

    def __getattr__(self, name):
        return getattr(self._loop, name)

    def advance(self):
        if self._last and self._there(self._last) and not self._go.is_set():
            self._arrived.release()
            self._go.wait()
        self._last = self._loop.advance()
        return self._last


def freeze_runs(release, pools, scratch):
    """Copy the database while three runs wait, as `kill -9` would leave it. Then let them end."""
    stops = {
        ("on its cell", 0): lambda step: step.on_cell and step.step == 1,
        (BIASED["name"], 0): lambda step: step.verified and step.step > 1,
        (SWEPT["name"], 1): lambda step: step.step == 1,
    }
    arrived, go = threading.Semaphore(0), threading.Event()

    def register(server, settings):
        def start(spec, checkpoint):
            there = stops.get((spec.name, spec.seed), lambda step: False)
            return Pausing(Pools(settings).start(spec, checkpoint), there, arrived, go)

        return service.register(server, settings, start)

    spec = load_spec(release / "spec.toml")
    with out_folder.claimed(out := scratch / "out"):
        job = out_folder.Job(out, {"design": to_table(resolve(spec))}, (), force=False)
        job.begin_writing()
    shutil.copy(out / ".symcell/job.json", release)
    database = out_folder.database(out)
    with stored.serving(database, pools, register, run_slots=4) as (_, client):
        sweep = client.sweeps.create(SWEPT, "p1", 2)
        members = sorted(sweep.members, key=lambda run: run.spec.seed)
        ids = {
            "finished": client.runs.create(FINISHED).id,
            "on its cell": client.runs.create(spec, job.request_id).id,
            "biased": client.runs.create(BIASED).id,
            "sweep": sweep.id,
        }
        for run_id in ids["finished"], members[0].id:
            client.runs.wait(run_id)
        for _ in stops:
            assert arrived.acquire(timeout=60), "a run never came to its stop; change its spec"
        copy_without_owners(database, release / "runs.db.xz")
        paused = {
            name: client.runs.get(ids[name]).latest.step for name in ("on its cell", "biased")
        }
        go.set()
        following = {}
        for name, step in paused.items():
            client.runs.wait(ids[name])
            following[name] = on_the_same_mesh(client.runs.fetch(ids[name]).history[step + 1 :])
    save(release / "runs.json", {"ids": ids, "next steps": following})
    return ids


def on_the_same_mesh(steps):
    """The first steps, up to a new mesh: another processor's round-off can give another one."""
    kept = []
    for step in steps[:3]:
        if step.remeshed or step.verified:
            break
        kept.append({key: value for key, value in to_table(step).items() if key != "seconds"})
    assert len(kept) >= 2, f"too few steps follow the stop; change the spec: {steps[:3]}"
    return kept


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
