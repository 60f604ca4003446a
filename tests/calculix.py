"""Runs CalculiX on a part's exported load case, and reads what it prints."""

import re
import shutil
import subprocess

import numpy as np

from symcell.client.export.load_step import material_rows
from symcell.v1 import specs

_BLOCK = re.compile(r"for set (\S+) and time +(\S+)\n\n((?: +[-\d].*\n)+)")


def run(path, seconds=3600):
    """The printed times, and each set's x, y and z as [times, nodes or 1, 3]."""
    assert shutil.which("ccx"), "install CalculiX, which Debian calls calculix-ccx"
    command = ["ccx", "-i", path.stem]
    ran = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, timeout=seconds)
    assert "Job finished" in ran.stdout and "*ERROR" not in ran.stdout, ran.stdout[-3000:]
    printed = {}
    for name, time, rows in _BLOCK.findall(path.with_suffix(".dat").read_text()):
        values = np.loadtxt(rows.splitlines(), ndmin=2)[:, -3:]
        printed.setdefault(name.lower(), {})[float(time)] = values
    times = np.array(list(next(iter(printed.values()))))
    return times, {name: np.array(list(one.values())) for name, one in printed.items()}


def block_force(path, spec, strain):
    """The force on an exported block's top at a strain, in N. The file has only the mesh."""
    travel, loaded = strain * specs.extents_mm(spec)[1], path.with_stem("loaded")
    step = [
        *material_rows(spec.material, "solid"),
        *("*Boundary", "bottom, 1, 3", "top, 1, 1", "top, 3, 3"),
        *("*Step, nlgeom", "*Static", "1, 1", "*Boundary", f"top, 2, 2, {travel:.9g}"),
        *("*Node print, nset=top, totals=only", "RF", "*End step"),
    ]
    loaded.write_text(path.read_text() + "\n".join(step) + "\n")
    return run(loaded)[1]["top"][-1, 0, 1]


def displacements(printed, spec, index):
    """An objective's mean or stations at each time, [times, probes], in mm."""
    return printed[f"objective{index}_value"][..., specs.AXES.index(spec.objective[index].axis)]


def forces(printed, spec, case):
    """At each time, the force on the model that does work on the case's longest move, in N."""
    work = sum(
        printed[f"load{index}"][:, 0, :2] @ [load.move_x_mm, load.move_y_mm]
        for index, load in enumerate(spec.load)
        if load.case == case and specs.travel_mm(load)
    )
    return work / specs.travel_mm(specs.longest_move(spec, case))
