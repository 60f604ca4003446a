"""Every command that writes a result folder, against all that the folder may already hold."""

import json
import shutil
from contextlib import closing

import pytest
from tests.cli.running import TINY, contents, refused, symcell
from tests.cli.test_runs import ranking

from symcell.cli import terminal
from symcell.client import DesignResult
from symcell.client.export.request import FORMATS
from symcell.client.files.atomic import replacing
from symcell.client.files.contents import DESIGN_FILES, SWEEP_FILES
from symcell.client.files.spec import load_spec
from symcell.client.folders import overwriting
from symcell.client.folders.job import database
from symcell.client.folders.lock import claimed
from symcell.optimization.runs.store import Store
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import resolve

WRITERS = ("design", "sweep", "verify", "fetch a run", "fetch a sweep", "save")
STATES = ("design", "unfinished design", "stored run", "saved", "sweep", "fetched sweep")
EXPORTS = (
    *(f"design-kerf0.2.{format}" for format in FORMATS),
    "design.dxf", "design-export.svg", "design-my part-margin2.stl", "stiffness.html",
)  # fmt: skip
USERS = (".partial-notes.txt", ".partial-2024.txt", "notes.txt", "gasket.dxf", "designs.svg")


def tree(folder):
    """Every file's bytes, but for the lock's."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def plant(folder, names):
    folder.mkdir(exist_ok=True)
    for name in names:
        (folder / name).write_text(name)


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    """Another spec than that of the shared folders, and one that takes no update."""
    path = tmp_path_factory.mktemp("other") / "other.toml"
    path.write_text(TINY.replace("max_steps = 3", "max_steps = 0\nseed = 7"), "utf-8")
    return path


@pytest.fixture(scope="module")
def write(other, address, client, tmp_path_factory):
    """Has one of WRITERS put that spec's output in a folder; gives its notes, or its refusal."""
    source, server = tmp_path_factory.mktemp("source"), ("--server", address)
    symcell("sweep", other, "--groups", "p1", "--out", source, *server, status=3)
    run = client.runs.get(ranking(source)[0]["run"])
    result = DesignResult.load(source / "p1-seed7", server=client)
    commands = {
        "design": ("design", other),
        "sweep": ("sweep", other, "--groups", "p1"),
        "verify": ("verify", source / "p1-seed7"),
        "fetch a run": ("runs", "fetch", run.id),
        "fetch a sweep": ("runs", "fetch", run.sweep_id),
    }

    def written(writer, out, force=False, refuses=False):
        if writer != "save":
            status = 2 if refuses else 0 if "fetch" in writer else 3
            flags = ("--out", out, *server, *["--force"] * force)
            return symcell(*commands[writer], *flags, status=status).stderr
        if not refuses:
            return result.save(out, force)
        with pytest.raises(InvalidInput) as refusal:
            result.save(out, force)
        return str(refusal.value)

    return written


@pytest.fixture
def holding(designed, swept, tmp_path):
    """Makes a folder in one of STATES."""

    def made(state):
        out = shutil.copytree(swept if "sweep" in state else designed, tmp_path / "out")
        if state in ("saved", "fetched sweep"):
            shutil.rmtree(out / ".symcell")
            return out
        with closing(Store(str(out / ".symcell/runs.db"))) as store:
            store.runs.create(resolve(DesignResult.load(designed).design.spec), "")
        if state in ("unfinished design", "stored run"):
            for name in DESIGN_FILES[: -1 if state == "unfinished design" else None]:
                (out / name).unlink()
        if state == "unfinished design":
            record = out / ".symcell/job.json"
            record.write_text(json.dumps(json.loads(record.read_text()) | {"stage": "writing"}))
        return out

    return made


@pytest.mark.parametrize("state", STATES)
def test_no_command_takes_over_another_s_folder_unasked(write, holding, state):
    before = tree(out := holding(state))
    for writer in WRITERS:
        assert "force" in write(writer, out, refuses=True)
        assert tree(out) == before, writer


@pytest.mark.parametrize("state", ["design", "sweep"])
@pytest.mark.parametrize("writer", WRITERS)
def test_force_replaces_all_output_and_loses_no_export(write, holding, writer, state, capsys):
    out = holding(state)
    design = out / "p1-seed1" if state == "sweep" else out
    plant(design, [*EXPORTS, *USERS, "for the shop.dxf"])
    overwriting.record_export(design / "for the shop.dxf")
    plant(out / "pad-seed1", DESIGN_FILES)  # only named like a member of a sweep
    plant(out / "exports-of-earlier-design-1", ["design.dxf"])
    said = write(writer, out, force=True) or capsys.readouterr().err

    new = DESIGN_FILES[:-1] if writer == "verify" else DESIGN_FILES
    new = ("design.json", "result.json", "design.svg", "history.csv") if writer == "save" else new
    if "sweep" in writer:
        new = (*SWEEP_FILES, *(f"p1-seed7/{name}" for name in new))
    place = "p1-seed1/" * (state == "sweep")
    kept = [
        *(f"exports-of-earlier-design-2/{place}{name}" for name in (*EXPORTS, "for the shop.dxf")),
        *(place + name for name in USERS),
        *(f"pad-seed1/{name}" for name in DESIGN_FILES),
        "exports-of-earlier-design-1/design.dxf",
    ]
    found = {name: data for name, data in tree(out).items() if ".symcell/" not in name}
    assert found.keys() == {*new, *kept}
    assert all(found[name].decode() == name.rpartition("/")[2] for name in kept)
    assert all(json.loads(found[n])["spec"]["seed"] == 7 for n in new if "design.json" in n)
    assert "exports-of-earlier-design-2" in said and "design.dxf" in said
    # Only a new run takes the place of a stored one.
    assert any(out.glob(".symcell/*.db")) == (writer not in ("design", "sweep"))


