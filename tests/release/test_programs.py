"""A program written against a release keeps working. Additions are allowed, and nothing else."""

import os
import shutil
import subprocess
import sys
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest
from tests.release import inputs, python_names
from tests.release.frozen import RELEASES, ROOT, load, lost

BIN = Path(sys.executable).parent
EXAMPLES = [
    path
    for folder in RELEASES
    for path in sorted((folder / "examples").iterdir())
    if path.suffix in (".py", ".mjs", ".sh")
]


def test_the_protos_have_no_breaking_change(release):
    command = [BIN / "buf", "breaking", "--against", release / "protos.binpb.gz"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_python_names_and_arguments(release, client):
    old, new = load(release, "python.json"), python_names.public_names(client)
    assert python_names.broken_calls(old, new) == []


CHANGED = {
    "0.1.0": {
        # The spec that it writes runs as before, and now chooses its own group.
        ("commands", "symcell init", "--group", "default"): "auto",
        # These keep their targets. They gave up early, or needed drawn pores; now they search.
        **{
            ("presets", f"auxetic-{g}", "max_steps"): 500 for g in ("pm", "cm", "pmm", "cmm", "p4g")
        },
        **{("presets", f"auxetic-{g}", "max_steps"): 500 for g in ("pmg", "p3", "p3m1", "p31m")},
        **{("presets", f"auxetic-{g}", "max_steps"): 250 for g in ("p4m", "p6m")},
        **{("presets", f"linear-{b}", "max_steps"): 500 for b in (0.1, 1.2, 1.3)},
        **{("presets", f"linear-{b}", "pore"): [] for b in (0.1, 1.3, 1.4)},
    },
}


def test_commands_flags_presets_settings_and_spec_keys(release):
    old, new = load(release, "inputs.json"), inputs.accepted()
    for path, value in CHANGED.get(release.name, {}).items():
        reduce(getitem, path[:-1], old)[path[-1]] = value
    assert lost(old, new) + inputs.newly_required(old, new) == []


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: f"{path.parts[-3]}-{path.name}")
def test_an_example_runs(example, request, tmp_path):
    if _tested_as_it_is(example):
        return
    address = request.getfixturevalue("address")
    folder = shutil.copytree(example.parent, tmp_path / "examples")
    (tmp_path / "node").symlink_to(ROOT / "clients/node")
    command = {
        ".py": [sys.executable, example.name],
        ".mjs": ["node", example.name, address, "small.json", "outline.svg"],
        ".sh": ["bash", example.name, address, "small.json"],
    }[example.suffix]
    environment = {"SYMCELL_SERVER": address, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def _tested_as_it_is(example):
    """Whether tests/examples runs the same bytes on the same input already."""
    today = ROOT / "clients/examples"
    names = [example.name] + ["small.json"] * (example.suffix != ".py")
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/examples/test_*.py"))
    return f'"{example.name}"' in tests and all(
        (today / name).exists()
        and (today / name).read_bytes() == example.with_name(name).read_bytes()
        for name in names
    )
