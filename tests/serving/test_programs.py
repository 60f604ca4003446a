"""Compiled programs on disk. Each case is a process of its own, with one kernel of each kind."""

import json
import os
import stat
import subprocess
import sys
from types import SimpleNamespace

import pytest

from symcell.numerics import checksums, native
from symcell.serving import programs

_SCRIPT = """
import json, os, sys, jax, numpy
from symcell.numerics import compiling, native
from symcell.serving import jax_runtime
from symcell.serving.settings import Settings

@native.kernel("f1")
def first(values):
    return values[0]

others = [os.dup(2) for _ in sys.argv[1:]]
hits = []
jax.monitoring.register_event_listener(lambda name, **_: hits.append(name.endswith("cache_hits")))
jax_runtime.start(Settings.local())
assert first(numpy.array([3.0])) == compiling.jit(lambda x: x + 1)(2.0)
print(json.dumps([bool(first.prepare().stats.cache_hits), any(hits)]))
"""


@pytest.fixture
def loaded(tmp_path):
    """Runs the script, and says whether it loaded the native kernel and the JAX one."""
    (script := tmp_path / "script.py").write_text(_SCRIPT)

    def run(folder, open_files=0):
        environment = os.environ | {"SYMCELL_PROGRAM_FOLDER": str(folder)}
        command = [sys.executable, script, *"x" * open_files]
        done = subprocess.run(command, env=environment, capture_output=True)
        assert done.returncode == 0 and not done.stderr, done.stderr
        return json.loads(done.stdout)

    return run


def test_damage_costs_one_compilation_even_on_a_volume_that_is_open_to_all(loaded, tmp_path):
    (volume := tmp_path / "emptyDir").mkdir()
    volume.chmod(0o2777)
    folder = volume / ".cache" / "programs"
    assert loaded(folder) == [False, False]
    assert stat.S_IMODE(folder.stat().st_mode) & 0o777 == 0o700
    for file in [*folder.rglob("*.nbc"), *folder.rglob("*-cache")]:
        data = bytearray(file.read_bytes())
        data[len(data) // 8] ^= 1  # in numba's file, this is machine code that would still load
        file.write_bytes(data)
    assert loaded(folder) == [False, False]
    assert loaded(folder, open_files=3) == [True, True]


def test_any_damage_fails_the_checksum():
    program = bytes(range(256)) * 64
    stored = checksums.appended(program)
    assert checksums.verified(stored) == program
    zeroed = stored[:4096] + bytes(4096) + stored[8192:]
    for damaged in b"", program, stored[:-1], stored + b"\0", zeroed, bytes(len(stored)):
        assert checksums.verified(damaged) is None


def test_it_does_without_a_folder_that_cannot_be_made(loaded, tmp_path):
    assert loaded(tmp_path / "script.py" / "programs") == [False, False]
    assert [file.name for file in tmp_path.iterdir()] == ["script.py"]


@pytest.fixture
def chosen(monkeypatch):
    """What `keep_in` would set, which must not happen in this process."""
    found = {}
    monkeypatch.setattr(programs.jax.config, "update", found.__setitem__)
    monkeypatch.setattr(native, "keep_in", lambda folder: found.update(native=folder))
    monkeypatch.setattr(programs.compilation_cache, "get_file_cache", None)
    return found


@pytest.mark.parametrize("open_to_all", ["programs", "programs/xla"])
def test_a_folder_that_others_can_write_to_is_not_used(tmp_path, chosen, open_to_all):
    (tmp_path / "programs/xla").mkdir(0o700, parents=True)
    (tmp_path / open_to_all).chmod(0o777)
    programs.keep_in(tmp_path / "programs", 1)
    assert not chosen


def test_a_folder_that_is_put_in_its_place_is_not_used(tmp_path, chosen):
    programs.keep_in(tmp_path / "programs", 1)
    (tmp_path / "programs").rename(tmp_path / "moved")
    (tmp_path / "programs").mkdir()
    assert chosen["native"].resolve().parent == tmp_path / "moved"


def test_on_macos_the_folders_above_must_be_private_too(tmp_path, chosen, monkeypatch):
    monkeypatch.setattr(programs, "sys", SimpleNamespace(platform="darwin"))
    tmp_path.chmod(0o777)
    programs.keep_in(tmp_path / "programs", 1)
    assert not chosen


def test_the_folder_is_bounded(tmp_path, chosen):
    for age in range(6):
        (tmp_path / f"native-{age}").mkdir()
        os.utime(tmp_path / f"native-{age}", (0, 100 - age))
    programs.keep_in(tmp_path, 0)
    assert not chosen
    programs.keep_in(tmp_path, 3)
    cache, _ = programs.compilation_cache.get_file_cache(chosen["jax_compilation_cache_dir"])
    assert cache.max_size == 3 << 20
    left = {folder.name for folder in tmp_path.glob("native-*")}
    assert left == {"native-0", "native-1", chosen["native"].name}
