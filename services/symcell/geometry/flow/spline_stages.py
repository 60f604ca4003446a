"""Native kernels for Runge-Kutta steps along the curl of a cubic spline, and for their VJP.

Lengths are in grid spacings, from the grid's first node. `tables` has the spline's coefficients at
every half step, [2 steps + 1, along x, along y]. Nothing flows at or beyond the grid's edge.
"""

from symcell.numerics.arrays import Floats
from symcell.numerics.native import helper, kernel

Four = tuple[float, float, float, float]


@helper
def _weights(t: float) -> tuple[Four, Four, Four]:
    """The four B-splines that are not zero between two nodes, and their first two derivatives."""
    s = 1 - t
    return (
        (s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6),
        (-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2),
        (s, 3 * t - 2, 3 * s - 2, t),
    )


@helper
def _is_inside(tables: Floats, x: float, y: float) -> bool:
    return 1 <= x < tables.shape[1] - 2 and 1 <= y < tables.shape[2] - 2


@helper
def _stage(stage: int) -> tuple[int, float, float]:
    """A stage's half step, its weight in the step, and how far along its slope the next lies."""
    own = stage % 4
    weight = 1 / 3 if 0 < own < 3 else 1 / 6
    return 2 * (stage // 4) + (own + 1) // 2, weight, (0.5, 0.5, 1.0, 0.0)[own]


@kernel("f3 F2 F3", rare=True)
def forward(tables: Floats, points: Floats, stage_points: Floats) -> None:
    """Move `points` in place. Unless it is empty, `stage_points` is filled, [points, stages, 2]."""
    steps = len(tables) // 2
    for point in range(len(points)):
        x = start_x = total_x = points[point, 0]
        y = start_y = total_y = points[point, 1]
        for stage in range(4 * steps):
            time, weight, reach = _stage(stage)
            if len(stage_points):
                stage_points[point, stage, 0], stage_points[point, stage, 1] = x, y
            u = v = 0.0
            if _is_inside(tables, x, y):
                i, j = int(x), int(y)
                (f, df, _), (g, dg, _) = _weights(x - i), _weights(y - j)
                for a in range(4):
                    for b in range(4):
                        value = tables[time, i + a - 1, j + b - 1] / steps
                        u, v = u + value * f[a] * dg[b], v - value * df[a] * g[b]
            total_x, total_y = total_x + weight * u, total_y + weight * v
            if reach == 0:
                start_x, start_y = total_x, total_y
            x, y = start_x + reach * u, start_y + reach * v
        points[point, 0], points[point, 1] = x, y


@kernel("f3 f3 F2 F3", rare=True)
def vjp(tables: Floats, stage_points: Floats, cotangent: Floats, by_tables: Floats) -> None:
    """Pull `cotangent` back in place from the points' ends to their starts; add to `by_tables`."""
    steps = len(tables) // 2
    for point in range(len(cotangent)):
        end_x = total_x = cotangent[point, 0]
        end_y = total_y = cotangent[point, 1]
        by_x = by_y = 0.0
        for stage in range(4 * steps - 1, -1, -1):
            time, weight, reach = _stage(stage)
            if reach == 0:
                end_x, end_y = total_x, total_y
            by_u = (weight * end_x + reach * by_x) / steps
            by_v = (weight * end_y + reach * by_y) / steps
            x, y = stage_points[point, stage, 0], stage_points[point, stage, 1]
            by_x = by_y = 0.0
            if _is_inside(tables, x, y):
                i, j = int(x), int(y)
                (f, df, ddf), (g, dg, ddg) = _weights(x - i), _weights(y - j)
                for a in range(4):
                    for b in range(4):
                        value, mixed = tables[time, i + a - 1, j + b - 1], df[a] * dg[b]
                        by_x += value * (by_u * mixed - by_v * ddf[a] * g[b])
                        by_y += value * (by_u * f[a] * ddg[b] - by_v * mixed)
                        by_value = by_u * f[a] * dg[b] - by_v * df[a] * g[b]
                        by_tables[time, i + a - 1, j + b - 1] += by_value
            total_x, total_y = total_x + by_x, total_y + by_y
        cotangent[point, 0], cotangent[point, 1] = total_x, total_y
