"""A user's outline, before the pattern is cut into it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import shapely

from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec

MAX_PORES = 5_000
_MAX_SPAN = 1000
"""The longest side of an outline, in tiles."""
_MARGIN, _THINNEST_MARGIN = 0.15, 0.005  # in tiles
_SLIT = 1.02
"""The width of an open line's cut, in kerfs: a closed path needs room to run out and back in it."""

Fill: TypeAlias = str | os.PathLike[str] | shapely.Polygon
"""An outline to fill: a DXF or SVG file, or a polygon in mm."""
Position = Callable[[Sequence[float]], str]


@dataclass(frozen=True)
class Blank:
    """One solid piece in mm, which may have holes, and the width to leave solid at its edges."""

    solid: shapely.Polygon
    margin_mm: float
    tile_mm: float
    path: Path | None
    notes: list[str]
    position: Position  # spells a point for a message, in the drawing's own coordinates

    @classmethod
    def of(
        cls,
        source: Fill,
        spec: DesignSpec,
        margin_mm: float | None = None,
        kerf_mm: float = 0,
        **reading: Any,
    ) -> Self:
        """Read a drawing or take a polygon, and refuse one that this resolved spec cannot fill.

        `reading` is passed to `read_drawing`. With a kerf, a drawing's open lines are cuts.
        """
        tile_mm = specs.tile_mm(spec)
        least = max(spec.min_feature_mm, _THINNEST_MARGIN * tile_mm)
        if margin_mm is None:
            margin_mm = max(2 * spec.min_feature_mm, _MARGIN * tile_mm)
        if 0 < margin_mm < least:
            raise InvalidInput(
                "margin",
                f"is a ligament, so must be at least {least:g} mm in this design, "
                f"not {margin_mm:g}; or give 0, for pores that break through the edge",
            )
        if isinstance(source, str | os.PathLike):
            from symcell.client.files.drawings import read_drawing  # slow to import

            path = Path(source)
            drawing = read_drawing(path, kerf_mm=_SLIT * kerf_mm or None, **reading)
            position = drawing.position
            pieces, notes = drawing.solid, [f"{path.name}: {note}" for note in drawing.notes]
        else:
            path, pieces, notes, position = None, _polygons(source), [], in_mm
        blank = cls(_one_piece(pieces, position), margin_mm, tile_mm, path, notes, position)
        if blank.solid.area > MAX_PORES * tile_mm**2:
            raise blank.too_large()
        if max(blank.size_mm) > _MAX_SPAN * tile_mm:
            raise blank.too_large(f"it is over {_MAX_SPAN:,} tiles long")
        if blank.solid.buffer(-margin_mm).is_empty:
            raise blank.too_small()
        return blank

    @property
    def size_mm(self) -> tuple[float, float]:
        """The width and the height of the outline's bounding box."""
        left, bottom, right, top = self.solid.bounds
        return right - left, top - bottom

    def too_small(self) -> InvalidInput:
        """The refusal of an outline with no room for the pattern."""
        return self._refusal(
            "small",
            f"no whole pore fits inside a margin of {self.margin_mm:g} mm",
            "narrow the margin, or design with smaller tiles (size_mm / tiles)",
        )

    def too_large(self, why: str = f"it needs over {MAX_PORES:,} pores") -> InvalidInput:
        """The refusal of an outline beyond the limits."""
        return self._refusal(
            "large", why, "split it, or design with larger tiles (size_mm / tiles)"
        )

    def _refusal(self, what: str, why: str, remedy: str) -> InvalidInput:
        width, height = self.size_mm
        return InvalidInput(
            "fill",
            f"the outline, {width:.6g} x {height:.6g} mm, is too {what} for tiles of "
            f"{self.tile_mm:.4g} mm: {why}. Check the drawing's unit, {remedy}",
        )


def _polygons(shape: object) -> list[shapely.Polygon]:
    if not isinstance(shape, shapely.Polygon | shapely.MultiPolygon):
        raise InvalidInput(
            "fill", f"must be a drawing's path or a shapely Polygon, not {type(shape).__name__}"
        )
    if shape.is_empty or not shape.is_valid:
        reason = "it is empty" if shape.is_empty else shapely.is_valid_reason(shape)
        raise InvalidInput("fill", f"is not a valid polygon: {reason}")
    return list(shapely.get_parts(shapely.force_2d(shape)))


def in_mm(point: Sequence[float]) -> str:
    """The `Position` of a shape that was not read from a drawing."""
    x, y = np.round(point, 2) + 0.0
    return f"({x:g}, {y:g}) mm"


def _one_piece(pieces: list[shapely.Polygon], position: Position) -> shapely.Polygon:
    largest, *others = sorted(pieces, key=shapely.area, reverse=True)
    if others:
        second = position(others[0].exterior.coords[0])
        raise InvalidInput(
            "fill",
            f"the outline is in {len(pieces)} separate pieces, the second at {second}; "
            "draw one part alone, or read only its layer",
        )
    return shapely.remove_repeated_points(largest)
