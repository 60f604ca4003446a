"""A finished folder whose files have been damaged since."""

import json
import shutil

import pytest
from tests.cli.running import contents, refused, symcell

from symcell.client.files.contents import DESIGN_FILES

DAMAGES = {
    "half": lambda content: content[: len(content) // 2],
    "empty": lambda content: b"",
    "last line": lambda content: content[: content.rindex(b"\n", 0, -1) + 1],
    "zeros": lambda content: content[:40] + bytes(40) + content[80:],
}


@pytest.fixture
def out(designed, tmp_path):
    return shutil.copytree(designed, tmp_path / "out")


@pytest.fixture
def command(tiny, out, address):
    return ("design", tiny, "--out", out, "--server", address)


def change_job(out, **changes):
    """A value of None removes its key."""
    path = out / ".symcell/job.json"
    state = json.loads(path.read_text()) | changes
    path.write_text(json.dumps({key: value for key, value in state.items() if value is not None}))


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("recorded", [True, False], ids=["today's", "from 0.1.0"])
def test_any_damaged_file_is_restored(designed, out, command, damage, recorded):
    for name in DESIGN_FILES:
        if not recorded:
            change_job(out, files=None)
        (out / name).write_bytes(left := DAMAGES[damage]((out / name).read_bytes()))
        said = symcell(*command, status=3).stderr
        assert f"{name} was damaged" in said and "unchanged" not in said
        assert contents(out) == contents(designed)
        assert left in [path.read_bytes() for path in out.glob(f".symcell/damaged/*-{name}")]
    assert "unchanged" in symcell(*command, status=3).stderr


def test_a_changed_verdict_is_not_believed(designed, out, command):
    path = out / "result.json"
    path.write_text(path.read_text().replace('"reached": false', '"reached": true'))
    symcell(*command, status=3)
    assert contents(out) == contents(designed)


def test_a_run_that_is_no_longer_stored_must_give_the_same_design(designed, out, command):
    (out / "design.svg").write_text("<svg")
    change_job(out, request_id=f"{out.parent.name}-1")
    assert "the old one is gone" in symcell(*command, status=3).stderr
    assert contents(out) == contents(designed)

    design = json.loads((out / "design.json").read_text())
    design["theta"][0] += 0.1  # as if another release had found it
    (out / "design.json").write_text(json.dumps(design))
    (out / "design.svg").write_text("<svg")
    change_job(out, files=None)
    before = contents(out)
    said = refused(*command)
    assert "design.svg is missing or damaged, and cannot be restored" in said and "--force" in said
    assert contents(out) == before


def test_a_sweep_restores_its_members_files(swept, tiny, address, tmp_path):
    out = shutil.copytree(swept, tmp_path / "out")
    for name in ("p1-seed0/design.json", "p1-seed1/result.json", "sweep.csv"):
        (out / name).write_bytes(DAMAGES["half"]((out / name).read_bytes()))
    (out / "p1-seed1/report.html").unlink()
    flags = ("--groups", "p1", "--seeds", 2, "--out", out, "--server", address)
    assert "design.json was damaged" in symcell("sweep", tiny, *flags, status=3).stderr
    for part in (".", "p1-seed0", "p1-seed1"):
        assert contents(out / part) == contents(swept / part)


@pytest.mark.parametrize(
    "text", ['{"request": {"des', "", "[]", "{}", '{"request": 1, "stage": 2}']
)
def test_a_damaged_job_file_hints_at_force(designed, tiny, out, command, text):
    (out / ".symcell/job.json").write_text(text)
    for said in refused(*command), refused("sweep", tiny, "--out", out):
        assert "job.json is damaged" in said and "--force" in said
    assert contents(out) == contents(designed)


@pytest.mark.parametrize("start", [0, 3 * 4096], ids=["its header", "its tables"])
@pytest.mark.parametrize("verb", ["design", "sweep"])
def test_a_damaged_database_hints_at_force(designed, swept, tiny, tmp_path, verb, start):
    out = shutil.copytree(designed if verb == "design" else swept, tmp_path / "out")
    (out / "report.html").unlink(missing_ok=True)
    symcell("migrate", "--database", database := out / ".symcell/runs.db")
    content = database.read_bytes()
    database.write_bytes(content[:start] + b"\xff" * (len(content) - start))
    flags = ("--groups", "p1", "--seeds", 2) * (verb == "sweep")
    said = refused(verb, tiny, "--out", out, *flags)
    assert "runs.db is damaged" in said and "--force" in said


def test_force_replaces_a_damaged_job_and_database(designed, out, command):
    for name in ("job.json", "runs.db"):
        (out / ".symcell" / name).write_text("broken")
    symcell(*command, "--force", status=3)
    assert contents(out)["design.json"] == contents(designed)["design.json"]
    assert not (out / ".symcell/runs.db").exists()
