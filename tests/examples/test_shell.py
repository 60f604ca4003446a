import json
import os
import sys
from pathlib import Path

import pytest
from tests.examples.support import EXAMPLES, SMALL_FILE, run


@pytest.fixture(autouse=True)
def _buf_on_path(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def test_buf_curl_runs_a_design_from_plain_json(server, remote):
    done = run("bash", EXAMPLES / "buf_curl.sh", server, SMALL_FILE)
    shown = json.loads(done.stdout)["run"]
    assert shown["state"] == "RUN_STATE_FINISHED"
    stored = remote.runs.get(shown["id"])
    assert stored.spec.size_mm == 40 and stored.result.steps == 3
    assert shown["result"]["verified"]["dofs"] == stored.result.verified.dofs
    assert '"loss"' in done.stderr


def test_buf_curl_shows_a_refusal(server):
    Path("bad.json").write_text('{"group": "p5"}')
    invalid_argument = 3 << 3  # buf's exit status is eight times the gRPC code
    done = run("bash", EXAMPLES / "buf_curl.sh", server, "bad.json", status=invalid_argument)
    assert "not a wallpaper group" in done.stderr
