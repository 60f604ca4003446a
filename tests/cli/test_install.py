"""An installed copy, outside the checkout, designs. Its dependencies come from this environment."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, cwd, status=0):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of what a build reads, so that edits count before they are committed."""
    copy = tmp_path / "source"
    for folder in ("protos", "services", "clients/python"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in (
        *ROOT.glob("*.md"),
        *ROOT.glob("LICEN*"),
        ROOT / "pyproject.toml",
        ROOT / ".gitignore",
    ):
        shutil.copy(file, copy)
    return copy


def wheel(source):
    run(
        sys.executable, "-m", "build", "--no-isolation", cwd=source
    )  # an sdist, and from it a wheel
    return next(source.glob("dist/*.whl"))


def git_url(source):
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Snapshot"]):
        run(*git, *step, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_installed_copy_designs(package, source, tiny, tmp_path):
    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    python = home / "bin/python"
    # A path in a .pth file brings its packages, but not its own .pth files: so not the checkout.
    (site,) = home.glob("lib/python*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed")
    run(python, "-m", "pip", "install", *offline, package(source), cwd=tmp_path)
    shutil.rmtree(source)

    where = run(python, "-c", "import symcell; print(*symcell.__path__, sep='\\n')", cwd=tmp_path)
    assert Path(where.splitlines()[0]) == site / "symcell"
    assert not any(str(ROOT / folder) in where for folder in ("protos", "services", "clients"))
    assert "auxetic-p4" in run(home / "bin/symcell", "presets", cwd=tmp_path)
    run(
        home / "bin/symcell",
        "design",
        tiny,
        "--max-steps",
        "1",
        "--out",
        "out",
        cwd=tmp_path,
        status=3,
    )
    assert json.loads((tmp_path / "out/result.json").read_text())["steps"] == 1
    assert "<canvas" in (tmp_path / "out/report.html").read_text("utf-8")
