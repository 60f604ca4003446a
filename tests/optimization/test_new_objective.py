"""A new kind of objective is one class, with its keys and its registration."""

import json

import numpy as np
import pytest
from tests.cli.running import symcell

from symcell.optimization import objectives
from symcell.optimization.objectives.base import Figure, Objective, Row
from symcell.v1 import specs
from symcell.v1.specs.checks import Key

SPEC = """
group = "p4"
pattern = "tile"
domain = "cell"

[[objective]]
kind = "secant"
strain = 0.05
target = 9
"""


class SecantModulus(Objective):
    def rows(self, found):
        return [Row("stress", 1 / (self.keys.target * np.array(self.strains)), 1)]

    def figure(self, found, error):
        modulus = found["stress"][-1] / self.strains[-1]
        return Figure("Secant modulus", modulus, "MPa", f"target {self.keys.target:g} MPa")


def resolve_keys(objective, dimension, prefix):
    specs.check_strains(prefix + "strain", objective.strain)
    return {"target": Key(1, 1e-9, 1e6)}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    keys = {"cell": ("strain", "target", "direction_degrees")}
    monkeypatch.setitem(specs.KINDS, "secant", specs.Kind(keys, resolve_keys))
    monkeypatch.setitem(objectives.KINDS, "secant", SecantModulus)


def test_it_is_designed_for_verified_and_reported(address, tmp_path):
    (spec := tmp_path / "spec.toml").write_text(SPEC)
    done = symcell("design", spec, "--out", out := tmp_path / "out", "--server", address)
    result = json.loads((out / "result.json").read_text())
    (found,) = result["verified"]["objectives"]
    assert result["reached"] and result["steps"] > 2
    assert found["value"] == pytest.approx(9, rel=0.01)
    assert found["value"] == found["stress"][0] / 0.05
    assert f"Secant modulus {found['value']:.4g} MPa" in done.stdout
    report = (out / "report.html").read_text()
    assert "Secant modulus" in report and "target 9 MPa" in report
