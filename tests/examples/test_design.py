"""`design`, in a script and in a notebook, and the server that it starts."""

import base64
import json
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
from tests.examples.support import EXAMPLES, SMALL, run, run_example
from tests.serving.support import eventually

from symcell.client import (
    Cancelled,
    FailedPrecondition,
    InvalidArgument,
    InvalidInput,
    LocalServer,
    Unavailable,
    best_so_far,
    connect,
    design,
    resources,
)
from symcell.client.files.design import load_design
from symcell.client.files.spec import find_spec, load_spec
from symcell.v1.optimization_pb2 import RUN_STATE_CANCELLED, RUN_STATE_FAILED, Run

ENDLESS = SMALL | {"max_steps": 10_000, "objective": {"kind": "poisson", "target": -10}}


def test_five_lines_reach_the_target_with_no_server_given(server, capsys):
    code = (EXAMPLES / "five_lines.py").read_text().splitlines()[1:]
    assert len([line for line in code if line]) == 5
    found = run_example("five_lines.py")
    result, (out, err) = found["result"], capsys.readouterr()
    target = found["spec"]["objective"]["target"]
    assert result.reached and result.outcome.result.steps > 0
    assert result.verified.objectives[0].poisson[-1] == pytest.approx(target, abs=0.01)
    assert "Target reached" in out
    assert f"[{'#' * 20}] step {result.history[-1].step}/" in err

    assert load_design("my-design") == result.design
    Path("my-design/result.json").write_text("earlier")
    with pytest.raises(InvalidInput, match="force=True"):
        result.save("my-design")
    assert Path("my-design/result.json").read_text() == "earlier"
    result.save("my-design", force=True)
    assert json.loads(Path("my-design/result.json").read_text())["reached"]


def test_a_notebook_shows_progress_and_draws_the_design(server, monkeypatch, tmp_path):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setenv("SYMCELL_SERVER", server)
    from jupyter_client.manager import run_kernel

    spec, messages = SMALL | {"name": "<b>mine</b>"}, []
    with run_kernel() as kernel:
        cell = f"from symcell.client import design\ndesign({spec!r})"
        reply = kernel.execute_interactive(cell, output_hook=messages.append, timeout=300)
    assert reply["content"]["status"] == "ok", reply["content"]
    contents = [message["content"] for message in messages]
    assert "\r[####################] step 3/3" in "".join(c.get("text", "") for c in contents)
    (shown,) = [content["data"] for content in contents if "data" in content]
    assert "not reached" in shown["text/plain"]
    assert "&lt;b&gt;mine" in shown["text/html"] and "<b>" not in shown["text/html"]
    picture = base64.b64decode(re.search(r'base64,([^"]+)', shown["text/html"])[1]).decode()
    assert picture == shown["image/svg+xml"]
    assert ElementTree.fromstring(picture).find("{*}path").get("d").count("M") == 1 + 4


def test_a_spec_may_be_a_file_or_a_preset():
    Path("mine.toml").write_text('group = "pg"')
    for source, group in ("mine.toml", "pg"), ("auxetic-p4", "p4"), ("linear-p1-0.1", "p1"):
        assert load_spec(find_spec(source, "spec")).group == group


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("auxetik-p4", "did you mean 'auxetic-p4'"),
        ("absent.toml", "absent.toml"),
        ({"group": "p1", "tile": 2}, "did you mean 'tiles'"),
        ({"group": "p5"}, "not a wallpaper group"),
        ({"group": "automatic"}, "did you mean 'auto'"),
    ],
)
def test_a_bad_spec_is_named(remote, spec, message):
    with pytest.raises(InvalidInput, match=message):
        design(spec, server=remote)


def test_an_interrupt_cancels_the_run(remote, monkeypatch):
    watched = []

    def interrupt(run_id):
        watched.append(run_id)
        raise KeyboardInterrupt

    monkeypatch.setattr(remote.runs, "watch", interrupt)
    with pytest.raises(KeyboardInterrupt):
        design(ENDLESS, server=remote)
    assert remote.runs.get(watched[0]).state == RUN_STATE_CANCELLED


def test_an_interrupted_run_gives_its_best_design_and_another_starts_from_it(remote, monkeypatch):
    def interrupt_after_a_step(run_id):
        eventually(lambda: remote.runs.get(run_id).HasField("latest"))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:
        patch.setattr(remote.runs, "watch", interrupt_after_a_step)
        design(ENDLESS, server=remote)
    (run_id,) = re.findall(r"symcell\.client\.best_so_far\('(\w+)'", stop.value.__notes__[0])
    best = best_so_far(run_id, server=remote)
    assert best.verified.dofs and best.history[-1] == remote.runs.get(run_id).latest
    again = design(SMALL | {"group": None, "time_limit_s": 0.001}, start=best, server=remote)
    assert remote.runs.get(again.run_id).spec.optimizer.first_theta == best.design.theta
    assert len(again.history) == 1


def test_a_run_cancelled_by_someone_else_raises(remote, monkeypatch, capsys):
    watch = remote.runs.watch
    monkeypatch.setattr(remote.runs, "watch", lambda id: watch(remote.runs.cancel(id).id))
    with pytest.raises(Cancelled):
        design(ENDLESS, server=remote, progress=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("error", "latest", "kind"),
    [
        ("design.spec.mesh.element_size: is too small", None, InvalidArgument),
        ("pore[0]: leaves a loose piece", None, InvalidArgument),
        ("mesh.cells: has an inverted cell", {"step": 4}, FailedPrecondition),
        ("the solve did not converge", None, FailedPrecondition),
    ],
)
def test_a_failed_run_blames_the_spec_only_before_its_first_step(error, latest, kind):
    assert type(resources.failure(Run(state=RUN_STATE_FAILED, error=error, latest=latest))) is kind


def test_the_client_loads_no_service_and_no_framework():
    code = "import sys; from symcell.client import *; print(*sys.modules)"
    loaded = set(run(sys.executable, "-c", code).stdout.split())
    assert "symcell.client.remote_map" in loaded
    assert not loaded & {"jax", "gmsh", "torch", "openmdao", "symcell.serving", "symcell.cli"}
    assert not loaded & {"matplotlib", "scipy", "meshio", "ezdxf"}


def test_the_server_ignores_network_settings_and_ends_with_its_parent(monkeypatch):
    monkeypatch.setenv("SYMCELL_TOKEN", "for-another-server")
    monkeypatch.setenv("SYMCELL_DATABASE", "unused.db")
    Path("jax.py").write_text("raise SystemExit('a file of the user was imported')")
    code = "from symcell.client import connect; print(len(connect().groups()), flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as parent:
        try:
            assert parent.stdout.readline() == b"17\n"
            children = psutil.Process(parent.pid).children(recursive=True)
        finally:
            parent.kill()

    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    assert children
    eventually(lambda: not any(map(alive, children)))
    assert not Path("unused.db").exists()


def test_a_server_that_cannot_start_says_why(monkeypatch):
    monkeypatch.setenv("SYMCELL_WORKERS", "none")
    with pytest.raises(Unavailable, match=r"did not start.*SYMCELL_WORKERS"):
        LocalServer()


def test_an_address_beats_the_environment(server, monkeypatch):
    monkeypatch.setenv("SYMCELL_SERVER", "unix:absent")
    with connect(server) as client:
        assert len(client.groups()) == 17
