"""`Flow`'s Runge-Kutta stages and their VJP on a CPU, eight points at a time.

`integration` and `velocity` define them in JAX, and the tests hold the two equal.
"""

import math

import numpy as np

from symcell.geometry.flow.velocity import COSINE, VelocityField
from symcell.numerics.arrays import Floats
from symcell.numerics.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    at,
    larger,
    load,
    nearest,
    splat,
    store,
    total,
)
from symcell.numerics.native import aligned, helper, kernel

_ORIGIN, _TO_LATTICE, _CENTRE, _HALF, _PER_BAND, _SERIES = 0, 2, 6, 8, 10, 12
"""Where each constant of the field lies in one vector."""
_TERMS = len(COSINE)
_TRIPLE = 3 * WIDTH  # a basis function, and its first two derivatives


class NativeStages:
    """Points and cotangents are [2, count], with a count that is a multiple of eight."""

    def __init__(self, field: VelocityField, scheme: Floats) -> None:
        half = np.divide(field.envelope.extents, 2)
        bands = np.minimum(field.envelope.bands, half.min())
        box = [*half, *np.where(bands, half, 1e300), *(1 / np.where(bands, bands, 1))]
        constants = np.concatenate([field.origin, field.to_lattice.ravel(), box, COSINE[::-1]])
        self._given = constants, np.ascontiguousarray(scheme)

    def forward(self, tables: Floats, points: Floats) -> tuple[Floats, np.ndarray]:
        state, scratch = np.array([points] * 3), aligned(_TRIPLE * sum(tables.shape[1:]))
        stage_points = np.empty((len(tables), *points.shape), np.float32)
        _forward(*self._given, tables, state, stage_points, scratch)
        return state[1], stage_points

    def vjp(
        self, tables: Floats, stage_points: np.ndarray, cotangent: Floats
    ) -> tuple[Floats, Floats]:
        state, found = np.array([0 * cotangent, cotangent, 0 * cotangent]), np.empty(tables.shape)
        scratch = aligned(_TRIPLE * sum(tables.shape[1:]) + WIDTH * tables[0].size)
        _backward(*self._given, tables, state, stage_points, found, scratch)
        return found, state.sum(0)


