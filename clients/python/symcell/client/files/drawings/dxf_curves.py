"""DXF entities as polylines in their block's coordinates, [points, 3]."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from ezdxf.path import from_hatch
from scipy.interpolate import BSpline, make_interp_spline

from symcell.client.files.drawings import curves
from symcell.v1.arrays import Floats

_FRAME_VERTEX = 16
"""The flag of a smoothed polyline's control points, which are not on it."""
_MAX_DEGREE = 25

Check = Callable[[int], None]


def trace(entity: Any, check_points: Check) -> list[Floats] | None:
    """An entity's strokes, or None if it is not made of plane curves."""
    dxf = entity.dxf
    match entity.dxftype():
        case "LINE":
            return [np.array([dxf.start.xyz, dxf.end.xyz])]
        case "CIRCLE" | "ARC" as kind:
            start, end = np.radians([dxf.start_angle, dxf.end_angle] if kind == "ARC" else [0, 360])
            frame = axes(entity)
            first, second = abs(dxf.radius) * frame[:2]
            sweep = 0 if start == end else _sweep(start, end)
            return [curves.arc(dxf.center.xyz @ frame, first, second, start, sweep)]
        case "ELLIPSE":
            vectors = (np.array(v.xyz) for v in (dxf.center, dxf.major_axis, entity.minor_axis))
            centre, major, minor = vectors
            sweep = _sweep(dxf.start_param, dxf.end_param)
            return [curves.arc(centre, major, minor, dxf.start_param, sweep)]
        case "LWPOLYLINE":
            vertices = np.array(entity.get_points("xyb")).reshape(-1, 3)
            return [_polyline(entity, vertices, dxf.elevation, check_points)]
        case "POLYLINE" if entity.is_2d_polyline or entity.is_3d_polyline:
            on_it = [v.dxf for v in entity.vertices if not v.dxf.flags & _FRAME_VERTEX]
            rows = np.array([(*v.location.xyz, v.bulge) for v in on_it]).reshape(-1, 4)
            if entity.is_3d_polyline:
                return [np.vstack([rows, rows[: int(entity.is_closed)]])[:, :3]]
            return [_polyline(entity, rows[:, [0, 1, 3]], dxf.elevation.z, check_points)]
        case "SPLINE":
            return [_spline(entity, check_points)]
        case "HATCH":
            return [_hatch_edge(edge, check_points) for edge in from_hatch(entity) if len(edge)]
    return None


def axes(entity: Any) -> Floats:
    """The axes of an entity's object coordinate system, as rows. Mirroring reverses its z."""
    ocs = entity.ocs()
    return np.array([ocs.ux.xyz, ocs.uy.xyz, ocs.uz.xyz])


def _sweep(start: float, end: float) -> float:
    """The anticlockwise angle from start to end. A full turn is often written a little too long."""
    sweep = (end - start) % math.tau
    whole = sweep == 0 or (sweep < 1e-4 and abs(end - start) > math.pi)
    return math.tau if whole else sweep


def _polyline(entity: Any, vertices: Floats, elevation: float, check_points: Check) -> Floats:
    """Trace a polyline from rows of x, y, and the bulge of the segment that leaves the vertex."""
    if entity.is_closed:
        vertices = np.vstack([vertices, vertices[:1]])
    points, bulges = vertices[:, :2], vertices[:-1, 2]
    check_points(len(points) + np.degrees(4 * np.arctan(np.abs(bulges))).sum())
    parts, done = [], 0
    for index in np.flatnonzero(~(np.abs(bulges) < 1e-7)).tolist():
        arc = curves.bulged(points[index], points[index + 1], bulges[index])
        parts += [points[done:index], arc[:-1]]
        done = index + 1
    points = np.vstack([*parts, points[done:]])
    return np.column_stack([points, np.full(len(points), elevation)]) @ axes(entity)


def _spline(spline: Any, check_points: Check) -> Floats:
    controls, degree = np.array(spline.control_points), spline.dxf.degree
    if not len(controls):
        return _through_fit_points(spline, check_points)
    if not 1 <= degree <= min(_MAX_DEGREE, len(controls) - 1):
        raise ValueError(f"a spline of degree {degree} has {len(controls)} control points")
    knots = np.array(spline.knots if len(spline.knots) else spline.construction_tool().knots())
    if len(knots) != len(controls) + degree + 1:
        raise ValueError(f"a spline has {len(knots)} knots for {len(controls)} control points")
    weights = np.array(spline.weights) if len(spline.weights) else np.ones(len(controls))
    homogeneous = BSpline(knots, np.column_stack([controls * weights[:, None], weights]), degree)

    def curve(at: Floats) -> Floats:
        points = homogeneous(at)
        return points[:, :3] / points[:, 3:]

    return curves.traced(curve, np.unique(knots[degree:-degree]), check_points)


def _through_fit_points(spline: Any, check_points: Check) -> Floats:
    """The cubic that CAD programs draw: by chord length, with free ends or the given tangents."""
    points = np.array(spline.fit_points).reshape(-1, 3)
    if spline.closed:
        points = np.vstack([points, points[:1]])
    chords = np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1)
    kept = np.append(True, chords[1:] > 1e-9 * chords.sum())
    points, at = points[kept], np.cumsum(chords)[kept]
    ends: Any = [
        [(1, np.array(tangent.normalize().xyz))] if tangent else [(2, np.zeros(3))]
        for tangent in (spline.dxf.start_tangent, spline.dxf.end_tangent)
    ]
    if spline.closed:
        points[-1], ends = points[0], "periodic"
    return curves.traced(make_interp_spline(at, points, 3, bc_type=ends), at, check_points)


def _hatch_edge(edge: Any, check_points: Check) -> Floats:
    check_points(90 * len(edge) if edge.has_curves else len(edge))
    size = np.ptp([vertex.xyz for vertex in edge.control_vertices()], axis=0).max()
    return np.array([vertex.xyz for vertex in edge.flattening(2e-5 * size or 1)])
