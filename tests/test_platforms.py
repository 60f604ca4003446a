"""What pyproject.toml asks of each platform. `make floors` and `make wheels` put it to pip."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from scripts import floors, wheels

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def test_every_dependency_has_a_floor_to_pin():
    pins = list(map(Requirement, floors.floors(PROJECT)))
    assert {pin.name for pin in pins} > {Requirement(d).name for d in PROJECT["dependencies"]}
    assert {each.operator for pin in pins for each in pin.specifier} == {"=="}
    with pytest.raises(SystemExit, match=r"rich.* no lower bound"):
        floors.floors(PROJECT | {"dependencies": ["rich; python_version >= '3'"]})


@pytest.mark.parametrize(("name", "platform"), wheels.PLATFORMS.items(), ids=wheels.PLATFORMS)
def test_a_plain_install_asks_for_nothing_that_has_no_wheel(name, platform):
    needed = {Requirement(line).name for line in wheels.needed(PROJECT["dependencies"], platform)}
    assert "pymetis" not in needed
    assert ("gmsh" in needed) == (name != "Linux arm64")
    assert "psutil" in needed or name == "Linux arm64"  # it tells who is calling a LocalServer
