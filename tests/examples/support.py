import json
import runpy
import subprocess
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "clients" / "examples"
SMALL_FILE = EXAMPLES / "small.json"
SMALL = json.loads(SMALL_FILE.read_text())
SPEC = {"group": "p1", "tiles": 2, "mesh": {"element_size": 0.8}}


def run_example(name):
    """Run an example as a script, and return its variables."""
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def run(*command, status=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == status, done.stderr
    return done


def direction(like, seed=0):
    return np.random.default_rng(seed).normal(size=np.shape(like))


def slope(function, step=1e-5):
    """The derivative at 0, by central differences."""
    return (function(step) - function(-step)) / (2 * step)
