"""The lines that a reader finds in a drawing, and the limits on how many it may find."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from symcell.client.files.text import MEGABYTE
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

MAX_BYTES = 20 * MEGABYTE
MAX_NESTING = 64
MAX_ENTITIES = 200_000
MAX_POINTS = 2_000_000
_MAX_COORDINATE = 1e12

_ANNOTATION_LAYER = re.compile(
    r"(construction( ?lines?)?|cent(er|re) ?(line|mark)s?|dim(ension)?s?|notes?|annotations?"
    r"|title ?block)( \(\w+\))?"
)

Node = TypeVar("Node", bound=Hashable)


class Sketch:
    """Strokes in the file's own coordinates, each [points, 2], with the layer of each."""

    def __init__(
        self, source: str, chosen_layers: Sequence[str] = (), place_layers: Sequence[str] = ()
    ) -> None:
        """`place_layers` show where a part is held or loaded. They are read in any line style."""
        self.source = source
        self.strokes: list[Floats] = []
        self.layers: list[str] = []
        self.layers_seen: set[str] = set()
        self.passed_over: Counter[str] = Counter()
        self.remarks: list[str] = []
        self.unit_note = ""
        # A point in mm is (the file's point - origin) * scale.
        self.origin, self.scale = np.zeros(2), np.ones(2)
        self._chosen = {name.casefold() for name in chosen_layers}
        self._places = {name.casefold() for name in place_layers}
        self._points = 0

    def place_of(self, layers: Sequence[str]) -> str:
        """The innermost of these layers that shows a place; empty if none does."""
        return next((name for name in reversed(layers) if name.casefold() in self._places), "")

    def add(self, stroke: Floats, layers: Sequence[str]) -> None:
        self._points += len(stroke)
        self.check_points(self._points)
        if len(stroke) < 2:
            return
        if not np.abs(stroke).max() < _MAX_COORDINATE:
            raise self.refusal(f"has a coordinate that is NaN, or beyond {_MAX_COORDINATE:g}")
        if (stroke != stroke[0]).any():
            self.strokes.append(stroke)
            self.layers.append(self.place_of(layers) or layers[-1])

    def admits(self, layers: Sequence[str], hidden: bool = False) -> bool:
        """Whether to read what lies on these layers, the outermost first; if not, count it.

        A layer that was asked for by name is read even if it is hidden.
        """
        self.layers_seen.update(filter(None, layers))
        names = [name.casefold() for name in layers]
        if self.place_of(layers):
            reason = ""
        elif self._chosen:
            reason = "" if self._chosen.intersection(names) else "what is on other layers"
        elif hidden:
            reason = "what is hidden"
        elif _ANNOTATION_LAYER.fullmatch(re.sub("[-_]", " ", names[-1])):
            reason = f"layer {names[-1]!r}"
        else:
            reason = ""
        if reason:
            self.passed_over[reason] += 1
        return not reason

    def check_points(self, count: float) -> None:
        if count > MAX_POINTS:
            raise self.refusal(
                f"has more than {MAX_POINTS:,} points once its curves are traced and its copies "
                "placed; save the part's outline alone"
            )

    def check_nesting(self, depth: int) -> None:
        if depth > MAX_NESTING:
            raise self.refusal(f"nests blocks or groups more than {MAX_NESTING} deep; flatten them")

    def check_entities(self, count: int) -> None:
        if count > MAX_ENTITIES:
            raise self.refusal(
                f"has more than {MAX_ENTITIES:,} entities once its copies are placed; "
                "save the part's outline alone"
            )

    def check_expansion(
        self, root: Node, parts: Callable[[Node], Iterable[tuple[Node | None, int]]]
    ) -> None:
        """Refuse too many entities, too deep a nesting or a cycle, without placing any copy.

        `parts` gives what a node holds, and how many copies of each; None is a plain entity.
        """
        known: dict[Node | None, tuple[int, int]] = {None: (1, 0)}

        def measure(node: Node, above: tuple[Node, ...]) -> None:
            if node in above:
                raise self.refusal("has a block or group that contains itself")
            self.check_nesting(len(above))
            entities = height = 0
            for part, copies in parts(node):
                if part is not None and part not in known:
                    measure(part, (*above, node))
                entities += copies * known[part][0]
                height = max(height, known[part][1] + (part is not None))
                self.check_entities(entities)
            self.check_nesting(height)
            known[node] = entities + 1, height

        measure(root, ())

    def to_mm(self, points: Floats) -> Floats:
        return (points - self.origin) * self.scale

    def position(self, point_mm: Sequence[float] | Floats) -> str:
        x, y = (np.asarray(point_mm) / self.scale + self.origin).round(9) + 0.0
        return f"({x:.7g}, {y:.7g})"

    def notes(self) -> list[str]:
        passed = ", ".join(f"{what} ({count})" for what, count in self.passed_over.items() if count)
        return [f"passed over {passed}"] * bool(passed) + self.remarks

    def layer_list(self) -> str:
        names = sorted(self.layers_seen)
        listed = ", ".join(repr(name[:40]) for name in names[:12]) + ", ..." * (len(names) > 12)
        return f"its layers are {listed}" if names else "it has no layers"

    def refusal(self, problem: str, with_context: bool = False) -> InvalidInput:
        """The error to raise. What was passed over, and the layers, may explain a bad outline."""
        if with_context and (notes := self.notes()):
            problem += f". The reader {'; '.join(notes)}"
        if with_context and len(self.layers_seen) > 1:
            problem += f". To read only some layers, give --layer; {self.layer_list()}"
        return InvalidInput(self.source, problem)
