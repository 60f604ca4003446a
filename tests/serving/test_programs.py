"""Compiled programs on disk. Each case is a process of its own, with one kernel of each kind."""

import json
import os
import stat
import subprocess
import sys

import pytest

from symcell.numerics import native
from symcell.serving import programs

_SCRIPT = """
import json, jax, numpy
from symcell.numerics import compiling, native
from symcell.serving import jax_runtime
from symcell.serving.settings import Settings

@native.kernel("f1")
def first(values):
    return values[0]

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

    def run(folder):
        environment = os.environ | {"SYMCELL_PROGRAM_FOLDER": str(folder)}
        done = subprocess.run([sys.executable, script], env=environment, capture_output=True)
        assert done.returncode == 0 and not done.stderr, done.stderr
        return json.loads(done.stdout)

    return run


def test_a_second_process_compiles_nothing_and_damage_costs_only_a_compilation(loaded, tmp_path):
    folder = tmp_path / "kept" / "programs"
    assert loaded(folder) == [False, False]
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert loaded(folder) == [True, True]
    for file in folder.rglob("*"):
        if file.is_file():
            file.write_bytes(file.read_bytes()[: max(file.stat().st_size // 2, 8)])
    assert loaded(folder) == [False, False]


def test_it_does_without_a_folder_that_cannot_be_made(loaded, tmp_path):
    assert loaded(tmp_path / "script.py" / "programs") == [False, False]
    assert [file.name for file in tmp_path.iterdir()] == ["script.py"]


@pytest.fixture
def chosen(monkeypatch):
    """What `keep_in` would set, which must not happen in this process."""
    found = {}
    monkeypatch.setattr(programs.jax.config, "update", found.__setitem__)
    monkeypatch.setattr(native, "keep_in", lambda folder: found.update(native=folder))
    return found


@pytest.mark.parametrize("open_to_all", ["", "programs", "programs/xla"])
def test_a_folder_that_others_can_write_to_is_not_used(tmp_path, chosen, open_to_all):
    (tmp_path / "programs/xla").mkdir(0o700, parents=True)
    (tmp_path / open_to_all).chmod(0o777)
    programs.keep_in(tmp_path / "programs", 1)
    assert not chosen


def test_the_folder_is_bounded(tmp_path, chosen):
    for age in range(6):
        (tmp_path / f"native-{age}").mkdir()
        os.utime(tmp_path / f"native-{age}", (0, 100 - age))
    programs.keep_in(tmp_path, 0)
    assert not chosen
    programs.keep_in(tmp_path, 3)
    assert chosen["jax_compilation_cache_max_size"] == 3 << 20
    left = {folder.name for folder in tmp_path.glob("native-*")}
    assert left == {"native-0", "native-1", chosen["native"].name}
