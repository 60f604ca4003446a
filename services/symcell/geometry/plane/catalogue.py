"""Each group's reference patterns, by one rule: the Voronoi cells of some orbits of seed points.

A flow cannot change topology, so the pattern decides what can be reached. Above all, a mirror line
that runs through solid stays a straight rib under every flow. One that runs through pores does not.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symcell.geometry.symmetry import wallpaper
from symcell.geometry.symmetry.orbits import orbit, translations
from symcell.geometry.symmetry.wallpaper import HEXAGONAL, Group
from symcell.numerics.arrays import Floats


class Entry(NamedTuple):
    """A seed is (x, y) in the conventional cell. A third number is a radius, in units of that
    cell's second side, which enlarges its pores as in a power diagram."""

    seeds: list[tuple[float, ...]]
    angles: tuple[int, ...]  # the rotations relative to the load that a search tries, in degrees
    shape: float | str = 1  # the cell's a / b, where the group leaves that free


_O, _C, _X, _Y = (0, 0), (1 / 2, 1 / 2), (1 / 2, 0), (0, 1 / 2)
_UP, _DOWN = (1 / 3, 2 / 3), (2 / 3, 1 / 3)
_LARGE, _LARGER, _OCTAGON = (0, 0, 6**-0.5), (0, 0, 0.5), (0, 0, 0.455)
_TALL = 3**-0.5
_BOTH, _SQUARE = (0, 90), (0, 45)

CATALOGUE: dict[str, dict[str, Entry]] = {
    "p1": {
        "honeycomb": Entry([_O], _BOTH, HEXAGONAL),
        "triangles": Entry([_UP, _DOWN], _BOTH, HEXAGONAL),
        "diamonds": Entry([_O, _C], (45, 0)),
    },
    "p2": {
        "honeycomb": Entry([_O], _BOTH, HEXAGONAL),
        "diamonds": Entry([_O, _C], (45, 0)),
        "triangles": Entry([_UP], _BOTH, HEXAGONAL),
        "kagome": Entry([_LARGE, _UP], _BOTH, HEXAGONAL),
    },
    "pm": {
        "grid": Entry([_O, _X, _Y, _C], _BOTH),
        "honeycomb": Entry([_O, _C], _BOTH, _TALL),
        "diamonds": Entry([_O, _C], _BOTH),
    },
    "pg": {
        "diamonds": Entry([(1 / 4, 0)], _BOTH),
        "honeycomb": Entry([(1 / 4, 0)], _BOTH, _TALL),
    },
    "cm": {
        "diamonds": Entry([_O], _BOTH),
        "grid": Entry([_O, _Y], _BOTH),
        "honeycomb": Entry([_O], _BOTH, _TALL),
        "triangles": Entry([(0, 1 / 3), (0, 2 / 3)], _BOTH, _TALL),
    },
    "pmm": {
        "grid": Entry([_O, _X, _Y, _C], (0,)),
        "honeycomb": Entry([_O, _C], _BOTH, _TALL),
        "diamonds": Entry([_O, _C], (0,)),
        "squares": Entry([_O], (0,)),
    },
    "pmg": {
        "chevrons": Entry([_O], _BOTH, 2),
        "diamonds": Entry([(1 / 4, 1 / 4)], _BOTH),
        "honeycomb": Entry([(1 / 4, 1 / 4)], _BOTH, _TALL),
    },
    "pgg": {
        "diamonds": Entry([_O], _SQUARE),
        "honeycomb": Entry([_O], _BOTH, _TALL),
        "grid": Entry([_O, _X], (0,)),
    },
    "cmm": {
        "honeycomb": Entry([_O], _BOTH, _TALL),
        "grid": Entry([_O, _Y], (0,)),
        "diamonds": Entry([_O], (0,)),
        "triangles": Entry([(0, 1 / 3)], _BOTH, _TALL),
    },
    "p4": {
        "crossed": Entry([_X], (45, 0)),
        "squares": Entry([_O], _SQUARE),
        "octagons": Entry([_OCTAGON, _C], _SQUARE),
    },
    "p4m": {
        "kaleidoscope": Entry([(*_O, 0.383), (*_X, 0.207), (*_C, 0.383)], _SQUARE),
        "grid": Entry([_O, _X, _C], _SQUARE),
        "octagons": Entry([_OCTAGON, _C], _SQUARE),
        "squares": Entry([_O], _SQUARE),
        "crossed": Entry([_X], _SQUARE),
    },
    "p4g": {
        "crossed": Entry([_X], (45, 0)),
        "squares": Entry([_O], (45, 0)),
        "pentagons": Entry([(0.183, 0.683)], (45, 0)),
    },
    "p3": {
        "honeycomb": Entry([_O], _BOTH),
        "kites": Entry([(0.4, 0.2), (0.2, 0.4)], _BOTH),
        "triangles": Entry([_UP, _DOWN], _BOTH),
        "rhombi": Entry([_X], _BOTH),
        "kagome": Entry([_LARGE, _UP, _DOWN], _BOTH),
    },
    "p3m1": {
        "honeycomb": Entry([_O], _BOTH),
        "dodecagons": Entry([_LARGER, _UP, _DOWN], _BOTH),
        "hexagons": Entry([_O, _UP, _DOWN], _BOTH),
        "rhombi": Entry([_C], _BOTH),
    },
    "p31m": {
        "honeycomb": Entry([_O], _BOTH),
        "kagome": Entry([_LARGE, _UP], _BOTH),
        "rhombi": Entry([_X], _BOTH),
    },
    "p6": {
        "triangles": Entry([_UP], _BOTH),
        "rhombi": Entry([_X], _BOTH),
        "kagome": Entry([_LARGE, _UP], _BOTH),
        "honeycomb": Entry([_O], _BOTH),
    },
    "p6m": {
        "kaleidoscope": Entry([(*_O, 0.408), (*_X, 0.149), (*_UP, 0.211)], _BOTH),
        "triangles": Entry([_UP], _BOTH),
        "kagome": Entry([_LARGE, _UP], _BOTH),
        "hexagons": Entry([_O, _UP], _BOTH),
        "dodecagons": Entry([_LARGER, _UP], _BOTH),
        "honeycomb": Entry([_O], _BOTH),
        "rhombi": Entry([_X], _BOTH),
    },
}
"""Patterns of one name have the same walls in every group. Each group's most promising is first."""