def test_the_exports_of_the_same_design_stay(write, tmp_path):
    write("fetch a run", tmp_path)
    plant(tmp_path, EXPORTS)
    before = tree(tmp_path)
    write("fetch a run", tmp_path, force=True)
    write("save", tmp_path, force=True)
    assert tree(tmp_path).keys() == before.keys()


@pytest.mark.parametrize("state", ["design", "unfinished design", "sweep"])
def test_force_touches_nothing_until_the_new_run_has_started(holding, state, other, tmp_path):
    plant(out := holding(state), EXPORTS)
    before = tree(out)
    (tmp_path / "typo.toml").write_text('pattern = "hexagns"\n' + other.read_text("utf-8"), "utf-8")
    assert "hexagns" in refused("design", tmp_path / "typo.toml", "--out", out, "--force")
    assert tree(out) == before


@pytest.mark.parametrize("state", ["design", "unfinished design", "sweep"])
@pytest.mark.parametrize("verb", ["design", "sweep"])
def test_an_aborted_force_is_not_remembered(holding, state, verb, other, address, monkeypatch):
    before = tree(out := holding(state))
    command = (verb, other, "--out", out, "--server", address, *["--groups=p1"] * (verb == "sweep"))
    monkeypatch.setattr(terminal, "warn", interrupt)
    assert "The same command follows" in symcell(*command, "--force", status=130).stderr
    assert "--force" in refused(*command)
    assert tree(out).items() >= before.items()


def test_a_force_that_the_last_release_aborted_is_not_remembered(holding, tiny, address):
    record = (out := holding("design")) / ".symcell/job.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"stage": "new"}))
    before = tree(out)
    assert "--force" in refused("design", tiny, "--out", out, "--server", address)
    assert tree(out) == before


def test_a_forced_run_here_replaces_the_stored_one_and_resumes(holding, other, monkeypatch):
    out = holding("unfinished design")
    command = ("design", other, "--out", out)
    with monkeypatch.context() as patch:
        patch.setattr(terminal, "warn", interrupt)
        symcell(*command, "--force", status=130)
    assert len(list(out.glob(".symcell/*.db"))) == 2
    with monkeypatch.context() as patch:
        patch.setattr("symcell.client.folders.design.write_history", interrupt)
        assert "without --force resumes" in symcell(*command, "--force", status=130).stderr
    assert "Resuming" in symcell(*command, status=3).stderr
    (run,) = json.loads(symcell("runs", "list", "--dir", out, "--json").stdout)
    assert run["spec"]["seed"] == 7
    assert {path.name for path in out.glob(".symcell/*")} == {"job.json", "lock", "runs-2.db"}


def test_a_sweep_and_another_command_never_share_a_member_s_folder(write, holding, designed):
    before = tree(out := holding("sweep"))
    for writer in WRITERS:
        for member in "p1-seed0", "p4-seed9":
            assert "belongs to the sweep" in write(writer, out / member, True, refuses=True)
    assert tree(out) == before

    own = shutil.copytree(designed, out / "p1-seed7")
    for writer in "sweep", "fetch a sweep":
        assert "a run of its own" in write(writer, out, True, refuses=True)
    write("fetch a run", out, force=True)
    assert contents(own) == contents(designed)


def test_a_sweep_passes_over_files_that_are_only_named_like_a_design_s(write, tmp_path):
    plant(tmp_path, names := ["report.html", "history.csv", "design.svg", "design.dxf"])
    write("fetch a sweep", tmp_path)
    assert all((tmp_path / name).read_text() == name for name in names)


def test_what_killed_writers_left_is_removed_and_nothing_else(holding, tiny, address):
    out, writers = holding("sweep"), []
    folders = out, out / ".symcell", out / "p1-seed0"
    for folder in folders:
        plant(folder, USERS)
    before = tree(out)
    for folder in folders:
        plant(folder, [".partial-4242.json", ".partial-7.vtu"])  # as release 0.1.0 named them
        for name in "a.dxf", "b.other", "c":
            writers.append(replacing(folder / name))
            writers[-1].__enter__().write_text("half")
    symcell("sweep", tiny, "--groups=p1", "--seeds=2", "--out", out, "--server", address, status=3)
    assert tree(out).keys() == before.keys()


def test_a_command_closes_a_finished_folder_s_state_to_other_users(holding, tiny, address):
    (state := holding("design") / ".symcell").chmod(0o755)
    said = symcell("design", tiny, "--out", state.parent, "--server", address, status=3).stderr
    assert "unchanged" in said and state.stat().st_mode & 0o777 == 0o700


def test_saving_respects_a_command_s_lock(write, tmp_path):
    with claimed(tmp_path):
        assert "another symcell command" in write("save", tmp_path, True, refuses=True)


def test_fetching_does_not_call_an_abandoned_run_running(tiny, tmp_path):
    with closing(Store(str(database(tmp_path)))) as store:
        run = store.runs.create(resolve(load_spec(tiny)), "")
        store.leases.claim("another-machine:1:0", seconds=-1)
    fetch = ("runs", "fetch", run.id, "--dir", tmp_path, "--out", tmp_path / "out")
    assert "nothing is working on it" in symcell(*fetch, status=1).stderr
