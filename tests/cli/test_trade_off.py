"""symcell sweep --vary."""

import re
import shutil

import pytest
from tests.cli.running import EASY, VARY, contents, refused, symcell
from tests.cli.test_folders import interrupt, tree
from tests.cli.test_runs import ranking

from symcell.cli import terminal
from symcell.client import DesignResult
from symcell.client.files.spec import spec_from_table
from symcell.client.files.varied import varied
from symcell.v1 import verdicts

FOLDERS = ["target=0.2", "target=-0.9", "target=0.1"]
NEEDS = [{"kind": "poisson", "strain": [0.1, 0.2]}, {"kind": "modulus", "at_least": 2}]


@pytest.fixture
def sweep(traded, address, tmp_path):
    """Runs the command on a copy of the shared sweep, which is `sweep.out`."""

    def run(vary, *flags, status=0):
        arguments = ("--vary", vary, "--out", run.out, "--server", address, *flags)
        return symcell("sweep", run.out / "easy.toml", *arguments, status=status).stderr

    run.out = shutil.copytree(traded, tmp_path / "out")
    return run


def test_each_point_is_a_design_that_starts_from_the_last_one_reached(traded, client):
    rows, results = ranking(traded), [DesignResult.load(traded / name) for name in FOLDERS]
    assert [row["folder"] for row in rows] == FOLDERS
    assert [row["state"] for row in rows] == ["reached", "missed", "reached"]
    for row, result in zip(rows, results, strict=True):
        assert float(row["objective.1.target"]) == result.design.spec.objective[0].target
        assert float(row["value_1"]) == result.verified.objectives[0].value

    runs = list(map(client.runs.get, re.findall(r"Run (\w+):", (traded / "said.txt").read_text())))
    first = results[0].design.theta
    started = [(run.spec.objective[0].target, run.spec.optimizer.first_theta) for run in runs]
    assert started == [(0.2, []), (-0.9, first), (-0.9, []), (0.1, first)]
    nearer = min(runs[1:3], key=lambda run: verdicts.rank(run.result, run.spec))
    assert results[1].verified == nearer.result.verified


def test_a_sweep_restores_its_files_and_takes_further_values(sweep, traded, monkeypatch):
    (sweep.out / "sweep.csv").unlink()
    (sweep.out / "target=-0.9/design.svg").unlink()
    assert "Run " not in sweep(VARY)
    for name in ".", *FOLDERS:
        assert contents(sweep.out / name) == contents(traded / name)

    more = "objective.1.target=0.2,0.15,0.1"
    with monkeypatch.context() as patch:
        patch.setattr(terminal, "warn", interrupt)
        said = sweep(more, status=130)
    assert said.count("The same command") == 1
    assert [row["state"] for row in ranking(sweep.out)] == ["reached", "waiting", "waiting"]
    assert set(re.findall(r"[Rr]un (\w{16})", sweep(more))) == set(re.findall(r"Run (\w+)", said))
    assert [row["reached"] for row in ranking(sweep.out)] == ["1"] * 3


def test_only_force_replaces_a_sweep_and_it_then_resumes_without(sweep, monkeypatch):
    before, two = tree(sweep.out), "objective.1.target=0.2,0.1"
    assert "--force" in sweep(two, "--max-steps", 0, status=2)
    assert tree(sweep.out) == before
    with monkeypatch.context() as patch:
        patch.setattr("symcell.cli.trade_off.write_trade_off", interrupt)
        assert "without --force" in sweep(two, "--max-steps", 0, "--force", status=130)
    assert sweep(two, "--max-steps", 0).count("unchanged") == 1
    assert [row["steps"] for row in ranking(sweep.out)] == ["0", "0"]


def test_each_seed_has_a_start_of_its_own(sweep):
    said = sweep("seed=1,2", "--max-steps", 0, "--force", status=3)
    assert "Point 2 of 2" in said and "from a stored design" not in said


def test_a_point_that_fails_ends_nothing(address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "easy.toml").write_text(EASY.replace("target = 0", "target = 0.2"), "utf-8")
    command = ("sweep", "easy.toml", "--max-steps", 0, "--server", address, "--vary")
    assert "hexagns" in refused(*command, "pattern=hexagns")
    assert not (tmp_path / "easy-sweep").exists()
    symcell(*command, "pattern=hexagns,tile")
    failed, reached = ranking(tmp_path / "easy-sweep")
    assert (failed["state"], reached["folder"]) == ("failed", "pattern=tile")
    assert "hexagns" in failed["note"]
    assert "--seeds: cannot go with --vary" in refused(*command, "tiles=2", "--seeds", 1)


@pytest.mark.parametrize(
    ("text", "read", "expected", "folder"),
    [
        ("objective.2.at_least=.5", lambda spec: spec.objective[1].at_least, [0.5], "at_least=0.5"),
        ("objective.1.strain.2=0.3", lambda spec: spec.objective[0].strain[1], 0.3, "strain.2=0.3"),
        ("material.young_mpa = 3", lambda spec: spec.material.young_mpa, 3, "young_mpa=3"),
        ("tiles=4.0", lambda spec: spec.tiles, 4, "tiles=4"),
        ("contact=false", lambda spec: spec.HasField("contact"), True, "contact=false"),
        ("name=../a b.", lambda spec: spec.name, "../a b.", "name=.._a_b_"),
    ],
)
def test_a_key_is_dotted_and_counts_from_one(text, read, expected, folder):
    _, (point,) = varied(spec_from_table({"group": "p4", "objective": NEEDS}), text)
    assert (read(point.spec), point.folder) == (expected, folder)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("tiles", "a key and its values"),
        ("tiles=2,,3", "a key and its values"),
        ("objective[0].target=1", "counts from 1"),
        ("objective.0.target=1", "the spec has objective.1. A key counts from 1"),
        ("objective.target=1", "the spec has objective.1. A key counts from 1"),
        ("tiles.x=1", "tiles has no keys"),
        ("flow.1=1", "no list flow"),
        ("tile=2", "did you mean 'tiles'"),
        ("tiles=2,2.0", "gives 2 twice"),
        ("tiles=2,2.5", "with tiles = 2.5, tiles: must be a whole number"),
        ("objective.1.target=0.1,nan", "objective[0] is objective.1"),
    ],
)
def test_a_bad_key_or_value_is_refused_before_any_work(tiny, tmp_path, text, told):
    assert told in refused("sweep", tiny, "--vary", text, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