class Tiling(NamedTuple):
    """A pattern's cells, scaled so that they have a mean area of 1."""

    group: Group
    regions: list[Floats]  # those of one lattice cell, as anticlockwise corners


@functools.cache
def tiling(group_name: str, name: str) -> Tiling:
    seeds, _, shape = CATALOGUE[group_name][name]
    group = wallpaper.group(group_name, shape)
    orbits = [orbit(group, np.array(seed[:2]) @ group.cell) for seed in seeds]
    radii = [np.linalg.norm(group.cell[1]) * sum(seed[2:]) for seed in seeds]
    points, weights = np.vstack(orbits), np.repeat(radii, list(map(len, orbits))) ** 2
    others = (points + translations(group.lattice, 2)[:, None]).reshape(-1, 2)
    regions = [
        point + _power_cell(others - point, np.resize(weights, len(others)) - weight)
        for point, weight in zip(points, weights, strict=True)
    ]
    scale = math.sqrt(len(points) / abs(np.linalg.det(group.lattice)))
    return Tiling(group.scaled(scale), [scale * region for region in regions])


def listed(group_name: str, tile: str) -> Iterator[tuple[str, int, int, tuple[int, ...]]]:
    """Yield each pattern's name, kinds of pore, pores per cell and angles, with `tile` first."""
    group = wallpaper.group(group_name)
    turns = (0,) if group_name in ("p1", "pmm", "pgg") else _BOTH  # a quarter turn changes nothing
    yield tile, 1, len(group.shifts), _SQUARE if group.lattice_kind == "square" else turns
    for name, entry in CATALOGUE[group_name].items():
        yield name, len(entry.seeds), len(tiling(group_name, name).regions), entry.angles


def _power_cell(others: Floats, weights: Floats) -> Floats:
    """The corners of {x: |x|² ≤ |x − p|² − weight, for each other seed p}."""
    corners = 20.0 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    for other, weight in zip(others, weights, strict=True):
        depth = (other @ other - weight) / 2 - corners @ other
        if depth.min() > -1e-9:
            continue
        kept = []
        for here, there in zip(range(-1, len(corners) - 1), range(len(corners)), strict=True):
            if min(depth[[here, there]]) < -1e-9 and max(depth[[here, there]]) > 1e-9:
                share = depth[here] / (depth[here] - depth[there])
                kept.append(corners[here] + share * (corners[there] - corners[here]))
            if depth[there] >= -1e-9:
                kept.append(corners[there])
        corners = np.array(kept)
    return corners
