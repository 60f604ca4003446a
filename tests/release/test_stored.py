"""What was stored with a release opens whole, and the commands write what they wrote then."""

import json
import re
import shutil

import pytest
from tests.release import outlines, outputs, stored
from tests.release.frozen import RELEASES, load, lost

from symcell.client.files.design import load_design, to_table
from symcell.v1 import specs
from symcell.v1.optimization_pb2 import RUN_STATE_FINISHED

DESIGNS = [path for folder in RELEASES for path in sorted(folder.glob("designs/*.json"))]
_LAST_STEP = 5  # a few more than any stored run has taken


@pytest.mark.parametrize("path", DESIGNS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_design_rebuilds_its_shape(path, client):
    design = load_design(path)
    assert lost(json.loads(path.read_text("utf-8"))["spec"], to_table(design.spec)) == []
    outlines.assert_rebuilt(client, design, load(path.parents[1], "outlines.json")[path.stem])


def test_the_database_opens_whole(release, address, tmp_path):
    with stored.serving(stored.unpacked(release, tmp_path), address, run_slots=0) as (_, client):
        assert lost(load(release, "contents.json"), stored.contents(client)) == []


@pytest.fixture(scope="module")
def resumed(release, address, tmp_path_factory):
    """The address and a client of a server that has taken the database's runs to their ends."""
    database = stored.unpacked(release, tmp_path_factory.mktemp("resumed"))
    with stored.serving(database, address, max_run_steps=_LAST_STEP) as (where, client):
        for run in client.runs.list():
            client.runs.wait(run.id)
        yield where, client


def test_unfinished_runs_and_sweeps_resume_to_their_ends(release, resumed):
    _, client = resumed
    before = load(release, "contents.json")
    for run_id, old in before["runs"].items():
        run = client.runs.get(run_id)
        assert run.state == RUN_STATE_FINISHED, run.error
        assert run.result.verified.dofs > 0
        history = [to_table(step) for step in client.runs.fetch(run_id).history]
        assert [step["step"] for step in history] == list(range(run.result.steps + 1))
        if "steps" in old:  # with their wall times, so they were not computed again
            assert lost(old["steps"], history[: len(old["steps"])]) == []
            assert len(history) > len(old["steps"])
    assert {client.sweeps.get(one).state for one in before["sweeps"]} == {RUN_STATE_FINISHED}


def test_a_finished_runs_design_rebuilds_the_outline_stored_with_it(release, resumed, client):
    outcome = resumed[1].runs.fetch(load(release, "runs.json")["ids"]["finished"]).outcome
    outlines.assert_rebuilt(client, outcome.design, outlines.loops(outcome.outline))


def test_a_resumed_run_keeps_the_flow_that_its_weights_go_with(release, resumed):
    smoothing = 0 if release.name == "0.1.0-a06db78" else 0.8  # the first release had none
    for run in resumed[1].runs.list():
        spec = resumed[1].runs.fetch(run.id, brief=True).outcome.design.spec
        assert spec.flow.smoothing == (0.3 if spec.space_group else smoothing), run.spec.name


def test_a_stored_sweep_has_the_spec_that_its_request_resolves_to_now(release, resumed):
    sweep = resumed[1].sweeps.get(load(release, "runs.json")["ids"]["sweep"])
    assert sweep.spec == specs.resolve(sweep.spec)
    assert [run.spec for run in sweep.members] == [specs.resolve(run.spec) for run in sweep.members]


def test_the_same_command_finds_the_run_of_its_folder_again(release, resumed, tmp_path):
    (tmp_path / ".symcell").mkdir()
    shutil.copy(release / "job.json", tmp_path / ".symcell")
    done = outputs.symcell(
        "design", release / "spec.toml", "--out", tmp_path, "--server", resumed[0]
    )
    (run_id,) = re.findall(r"Resuming run (\w+)", done.stderr)
    assert run_id in load(release, "contents.json")["runs"]
    assert (tmp_path / "result.json").exists()


def test_exit_statuses_files_fields_and_columns(release, resumed, address, tmp_path):
    run_id = load(release, "runs.json")["ids"]["finished"]
    written = outputs.written(resumed[0], address, run_id, tmp_path)
    assert lost(load(release, "outputs.json"), written) == []
