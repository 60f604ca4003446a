"""Why a drawing's lines outline no solid."""

from collections.abc import Sequence

from symcell.v1.arrays import Floats

MAX_COMPARISONS = 5_000_000


class Flaw(Exception):
    """A fault in an outline. `points` fill the `{}` in `problem`; `stroke` indexes the culprit."""

    def __init__(self, problem: str, points: Sequence[Floats], stroke: int | None = None) -> None:
        super().__init__(problem)
        self.problem, self.points, self.stroke = problem, points, stroke


class Crowded(Flaw):
    """Too many lines lie over one another: comparing them would take quadratic time."""

    def __init__(self, point: Floats) -> None:
        super().__init__("has too many lines over or round one another near {}", [point])
