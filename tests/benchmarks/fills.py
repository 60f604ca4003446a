"""The parts of `make bench` on filling a solid with a lattice."""

import tempfile
from pathlib import Path

import numpy as np
import trimesh
from tests.benchmarks.large_solids import command
from tests.benchmarks.timing import in_units

SPEC = """
space_group = "{}"
pattern = "{}"
solid_fraction = 0.25
size_mm = 5
min_feature_mm = 0
max_steps = 0
objective = [{{kind = "modulus", at_least = 0.01}}]
"""


def fills():
    """`symcell export --fill` of a ball that holds 1,000 and 10,000 cells, to a written STL."""
    for pattern in ("Ia-3d", "gyroid-sheet"), ("Im-3m", "kelvin"):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "spec.toml").write_text(SPEC.format(*pattern))
            command(folder, "design", "spec.toml", "--out", "design")
            for cells in 1000, 10_000:
                radius = 5 * np.cbrt(cells * 3 / (4 * np.pi))
                trimesh.creation.icosphere(5, radius).export(Path(folder, "ball.stl"))
                arguments = "--fill", "ball.stl", "--out", "filled.stl", "--force"
                taken, peak = command(folder, "export", "design", *arguments)
                megabytes = Path(folder, "filled.stl").stat().st_size / 1e6
                print(
                    f"{pattern[1]}, {cells:,} cells: {in_units(taken)}, {peak:.0f} MB, for a file "
                    f"of {megabytes:.0f} MB",
                    flush=True,
                )


PARTS = (fills,)
