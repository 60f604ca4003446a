"""What the command says of a folder that could not be written to the end."""

import errno
import json
import os

import pytest
from tests.cli.running import refused, symcell

from symcell.client.files.contents import JOB, NEXT_JOB, STATE
from symcell.client.folders.lock import claimed
from symcell.v1.errors import InvalidInput


@pytest.mark.parametrize("command", ["export", "verify"])
@pytest.mark.parametrize(
    ("record", "kind", "stage", "inside"),
    [
        (JOB, "design", "writing", ""),
        (JOB, "design", "writing", "design.json"),
        (NEXT_JOB, "design", "new", ""),
        (JOB, "sweep", "writing", "p4-seed1"),
    ],
)
def test_an_interrupted_folder_is_called_unfinished(tmp_path, command, record, kind, stage, inside):
    (tmp_path / STATE).mkdir()
    assert "unfinished" not in refused(command, tmp_path).replace(str(tmp_path), "")
    (tmp_path / record).write_text(json.dumps({"request": {kind: {}}, "stage": stage}))
    assert "its run is unfinished" in refused(command, tmp_path / inside)


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_full_disk_names_the_file_and_keeps_what_it_held(tmp_path, monkeypatch):
    (spec := tmp_path / "spec.toml").write_text("mine")
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    said = symcell("init", spec, "--force", status=1).stderr
    assert f"{spec}: No space left on device" in said
    assert spec.read_text() == "mine" and list(tmp_path.iterdir()) == [spec]


def test_a_folder_has_one_writer_at_a_time(tmp_path):
    with claimed(tmp_path / "out"):
        with pytest.raises(InvalidInput, match="another symcell"), claimed(tmp_path / "out"):
            pass
        assert (tmp_path / "out" / STATE / "lock").exists()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_file_system_without_locks_is_written_all_the_same(tmp_path, monkeypatch, number):
    monkeypatch.setattr("fcntl.flock", failing(number))
    with claimed(tmp_path / "out"):
        assert (tmp_path / "out" / STATE).is_dir()
    assert not list(tmp_path.iterdir())