@helper
def _fade(field: Pointer, coordinate: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """One axis's factor of `Envelope`, and its derivatives. For y, pass `field` advanced by 1."""
    offset, by = coordinate - field[_CENTRE], field[_PER_BAND]
    r = -larger(-larger((field[_HALF] - larger(offset, -offset)) * by, 0.0), -1.0)
    inwards, both = larger(-larger(offset * 1e300, -1.0), -1.0), r * (1.0 - r)
    value = r * r * r * (10.0 + r * (6.0 * r - 15.0))
    return value, inwards * (30 * by) * both * both, (60 * by * by) * both * (1.0 - 2.0 * r)


@helper
def _basis(field: Pointer, turns: Lanes, top: int, found: Pointer) -> None:
    """cos 2πmu from m = 0, and then sin 2πmu from m = 1, each with its derivatives."""
    x, y = turns - nearest(turns), turns - 0.25 - nearest(turns - 0.25)
    first_cos = first_sin = cos = sin = splat(0.0)
    for term in range(_SERIES, _SERIES + _TERMS):
        first_cos, first_sin = first_cos * (x * x) + field[term], first_sin * (y * y) + field[term]
    cos = cos + 1.0
    for m in range(top + 1):
        rate, of_cos = 2 * math.pi * m, at(found, m * _TRIPLE)
        of_sin = at(of_cos, top * _TRIPLE)  # at m = 0 that is the last cosine's place, still free
        store(of_sin, 0, sin)
        store(of_sin, WIDTH, rate * cos)
        store(of_sin, 2 * WIDTH, -rate * rate * sin)
        store(of_cos, 0, cos)
        store(of_cos, WIDTH, -rate * sin)
        store(of_cos, 2 * WIDTH, -rate * rate * cos)
        cos, sin = cos * first_cos - sin * first_sin, sin * first_cos + cos * first_sin


@helper
def _series(
    field: Pointer, table: Pointer, rows: int, columns: int, x: Lanes, y: Lanes, bases: Pointer
) -> tuple[Lanes, ...]:
    """Return ψ, ψᵤ, ψᵥ, ψᵤᵤ, ψᵤᵥ and ψᵥᵥ. `bases` receives the basis along u, and then along v."""
    m, down = at(field, _TO_LATTICE), at(bases, rows * _TRIPLE)
    x, y = x - field[_ORIGIN], y - field[_ORIGIN + 1]
    _basis(field, m[0] * x + m[1] * y, rows // 2, bases)
    _basis(field, m[2] * x + m[3] * y, columns // 2, down)
    psi = by_u = by_v = by_uu = by_uv = by_vv = splat(0.0)
    for row in range(rows):
        r0 = r1 = r2 = splat(0.0)
        for column in range(columns):
            c, b = table[row * columns + column], at(down, column * _TRIPLE)
            r0, r1, r2 = r0 + c * load(b, 0), r1 + c * load(b, WIDTH), r2 + c * load(b, 2 * WIDTH)
        a = at(bases, row * _TRIPLE)
        a0, a1, a2 = load(a, 0), load(a, WIDTH), load(a, 2 * WIDTH)
        psi, by_u, by_v = psi + r0 * a0, by_u + r0 * a1, by_v + r1 * a0
        by_uu, by_uv, by_vv = by_uu + r0 * a2, by_uv + r1 * a1, by_vv + r2 * a0
    return psi, by_u, by_v, by_uu, by_uv, by_vv


@kernel("f1 f2 f3 F3 G3 F1")
def _forward(
    constants: Floats,
    scheme: Floats,
    tables: Floats,
    state: Floats,
    stage_points: np.ndarray,
    scratch: Floats,
) -> None:
    """`state` holds the step's start, the running total and the next stage point, [3, 2, count]."""
    (stages, rows, columns), count, field = tables.shape, state.shape[2], at(constants, 0)
    m = at(field, _TO_LATTICE)
    for stage in range(stages):
        table, rule = at(tables, stage * rows * columns), at(scheme, 3 * stage)
        for first in range(0, count, WIDTH):
            x, y = load(at(state, first), 4 * count), load(at(state, first), 5 * count)
            psi, by_u, by_v, _, _, _ = _series(field, table, rows, columns, x, y, at(scratch, 0))
            (f, f1, _), (g, g1, _) = _fade(field, x), _fade(at(field, 1), y)
            by_x, by_y = m[0] * by_u + m[2] * by_v, m[1] * by_u + m[3] * by_v
            slope = f * (g * by_y + g1 * psi), -g * (f * by_x + f1 * psi)
            for axis in range(2):
                own = at(state, axis * count + first)
                store(at(stage_points, first), (2 * stage + axis) * count, load(own, 4 * count))
                summed = load(own, 2 * count) + rule[0] * slope[axis]
                start = load(own, 0) + rule[2] * (summed - load(own, 0))
                store(own, 0, start)
                store(own, 2 * count, summed)
                store(own, 4 * count, start + rule[1] * slope[axis])


@kernel("f1 f2 f3 F3 g3 F3 F1")
def _backward(
    constants: Floats,
    scheme: Floats,
    tables: Floats,
    state: Floats,
    stage_points: np.ndarray,
    found: Floats,
    scratch: Floats,
) -> None:
    """`state` holds the cotangents of the three arrays in `_forward`'s state."""
    (stages, rows, columns), count, field = tables.shape, state.shape[2], at(constants, 0)
    m, across, down = at(field, _TO_LATTICE), at(scratch, 0), at(scratch, rows * _TRIPLE)
    sums = at(down, columns * _TRIPLE)
    for stage in range(stages - 1, -1, -1):
        table, rule = at(tables, stage * rows * columns), at(scheme, 3 * stage)
        for entry in range(rows * columns):
            store(sums, entry * WIDTH, 0.0)
        for first in range(0, count, WIDTH):
            for axis in range(2):
                own = at(state, axis * count + first)
                start = load(own, 0) + load(own, 4 * count)
                summed = load(own, 2 * count) + rule[2] * start
                store(own, 0, (1 - rule[2]) * start)
                store(own, 2 * count, summed)
                store(own, 4 * count, rule[1] * load(own, 4 * count) + rule[0] * summed)
            own, point = at(state, 4 * count + first), at(stage_points, 2 * stage * count + first)
            a_x, a_y, x, y = -load(own, count), load(own, 0), load(point, 0), load(point, count)
            psi, p_u, p_v, p_uu, p_uv, p_vv = _series(field, table, rows, columns, x, y, across)
            (f, f1, f2), (g, g1, g2) = _fade(field, x), _fade(at(field, 1), y)
            a_u, a_v = f * g * (m[0] * a_x + m[1] * a_y), f * g * (m[2] * a_x + m[3] * a_y)
            a_e = a_x * f1 * g + a_y * f * g1
            a_psi = a_x * (m[0] * p_u + m[2] * p_v) + a_y * (m[1] * p_u + m[3] * p_v)
            by_u, by_v = a_e * p_u + a_u * p_uu + a_v * p_uv, a_e * p_v + a_u * p_uv + a_v * p_vv
            of_x = f1 * g * a_psi + psi * (a_x * f2 * g + a_y * f1 * g1)
            of_y = f * g1 * a_psi + psi * (a_x * f1 * g1 + a_y * f * g2)
            store(own, 0, m[0] * by_u + m[2] * by_v + of_x)
            store(own, count, m[1] * by_u + m[3] * by_v + of_y)
            for row in range(rows):
                a, to = at(across, row * _TRIPLE), at(sums, row * columns * WIDTH)
                plain, derived = a_e * load(a, 0) + a_u * load(a, WIDTH), a_v * load(a, 0)
                for column in range(columns):
                    b, before = at(down, column * _TRIPLE), load(to, column * WIDTH)
                    store(
                        to, column * WIDTH, before + plain * load(b, 0) + derived * load(b, WIDTH)
                    )
        for entry in range(rows * columns):
            at(found, stage * rows * columns)[entry] = total(load(sums, entry * WIDTH))
