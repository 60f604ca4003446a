"""A part's design: its reference pores, resized and moved by fields that vary over it.

A point x of a wall first goes to x + (exp(f(x) + c) − 1) × its dilation, and then along the flow.
f is the field of the pores' size, and c is the constant that gives the solid fraction wanted.
Lengths are in tiles.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from symcell.geometry.flow import splines
from symcell.geometry.plane import border
from symcell.geometry.plane.loops import Complexes, Loops, as_complex, as_pairs
from symcell.geometry.plane.outlines import FlowedOutline, Shape2D
from symcell.geometry.plane.part_reference import PartReference, smooth_step
from symcell.geometry.plane.rings import DILATION, FLOWING, FROM_CORNER, PLACE
from symcell.geometry.variables import DesignVariables
from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.v1.errors import ComputationFailed

_FINEST_SPACING, _SIZE_GAIN = 1.0, 1.5  # the second makes a step change sizes as much as the flow
_OFFSET_FADE = 0.15  # near a corner, whose two edges would otherwise cross


def size_basis(points: Floats, bounds: Floats) -> csr_array:
    """The matrix that takes the size field's weights to its values at these points."""
    spacings = splines.spacings(_FINEST_SPACING, bounds)
    return _SIZE_GAIN * hstack([splines.basis(points, bounds, one) for one in spacings], "csr")


class PartShape(Shape2D):
    """The `further` variables are the size field's weights, and then a label for each pore."""

    if_crossed = "they have grown too large for this pattern, so ask for more solid"

    def __init__(
        self,
        reference: PartReference,
        variables: DesignVariables,
        offset: float,
        bounds: Floats,
        solid_fraction: float | None,
    ) -> None:
        """`solid_fraction` is the spec's, if that is fixed. With neither it nor a range, c is 0."""
        super().__init__(reference, variables, offset)
        self._own, self._bounds = reference, bounds
        self._solid = variables.solid_fraction if variables.solid_range else solid_fraction

    def vjp(self, outline: FlowedOutline, cotangent: Complexes, by_lattice: Floats) -> Floats:
        start, variables = outline.start, self.variables
        by_points = as_pairs(self._before_offset(outline, cotangent))
        by_end = by_points * start[:, FLOWING, None]
        by_flow, by_start = variables.flow.vjp(variables.weights, outline.trajectory, by_end)
        basis = size_basis(start[:, PLACE], self._bounds)
        by_field = np.vecdot(by_start + by_points - by_end, start[:, DILATION]) * self._scales(
            basis
        )
        by_sizes, by_solid = basis.T @ by_field, []
        if self._solid:
            slopes = self._constant[1]
            by_area = by_field.sum() / slopes.sum()
            by_sizes -= by_area * (self._sampled.T @ slopes)
            by_solid = (
                [by_area * self.domain.area * variables.solid_slope]
                if variables.solid_range
                else []
            )
        labels = np.zeros(len(variables.further) - len(by_sizes))
        return np.concatenate([by_flow, by_solid, by_sizes, labels])

    def notched(self, start: Floats, sizes: Integers) -> Mask:
        on_rings = np.arange(len(start)) >= sizes[: len(self.reference.pores)].sum()
        return on_rings & ~_is_fixed(start)

    def walls(self, loops: Loops, start: Floats) -> border.Walls:
        """The part's own edges are walls too, though no design moves them."""
        every = np.arange(len(start))
        return border.Walls(Loops(loops.points, loops.sizes, _is_fixed(start)), every, every < 0)

    def solid_area(self, loops: Loops) -> float:
        return -loops.area

    def polygons(self, loops: Loops) -> list[Floats]:
        *pores, edge = loops.split(as_pairs(loops.points))
        return [edge[::-1], *pores]

    def resized(self, start: Floats) -> Floats:
        """Where reference points lie before the flow."""
        growth = self._scales(size_basis(start[:, PLACE], self._bounds)) - 1
        return start[:, PLACE] + growth[:, None] * start[:, DILATION]

    def _drawn(
        self, start: Floats, sizes: Integers, advect: Callable[[Floats], Floats]
    ) -> Complexes:
        points = self.resized(start)
        return as_complex(points + start[:, FLOWING, None] * (advect(points) - points))

    def _offset_shares(self, start: Floats, sizes: Integers) -> Floats:
        return smooth_step(start[:, FROM_CORNER] / max(3 * abs(self.offset), _OFFSET_FADE))

    def _scales(self, basis: csr_array) -> Floats:
        return np.exp(basis @ self.variables.further[: basis.shape[1]] + self._constant[0])

    @cached_property
    def _sampled(self) -> csr_array:
        return size_basis(self._own.samples[:, PLACE], self._bounds)

    @cached_property
    def _constant(self) -> tuple[float, Floats]:
        """c, and the derivative of the solid's area by f at each sample."""
        samples, basis = self._own.samples, self._sampled
        if not self._solid:
            return 0, np.zeros(0)
        place, dilation = as_complex(samples[:, PLACE]), as_complex(samples[:, DILATION])
        place, factor = place - place.mean(), 1.0
        growth = np.exp(basis @ self.variables.further[: basis.shape[1]]) * dilation
        for _ in range(20):  # Newton's method, on an area that is quadratic in exp(c)
            loops = Loops(place - dilation + factor * growth, self._own.sizes)
            chords = loops.along + loops.along[loops.previous]
            slopes = factor * (chords.conj() * growth).imag / 2
            excess = -loops.area - self._solid * self.domain.area
            if not (slopes.sum() < 0 < factor):
                break
            if abs(excess) < 1e-12 * self.domain.area:
                return np.log(factor), slopes
            factor *= 1 - excess / slopes.sum()
        raise ComputationFailed(
            f"the part's pores cannot give a solid fraction of {self._solid:.3g}"
        )


def _is_fixed(start: Floats) -> Mask:
    return np.abs(start[:, FLOWING]) < 1e-12
