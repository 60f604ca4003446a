"""What was stored with a release opens whole, and the commands write what they wrote then."""

import json
import shutil

import pytest
import shapely
from tests.release import outlines, outputs, stored
from tests.release.frozen import RELEASES, load, lost

from symcell.client.files.design import load_design, to_table
from symcell.v1.optimization_pb2 import RUN_STATE_FINISHED

DESIGNS = [path for folder in RELEASES for path in sorted(folder.glob("designs/*.json"))]


@pytest.mark.parametrize("path", DESIGNS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_design_rebuilds_its_outline(path, client):
    design = load_design(path)
    assert lost(json.loads(path.read_text("utf-8"))["spec"], to_table(design.spec)) == []
    old, new = load(path.parents[1], "outlines.json")[path.stem], outlines.traced(client, design)
    # A traced polygon may stray from the true curve by 1/10,000 of a tile.
    slack = 1.5e-4 * design.spec.size_mm / design.spec.tiles
    assert len(new) == len(old)
    for loop in old:
        points = shapely.points(loop["points"])
        nearest = min(new, key=lambda one: shapely.distance(one.exterior, points[0]))
        assert shapely.distance(nearest.exterior, points).max() < slack
        assert nearest.area == pytest.approx(loop["area"], abs=slack * nearest.length)


def test_the_database_opens_whole(release, address, tmp_path):
    with stored.serving(stored.unpacked(release, tmp_path), address, run_slots=0) as (_, client):
        assert lost(load(release, "contents.json"), stored.contents(client)) == []


@pytest.fixture(scope="module")
def resumed(release, address, tmp_path_factory):
    """The address and a client of a server that has taken the database's runs to their ends."""
    database = stored.unpacked(release, tmp_path_factory.mktemp("resumed"))
    with stored.serving(database, address) as (where, client):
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


@pytest.mark.parametrize("name", ["on its cell", "biased"])
def test_a_resumed_run_makes_the_update_that_the_release_was_about_to(release, resumed, name):
    """Its responses depend on how a mesh is moved, and its learning rate is the next update's."""
    runs = load(release, "runs.json")
    old = runs["next steps"][name][0]
    new = to_table(resumed[1].runs.fetch(runs["ids"][name]).history[old["step"]])
    for key in old.keys() & {"min_feature_mm", "dofs", "on_cell"}:
        assert new[key] == pytest.approx(old[key], rel=1e-6), key


def test_the_same_command_finds_the_run_of_its_folder_again(release, resumed, tmp_path):
    (tmp_path / ".symcell").mkdir()
    shutil.copy(release / "job.json", tmp_path / ".symcell")
    done = outputs.symcell(
        "design", release / "spec.toml", "--out", tmp_path, "--server", resumed[0]
    )
    assert f"Resuming run {load(release, 'runs.json')['ids']['on its cell']}" in done.stderr
    assert (tmp_path / "result.json").exists()


def test_exit_statuses_files_fields_and_columns(release, resumed, address, tmp_path):
    run_id = load(release, "runs.json")["ids"]["finished"]
    written = outputs.written(release, resumed[0], address, run_id, tmp_path)
    assert lost(load(release, "outputs.json"), written) == []
