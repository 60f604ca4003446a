"""The measured responses of the reference patterns, which scripts/reference_responses.py writes."""

import functools
import json
from pathlib import Path

import numpy as np
import scipy.linalg

from symcell.numerics import voigt
from symcell.optimization import tuning
from symcell.optimization.objectives.base import PRESSED_SOLID, Reference
from symcell.optimization.problem.task import Task
from symcell.v1 import specs
from symcell.v1.spec_pb2 import DesignSpec, Material

TABLE = Path(__file__).with_name("reference_responses.jsonl")
FRACTIONS = {2: (0.25, 0.5), 3: (0.15, 0.3)}
"""The solid fractions at which the stiffness is measured, in 2D and in 3D."""


def key(spec: DesignSpec) -> tuple[str, str, float]:
    return specs.group_of(spec), spec.pattern, spec.angle_degrees


@functools.cache
def table() -> dict[tuple, dict]:
    rows = map(json.loads, TABLE.read_text("utf-8").splitlines())
    return {tuple(row["start"]): row for row in rows}


def reference(start: DesignSpec, symmetries: int) -> Reference | None:
    """At a start's own material and solid fraction; None if its pattern could not be measured.

    A start that is not in the table takes the same pattern in the first group that has it.
    """
    alike = (
        row
        for (group, pattern, _), row in table().items()
        if pattern == start.pattern and (group in specs.GROUP_NAMES) == bool(start.group)
    )
    if "stiffnesses" not in (row := table().get(key(start)) or next(alike, {})):
        return None
    # Each principal stiffness is taken to go with a power of the solid fraction.
    (low, high), (soft, stiff) = FRACTIONS[2 if start.group else 3], row["stiffnesses"]
    fraction = start.solid_fraction or np.mean(start.solid_fraction_range)
    ratios, modes = scipy.linalg.eigh(voigt.square(soft), voigt.square(stiff))
    powers = ratios.clip(1e-3) ** (np.log(fraction / high) / np.log(low / high))
    stiffer = specs.young_mpa(start.material) / specs.young_mpa(specs.resolve_material(Material()))
    stiffness = stiffer * np.linalg.inv(modes / powers @ modes.T)
    least, at_rest, most = row["poisson"]
    pressed = stiffer * np.array(row.get("pressed", []))
    return Reference(least, at_rest, most, stiffness, pressed, symmetries)


def solid_needed(task: Task, start: DesignSpec) -> float | None:
    """About the solid fraction at which a start is as strong as its crushed objective needs.

    Slender walls buckle at a stress that goes with the cube of their thickness.
    """
    level = next((one.level for one in task.objectives if one.is_crushed), 0)
    known = reference(start, 1)
    if task.is_part or not (level and known and known.pressed.size):
        return None
    level *= 1 if start.domain == "cell" else tuning.SPECIMEN_WEAKNESS
    return float(PRESSED_SOLID * np.cbrt(level / np.abs(known.pressed[:3]).mean()))
