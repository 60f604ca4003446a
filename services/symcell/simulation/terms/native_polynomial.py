"""`NativeElastic` for the Mooney-Rivlin and Yeoh solids. `PlaneLaw` defines them.

Both are Ψ = c₁ i₁ + c₂ i₁² + c₃ i₁³ + c₄ i₂ + κ (J − 1)². With the area a = det F, the shear
q = s / a, and x = a / J^(2/3):  i₁ = (q + 2) x + 1/x² − 3,  i₂ = (q + 2) / x + x² − 3,  and
J = (a / x)^(3/2). In plane strain x³ = a, and in plane stress x minimises Ψ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.numerics.energies import half_bulk_modulus
from symcell.numerics.lanes import WIDTH, Lanes, at, larger, load, root, splat, store, total
from symcell.numerics.native import helper, kernel
from symcell.simulation.terms.native_elastic import GIVEN, VJP, NativeElastic

_ITERATIONS, _SETTLED = 40, 1e-17  # the squared size of a step that leaves round-off
COEFFICIENTS: dict[str, Callable[..., list[Any]]] = {
    "mooney_rivlin": lambda a, b, nu: [a, 0 * a, 0 * a, b, half_bulk_modulus(2 * (a + b), nu)],
    "yeoh": lambda a, b, c, nu: [a, b, c, 0 * a, half_bulk_modulus(2 * a, nu)],
}


@dataclass(frozen=True)
class NativePolynomial(NativeElastic):
    def forces_vjp(self, displacement: Floats, virtual: Floats) -> tuple[Floats, Floats]:
        by_points = self._integrate(VJP, displacement, virtual)[0]
        by_coefficients = self._pointwise(self.gradients(displacement), self.gradients(virtual))[1]
        constants = np.asarray(self.solid.constants)
        probes = constants[:, None] + 1e-30j * np.eye(len(constants))
        return by_points, by_coefficients @ np.imag(self._coefficients(probes)) / 1e-30

    def _law(self, displacement: Floats, stressed: bool = True) -> tuple[float, float, int, Floats]:
        h = self.gradients(displacement * stressed)
        return 0.0, 0.0, GIVEN, self._pointwise(h, h)[0]

    def _coefficients(self, constants: np.ndarray) -> np.ndarray:
        return np.array(COEFFICIENTS[self.solid.law.model](*constants))

    def _pointwise(self, h: Floats, virtual: Floats) -> tuple[Floats, Floats]:
        found, constants = np.empty((6, self.weights.size)), np.asarray(self.solid.constants)
        plane_stress = int(self.solid.law.plane == "stress")
        gradients = h.reshape(4, -1), virtual.reshape(4, -1)
        given = self._coefficients(constants), plane_stress, *gradients
        return found, np.array(_derivatives(*given, self.weights.ravel(), found))


@helper
def _at(c: Floats, q: Lanes, v: Lanes, e: Lanes) -> tuple[Lanes, ...]:
    """At x = 1 + e: i₁, i₂ and J − 1; the first two's slopes by x; Ψ's first two derivatives by
    i₁, and by ln(a / x); and its first two by x."""
    x = 1.0 + e
    by = 1.0 / x
    y, cubed = (v - e) * by, e * (3.0 + e * (3.0 + e)) * by * by
    j = y * (3.0 + y * (3.0 + y)) / (1.0 + (1.0 + y) * root(1.0 + y))
    i1, i2 = q * x + e * e * by * by * (2.0 * x + 1.0), (q + e * e * (x + 2.0)) * by
    of_1, of_2 = q + 2.0 * cubed * by, 2.0 * cubed - q * by * by
    u1, u2 = c[0] + i1 * (2 * c[1] + 3 * c[2] * i1), 2 * c[1] + 6 * c[2] * i1
    p1, p2 = 3 * c[4] * j * (1.0 + j), 4.5 * c[4] * (1.0 + j) * (1.0 + 2.0 * j)
    slope = u1 * of_1 + c[3] * of_2 - p1 * by
    curvature = u2 * of_1 * of_1 + by * by * (6.0 * u1 * by * by + p1 + p2)
    curvature = curvature + 2 * c[3] * (1.0 + (q + 2.0) * by * by * by)
    return i1, i2, j, of_1, of_2, u1, u2, p1, p2, slope, curvature


@helper
def _excess(c: Floats, plane_stress: int, q: Lanes, v: Lanes) -> Lanes:
    """x − 1, by Newton's method. One step may at most halve x, or add a half to it."""
    # The first guess is exact at small strain.
    e = v * (3 * c[4] / (3 * c[4] + 4 * (c[0] + c[3])) if plane_stress else 1 / 3)
    for _ in range(_ITERATIONS):
        if plane_stress:
            slope, curvature = _at(c, q, v, e)[9:]
        else:
            slope, curvature = e * (3.0 + e * (3.0 + e)) - v, 3.0 * (1.0 + e) * (1.0 + e)
        step, most = slope / larger(curvature, -curvature), 0.5 * (1.0 + e)
        e = e + larger(-larger(step, -most), -most)
        if not total(step * step) > _SETTLED * total(e * e + q * q):
            return e
    return splat(math.nan)


