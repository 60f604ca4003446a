"""Tiny designs and a tiny sweep, shared by the tests that only read them."""

import shutil

import pytest
from tests.cli.running import BRACKET, CELL, EASY, LATTICE, TINY, VARY, symcell


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    path = tmp_path_factory.mktemp("spec") / "tiny.toml"
    path.write_text(TINY, "utf-8")
    return path


@pytest.fixture(scope="session")
def designed(tiny, address, tmp_path_factory):
    out = tmp_path_factory.mktemp("designed")
    symcell("design", tiny, "--out", out, "--server", address, status=3)
    return out


@pytest.fixture(scope="session")
def swept(tiny, address, tmp_path_factory):
    out = tmp_path_factory.mktemp("swept")
    arguments = ("--groups", "P1", "--seeds", 2, "--out", out, "--server", address)
    symcell("sweep", tiny, *arguments, status=3)
    return out


@pytest.fixture(scope="session")
def traded(address, tmp_path_factory):
    """A sweep over a target, with its spec inside. Its second point is missed."""
    out = tmp_path_factory.mktemp("traded")
    (out / "easy.toml").write_text(EASY, "utf-8")
    said = symcell("sweep", out / "easy.toml", "--vary", VARY, "--out", out, "--server", address)
    (out / "said.txt").write_text(said.stderr + said.stdout, "utf-8")
    return out


@pytest.fixture(scope="session")
def cell_swept(address, tmp_path_factory):
    out = tmp_path_factory.mktemp("cell")
    (out / "cell.toml").write_text(CELL)
    symcell(
        "sweep", out / "cell.toml", "--groups", "p1", "--out", out, "--server", address, status=3
    )
    return out


@pytest.fixture(scope="session")
def cell(cell_swept):
    """A periodic design's result folder, with three kinds of loading."""
    return cell_swept / "p1-seed0"


@pytest.fixture(scope="session")
def lattice(address, tmp_path_factory):
    """The result folder of a design in 3D."""
    out = tmp_path_factory.mktemp("lattice")
    (out / "a.toml").write_text(LATTICE, "utf-8")
    symcell("design", out / "a.toml", "--out", out, "--server", address)
    return out


@pytest.fixture(scope="session")
def bracket(address, tmp_path_factory):
    """The result folder of a part that lies away from the origin, and has two load cases."""
    out = tmp_path_factory.mktemp("bracket")
    (out / "a.toml").write_text(BRACKET, "utf-8")
    symcell("design", out / "a.toml", "--out", out, "--server", address, status=3)
    return out


@pytest.fixture
def stored(designed, tmp_path):
    """A folder that holds only design.json, as in the gallery."""
    (tmp_path / "stored").mkdir()
    shutil.copy(designed / "design.json", tmp_path / "stored")
    return tmp_path / "stored"
