"""A design's shape: the reference pores, carried by the flow. Lengths are in tiles."""

from dataclasses import dataclass

import numpy as np
import shapely

from symcell.geometry import footprint
from symcell.geometry.flow import Flow
from symcell.geometry.loops import Loops, as_complex, as_pairs
from symcell.geometry.reference import Reference
from symcell.serving import cancellation
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed

_FIRST_SAMPLES, _MAX_ROUNDS, _MAX_POINTS_PER_PORE = 48, 14, 20_000


@dataclass(frozen=True)
class Shape:
    """Empty weights leave the reference shape as it is."""

    reference: Reference
    flow: Flow
    theta: Floats

    @property
    def tiles(self) -> int:
        return self.reference.tiles

    def carry(self, points: Floats, *, inverse: bool = False) -> Floats:
        """From the reference shape to this one, or back; [points, 2]."""
        if not self.theta.size:
            return points
        return (self.flow.inverse if inverse else self.flow.forward)(self.theta, points)

    def reference_points(self, parameters: list[Floats]) -> Floats:
        """The points at these parameters of each reference pore and any seam, end to end."""
        seam = self.reference.seam
        curves = [*self.reference.pores, seam] if seam else self.reference.pores
        points = []
        for curve, at in zip(curves, parameters, strict=True):
            cancellation.check()
            points.append(curve(at))
        return np.vstack(points)

    def pores(self, loops: Loops) -> Loops:
        """`loops` without the seam."""
        return (
            loops.select(loops.loop < len(self.reference.pores)) if self.reference.seam else loops
        )

    def trace(self, tolerance: float, longest: float = 0.25) -> tuple[Loops, list[Floats]]:
        """Polygons within `tolerance` of the pores and any seam, and their parameters."""
        sizes, seam = [_FIRST_SAMPLES] * len(self.reference.pores), self.reference.seam
        if seam:
            sizes.append(16 * len(seam.corners))
        footprint.of_outline(footprint.traced_points(len(sizes), tolerance)).reserve()
        first = [np.arange(size) / size for size in sizes]
        at, count = np.concatenate(first), len(sizes)
        loops = Loops(as_complex(self.carry(self.reference_points(first))), sizes)
        unsure = np.ones(len(at), bool)
        for _ in range(_MAX_ROUNDS):
            split = np.flatnonzero(unsure)
            footprint.of_outline(len(at) + len(split)).reserve()
            added = np.bincount(loops.loop[split], minlength=count)
            middle = at[split] + (at[loops.next[split]] - at[split]) % 1 / 2
            start = self.reference_points(np.split(middle, np.cumsum(added)[:-1]))
            new = as_complex(self.carry(start))
            # Halving a segment quarters its sag, which is what the halves are judged by.
            sag = (
                np.abs(((new - loops.points[split]) / loops.along[split]).imag)
                * loops.lengths[split]
            )
            unsure[split] = (sag > 3 * tolerance) | (loops.lengths[split] > 2 * longest)
            unsure = np.insert(unsure, split + 1, unsure[split])
            at = np.insert(at, split + 1, middle)
            loops = Loops(np.insert(loops.points, split + 1, new), loops.sizes + added)
            if not unsure.any():
                self._check_apart(loops)
                return loops, loops.split(at)
            if len(at) > _MAX_POINTS_PER_PORE * count:
                break
        raise ComputationFailed("the flow winds the pores too tightly to trace them")

    def _check_apart(self, loops: Loops) -> None:
        holes = loops.split(as_pairs(loops.points))
        shell = (
            holes.pop()
            if self.reference.seam
            else shapely.box(0, 0, self.tiles, self.tiles).exterior
        )
        if not shapely.Polygon(shell, holes).is_valid:
            raise ComputationFailed("pore outlines touch or cross; raise flow.time_steps")
