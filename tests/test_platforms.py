"""What pyproject.toml asks of each platform. `make floors` and `make wheels` put it to pip."""

import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from scripts import floors, wheels

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_every_dependency_has_a_floor_to_pin():
    pins = list(map(Requirement, floors.floors(PROJECT)))
    assert {pin.name for pin in pins} > {Requirement(d).name for d in PROJECT["dependencies"]}
    assert {each.operator for pin in pins for each in pin.specifier} == {"=="}
    with pytest.raises(SystemExit, match=r"rich.* no lower bound"):
        floors.floors(PROJECT | {"dependencies": ["rich; python_version >= '3'"]})


@pytest.mark.parametrize(("name", "platform"), wheels.PLATFORMS.items(), ids=wheels.PLATFORMS)
def test_a_plain_install_asks_for_nothing_that_has_no_wheel(name, platform):
    needed = {Requirement(line).name for line in wheels.needed(PROJECT["dependencies"], platform)}
    assert ("pymetis" in needed) == (name == "macOS 15 arm64")
    assert ("gmsh" in needed) == ("pygmsh" in needed) == (name != "Linux arm64")
    assert "psutil" in needed or name == "Linux arm64"  # it tells who is calling a LocalServer


def test_a_plain_install_on_x86_64_linux_has_nested_dissection_and_pygmsh():
    linux = wheels.Platform([], ("posix", "linux", "Linux", "x86_64"))
    needed = {Requirement(line).name for line in wheels.needed(PROJECT["dependencies"], linux)}
    assert {"pymetis", "pygmsh", "gmsh"} <= needed


def test_each_python_has_one_pin_of_a_package_and_3_15_a_jaxlib_with_wheels_for_it():
    lines = (line.partition("#")[0] for line in (ROOT / "constraints.txt").read_text().splitlines())
    pins = [Requirement(line) for line in lines if line.strip()]
    for python in "3.11", "3.14", "3.15":
        held = [p for p in pins if not p.marker or p.marker.evaluate({"python_version": python})]
        versions = {pin.name: pin.specifier for pin in held}
        assert len(versions) == len(held)
        assert ("0.10.2" in versions["jaxlib"]) == (python != "3.15")


@pytest.mark.parametrize("earlier", ["python3.13", None])
def test_make_prefers_a_python_that_has_every_wheel(tmp_path, earlier):
    for name, program in {"python3": "false", earlier: "true"}.items():  # as each answers its check
        if name:
            (tmp_path / name).symlink_to(shutil.which(program))
    command = [shutil.which("make"), "--dry-run", "-f", ROOT / "Makefile", "wheels"]
    shown = subprocess.run(command, env={"PATH": tmp_path}, cwd=tmp_path, capture_output=True)
    assert f"{earlier or 'python3'} -m venv" in shown.stdout.decode()
