"""Finds walls in 3D that pass through each other. Contact there is not modelled."""

import numpy as np
from scipy.spatial import cKDTree

from symcell.numerics import periodic
from symcell.numerics.arrays import Floats
from symcell.numerics.elements import QUARTERS
from symcell.simulation.model.model import Model
from symcell.simulation.probes.interface import Partials, State, Weights

_MAX_SPLIT_FACETS = 5000
"""With at most this many curved triangles, each is tested as four flat ones."""


class CrossingProbe:
    names = ("contact_penalty",)

    def __init__(self, model: Model) -> None:
        self._model = model

    def measure(self, at: State) -> list[float]:
        return [0.0]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        pass

    def cross(self, displacement: Floats) -> bool:
        """Whether an edge passes through a triangle that faced it across the void at rest."""
        walls, loading = self._model.boundary.walls, self._model.loading.periodic
        if not len(walls):
            return False
        split = len(walls) <= _MAX_SPLIT_FACETS
        triangles = walls[:, QUARTERS].reshape(-1, 3) if split else walls[:, :3]
        rest = self._model.points[triangles]
        moved = rest + displacement.reshape(-1, 3)[triangles]
        centres = moved.mean(1)
        radii = np.linalg.norm(moved - centres[:, None], axis=2).max(1)
        if loading:
            lattice = loading.lattice + loading.lattice @ loading.mean_gradient(displacement).T
            i, j, steps = periodic.near(centres, centres, 2 * radii, lattice)
            shifts, rest_shifts = steps @ lattice, steps @ loading.lattice
        else:
            i, j = cKDTree(centres).query_pairs(2 * radii.max(), output_type="ndarray").T
            shifts = rest_shifts = np.zeros((len(i), 3))
        apart, normals = (rest.mean(1)[j] + rest_shifts - rest.mean(1)[i]), _normals(rest)
        turned = _normals(moved)
        kept = (_dot(apart, normals[i]) > 0) & (_dot(apart, normals[j]) < 0)
        kept &= _dot(turned[i], turned[j]) < 0
        kept &= np.linalg.norm(centres[j] + shifts - centres[i], axis=1) < radii[i] + radii[j]
        first, second = moved[i[kept]], moved[j[kept]] + shifts[kept, None]
        return _pierces(first, second) or _pierces(second, first)


def _pierces(edges: Floats, triangles: Floats) -> bool:
    """Whether any of the first triangles' edges passes through the triangle beside it."""
    start = edges[:, :, None]
    along, corners = np.roll(start, 1, 1) - start, triangles[:, None] - start
    turns = _dot(np.cross(corners, np.roll(corners, 1, 2)), along)
    heights = _dot(edges - triangles[:, :1], _normals(triangles)[:, None])
    least = 1e-9 * np.abs(heights).max(1, keepdims=True, initial=0) ** 2  # a shared node is on it
    spans = heights * np.roll(heights, 1, 1) < -least
    return bool((spans & ((turns > 0).all(2) | (turns < 0).all(2))).any())


def _normals(corners: Floats) -> Floats:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _dot(a: Floats, b: Floats) -> Floats:
    return (a * b).sum(-1)