@kernel("f1 i f2 f2 f1 F2", rare=True)
def _derivatives(
    c: Floats, plane_stress: int, h: Floats, virtual: Floats, weights: Floats, found: Floats
) -> tuple[float, float, float, float, float]:
    """W and its derivatives by s, v, ss, sv and vv. Returns the virtual work's, by `c`."""
    count, zero = len(weights), splat(0.0)
    by_1, by_2, by_3, by_4, by_bulk = zero, zero, zero, zero, zero
    for first in range(0, count, WIDTH):
        own, other, out = at(h, first), at(virtual, first), at(found, first)
        xx, xy = load(own, 0), load(own, count)
        yx, yy = load(own, 2 * count), load(own, 3 * count)
        v, normal, shear = xx + yy + (xx * yy - xy * yx), xx - yy, xy + yx
        per_a = 1.0 / (1.0 + v)
        q = (normal * normal + shear * shear) * per_a
        e = _excess(c, plane_stress, q, v) + 0.0 * root(per_a)  # not a number if it is inverted
        i1, i2, j, of_1, of_2, u1, u2, p1, p2, slope, curvature = _at(c, q, v, e)
        x, by = 1.0 + e, 1.0 / (1.0 + e)
        qx, ax = u2 * x * of_1 + u1 - c[3] * by * by, -p2 * per_a * by
        x_q, x_a = (-qx / curvature, -ax / curvature) if plane_stress else (zero, x * per_a / 3.0)
        w_q, w_a = u1 * x + c[3] * by + slope * x_q, p1 * per_a + slope * x_a
        w_qq, w_qa = u2 * x * x + qx * x_q, qx * x_a
        w_aa = (p2 - p1) * per_a * per_a + ax * x_a
        if not plane_stress:
            w_aa = w_aa + x_a * (ax + curvature * x_a - slope * per_a * (2 / 3))
        tilt = q * per_a
        store(out, 0, i1 * (c[0] + i1 * (c[1] + i1 * c[2])) + c[3] * i2 + c[4] * j * j)
        store(out, count, w_q * per_a)
        store(out, 2 * count, w_a - tilt * w_q)
        store(out, 3 * count, w_qq * per_a * per_a)
        store(out, 4 * count, (w_qa - tilt * w_qq - w_q * per_a) * per_a)
        store(out, 5 * count, w_aa + tilt * (tilt * w_qq - 2.0 * w_qa + 2.0 * w_q * per_a))

        dxx, dxy = load(other, 0), load(other, count)
        dyx, dyy = load(other, 2 * count), load(other, 3 * count)
        da = (1.0 + yy) * dxx - yx * dxy - xy * dyx + (1.0 + xx) * dyy
        dq = 2.0 * (normal * (dxx - dyy) + shear * (dxy + dyx)) * per_a - tilt * da
        dx, w = x_q * dq + x_a * da, load(at(weights, first), 0)
        d1 = w * (x * dq + of_1 * dx)
        by_1, by_2, by_3 = by_1 + d1, by_2 + 2.0 * i1 * d1, by_3 + 3.0 * i1 * i1 * d1
        by_4 = by_4 + w * (by * dq + of_2 * dx)
        by_bulk = by_bulk + 3.0 * w * j * (1.0 + j) * (da * per_a - dx * by)
    return total(by_1), total(by_2), total(by_3), total(by_4), total(by_bulk)
