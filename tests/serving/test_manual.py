"""The operations page names every setting and every metric, and none that does not exist."""

import re
from pathlib import Path

from prometheus_client import REGISTRY

from symcell.serving.settings import Settings, variable

PAGE = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()


def test_settings():
    assert set(re.findall(r"SYMCELL_[A-Z_]+", PAGE)) == set(map(variable, Settings.model_fields))


def test_metrics(address):
    exposed = {
        family.name + "_total" * (family.type == "counter")
        for family in REGISTRY.collect()
        if family.name.startswith("symcell_")
    }
    assert set(re.findall(r"^\| `(symcell_[a-z_]+)`", PAGE, re.MULTILINE)) == exposed
