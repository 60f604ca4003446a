"""A design in 2D: the reference pores, moved by the flow. Lengths are in tiles."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely

from symcell.geometry import footprint
from symcell.geometry.flow.integration import Trajectory
from symcell.geometry.plane import border
from symcell.geometry.plane.loops import Complexes, Loops, as_complex, as_pairs
from symcell.geometry.plane.part_reference import PartReference
from symcell.geometry.plane.reference import Reference
from symcell.geometry.variables import DesignVariables
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.v1.errors import ComputationFailed, InvalidInput

_FIRST_SAMPLES, _MAX_ROUNDS, _MAX_POINTS_PER_PORE = 48, 14, 20_000


class FlowedOutline(NamedTuple):
    """A mesh's outline nodes on a shape, and what their VJP needs."""

    final: Loops  # after any offset
    drawn: Loops  # before any offset
    start: Floats  # the reference points
    trajectory: Trajectory

    @property
    def nbytes(self) -> int:
        return 10 * self.drawn.points.nbytes + self.trajectory.nbytes


class Shape2D:
    """The reference pores are scaled, flowed, stretched with the lattice, and then offset."""

    if_crossed = "raise flow.time_steps"  # an exact flow would keep the pores apart

    def __init__(
        self, reference: Reference | PartReference, variables: DesignVariables, offset: float
    ) -> None:
        """`offset` is how far the walls are moved into the solid after the flow."""
        self.reference, self.variables, self.offset = reference, variables, offset
        self.domain = reference.domain.deformed(variables.stretch, offset)
        # The reference shape has the least solid of any range, and so the largest pores.
        self._void, self._pore_scale = 1 - min(variables.solid_range, default=0), 1.0
        if variables.solid_range:
            self._pore_scale = math.sqrt((1 - variables.solid_fraction) / self._void)

    def points(self, parameters: list[Floats]) -> Complexes:
        """Where `reference_points` lie on this shape."""
        start, sizes = self.reference_points(parameters), np.array(list(map(len, parameters)))
        advect = self.variables.advect
        points = self._drawn(start, sizes, advect)
        if not self.offset:
            return points
        ahead, behind = (
            self._drawn(self.reference_points([at + step for at in parameters]), sizes, advect)
            for step in (1e-7, -1e-7)
        )
        normal = -1j * self.offset * np.sign(ahead - behind)
        return (
            points + normal * self._offset_shares(start, sizes) + self._border_offset(start, sizes)
        )

    def outline(self, start: Floats, pore_sizes: Integers) -> FlowedOutline:
        """Flow a mesh's outline nodes. Unlike `points`, it takes normals from their neighbours."""
        rest, trajectories = len(start) - pore_sizes.sum(), []
        sizes = np.append(pore_sizes, rest) if rest else pore_sizes

        def advect(points: Floats) -> Floats:
            trajectories.append(self.variables.trajectory(points))
            return trajectories[0].points

        final = drawn = Loops(self._drawn(start, sizes, advect), sizes)
        if not drawn.lengths.all():
            raise InvalidInput("mesh.reference_points", "repeats a point")
        if self.offset:
            moves = self._offset_shares(start, sizes) * (
                drawn.offset(self.offset).points - drawn.points
            )
            final = Loops(drawn.points + moves + self._border_offset(start, sizes), sizes)
        return FlowedOutline(final, drawn, start, trajectories[0])

    def vjp(self, outline: FlowedOutline, cotangent: Complexes, by_lattice: Floats) -> Floats:
        """The gradient by θ, given the gradients by `outline.final` and by `domain.lattice`."""
        by_points = as_pairs(self._before_offset(outline, cotangent))
        lattice = self.reference.domain.lattice
        by_stretch = by_points.T @ outline.trajectory.points
        if lattice is not None:
            by_stretch += by_lattice.T @ lattice
        by_end, rate = by_points @ self.variables.stretch, -2 * self._pore_scale * self._void
        dilation = self._dilation(outline.start, outline.drawn.sizes)
        return self.variables.vjp(outline.trajectory, by_end, by_stretch, dilation, rate)

    def reference_points(self, parameters: list[Floats]) -> Floats:
        """The points at these parameters of each reference pore and any seam, end to end."""
        curves = [*self.reference.pores, *self.reference.domain.seams]
        points = []
        for curve, at in zip(curves, parameters, strict=True):
            cancellation.check()
            points.append(curve(at))
        return np.vstack(points)

    def notched(self, start: Floats, sizes: Integers) -> Mask:
        """Which of these reference points lie on the wall of a notch."""
        found, count = np.zeros(len(start), bool), sizes[: len(self.reference.pores)].sum()
        if edge := self.domain.border:
            found[count:] = ~edge.on_edges(start[count:]).any(1)
        return found

    def walls(self, loops: Loops, start: Floats) -> border.Walls:
        """`loops` without the seam, and with the border's notches in place of the border. `start`
        has their reference points."""
        return border.walls(loops, len(self.reference.pores), self.domain.corners)

    def solid_area(self, loops: Loops) -> float:
        if self.domain.border:
            return -loops.area
        return (
            self.domain.area
            - border.walls(loops, len(self.reference.pores), self.domain.corners).loops.area
        )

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
                    remedy = "the offset closes a feature" if self.offset else self.if_crossed
                    raise ComputationFailed(f"pore outlines touch or cross; {remedy}")
                return loops, loops.split(at)
            if len(at) > _MAX_POINTS_PER_PORE * count:
                break
        raise ComputationFailed("the flow winds the pores too tightly to trace them")

    def polygons(self, loops: Loops) -> list[Floats]:
        """The outer edge and then the pores of a traced shape, all anticlockwise."""
        pores, domain = loops.split(as_pairs(loops.points)), self.domain
        return [pores.pop()[::-1] if domain.seams else domain.corners, *pores]

    def _drawn(
        self, start: Floats, sizes: Integers, advect: Callable[[Floats], Floats]
    ) -> Complexes:
        points = start + (self._pore_scale - 1) * self._dilation(start, sizes)
        if (edge := self.domain.border) is None:
            return as_complex(advect(points) @ self.variables.stretch.T)
        inside, count = edge.in_flow(points), len(start) - sizes[-1]
        points += advect(inside) - inside
        # Round-off must not take a point off its edge.
        np.copyto(points[count:], start[count:], where=edge.on_edges(start[count:]))
        return as_complex(points)

    def _dilation(self, start: Floats, sizes: Integers) -> Floats:
        """How the reference points move as the pores grow."""
        assert isinstance(self.reference, Reference)
        found, centres = np.zeros_like(start), self.reference.centres
        if self.variables.solid_range:
            count = sizes[: len(centres)].sum()
            found[:count] = start[:count] - np.repeat(centres, sizes[: len(centres)], 0)
            if edge := self.domain.border:
                found[count:] = edge.dilation(start[count:])
        return found

    def _offset_shares(self, start: Floats, sizes: Integers) -> Floats:
        """The share of the offset by which each reference point moves along its normal."""
        closed = np.arange(len(start)) < sizes[: len(self.reference.pores)].sum()
        return 1.0 * (closed | self.notched(start, sizes))

    def _before_offset(self, outline: FlowedOutline, cotangent: Complexes) -> Complexes:
        """A gradient by `outline.final`, as one by `outline.drawn`."""
        if not self.offset:
            return cotangent
        on_walls = cotangent * self._offset_shares(outline.start, outline.drawn.sizes)
        return cotangent + outline.drawn.offset_vjp(self.offset, on_walls) - on_walls

    def _border_offset(self, start: Floats, sizes: Integers) -> Complexes:
        found = np.zeros(len(start), complex)
        if (edge := self.domain.border) and sizes[-1]:
            found[-sizes[-1] :] = as_complex(edge.offset(start[-sizes[-1] :], self.offset))
        return found
