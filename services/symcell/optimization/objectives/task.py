"""The keys of a resolved spec that the search reads. spec.proto explains each of them."""

from typing import NamedTuple


class Objective(NamedTuple):
    kind: str
    strain: tuple[float, ...]
    stress: tuple[float, ...]
    stiffness: tuple[float, ...]
    target: float
    both_sides: bool
    stress_scale: float
    direction_degrees: float
    deformation_gradient: tuple[float, ...]
    component: str
    weight: float
    tolerance: float


class Task(NamedTuple):
    objectives: list[Objective]
    domain: str
    size_mm: float
    tiles: int
    min_feature_mm: float
    max_stretch: float  # 0 for no bound
    max_steps: int
    seed: int
    learning_rate: float
    patience: int
    remesh_below: float
    cell_first: bool | None
