"""A design's shape: the reference pores, carried by the flow. Lengths are in tiles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from symcell.geometry import footprint
from symcell.geometry.flow.integration import Flow
from symcell.geometry.plane.loops import Complexes, Loops, as_complex, as_pairs
from symcell.geometry.plane.reference import Reference
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats
from symcell.v1.errors import ComputationFailed

_FIRST_SAMPLES, _MAX_ROUNDS, _MAX_POINTS_PER_PORE = 48, 14, 20_000


@dataclass(frozen=True)
class FlowedShape:
    """Empty weights leave the reference shape as it is."""

    reference: Reference
    flow: Flow
    theta: Floats
    offset: float = 0  # how far the pores' walls are moved into the solid after the flow

    def cut_in(self, offset: float) -> "FlowedShape":
        """The part as a cutter leaves it, if every wall lies `offset` further into the solid."""
        reference = self.reference._replace(domain=self.reference.domain.cut_in(offset))
        return FlowedShape(reference, self.flow, self.theta, offset)

    def points(self, parameters: list[Floats]) -> Complexes:
        """Where `reference_points` lie on this shape."""
        points = as_complex(self.carry(self.reference_points(parameters)))
        if self.offset:
            ahead, behind = (
                as_complex(self.carry(self.reference_points([at + step for at in parameters])))
                for step in (1e-5, -1e-5)
            )
            walls = sum(map(len, parameters[: len(self.reference.pores)]))
            points[:walls] -= 1j * self.offset * np.sign(ahead - behind)[:walls]
        return points

    @cached_property
    def carry(self) -> Callable[[Floats], Floats]:
        """What takes points, [points, 2], from the reference shape to this one."""
        return self.flow.carrier(self.theta) if self.theta.size else np.asarray

    def reference_points(self, parameters: list[Floats]) -> Floats:
        """The points at these parameters of each reference pore and any seam, end to end."""
        curves = [*self.reference.pores, *self.reference.domain.seams]
        points = []
        for curve, at in zip(curves, parameters, strict=True):
            cancellation.check()
            points.append(curve(at))
        return np.vstack(points)

    def pores(self, loops: Loops) -> Loops:
        """`loops` without the seam."""
        return loops.select(loops.loop < len(self.reference.pores))

    def trace(self, tolerance: float, longest: float = 0.25) -> tuple[Loops, list[Floats]]:
        """Polygons within `tolerance` of the pores and any seam, and their parameters."""
        sizes = [_FIRST_SAMPLES] * len(self.reference.pores)
        sizes += [16 * len(seam.corners) for seam in self.reference.domain.seams]
        footprint.of_outline(footprint.traced_points(len(sizes), tolerance)).reserve()
        first = [np.arange(size) / size for size in sizes]
        at, count = np.concatenate(first), len(sizes)
        loops = Loops(self.points(first), sizes)
        unsure = np.ones(len(at), bool)
        for _ in range(_MAX_ROUNDS):
            split = np.flatnonzero(unsure)
            footprint.of_outline(len(at) + len(split)).reserve()
            added = np.bincount(loops.loop[split], minlength=count)
            middle = at[split] + (at[loops.next[split]] - at[split]) % 1 / 2
            new = self.points(np.split(middle, np.cumsum(added)[:-1]))
            # Halving a segment quarters its sag, which is what the halves are judged by.
            aside = np.abs(((new - loops.points[split]) / loops.along[split]).imag)
            sag = aside * loops.lengths[split]
            unsure[split] = (sag > 3 * tolerance) | (loops.lengths[split] > 2 * longest)
            unsure = np.insert(unsure, split + 1, unsure[split])
            at = np.insert(at, split + 1, middle)
            loops = Loops(np.insert(loops.points, split + 1, new), loops.sizes + added)
            if not unsure.any():
                edge, *holes = self.polygons(loops)
                if not shapely.Polygon(edge, holes).is_valid:
                    remedy = (
                        "the offset closes a feature" if self.offset else "raise flow.time_steps"
                    )
                    raise ComputationFailed(f"pore outlines touch or cross; {remedy}")
                return loops, loops.split(at)
            if len(at) > _MAX_POINTS_PER_PORE * count:
                break
        raise ComputationFailed("the flow winds the pores too tightly to trace them")

    def polygons(self, loops: Loops) -> list[Floats]:
        """The outer edge and then the pores of a traced shape, all anticlockwise."""
        pores, domain = loops.split(as_pairs(loops.points)), self.reference.domain
        return [pores.pop()[::-1] if domain.seams else domain.corners, *pores]
