"""The translations that repeat a user's periodic mesh."""

from decimal import Decimal
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from symcell.client.meshes.simplices import Simplices
from symcell.numerics.elements import ELEMENTS
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

_MOST_JUMPS = 40
_SAME = 1e-6
"""Translations that differ by this fraction of their length are one: files hold seven digits."""
_LEAST_SNAP, _MOST_SNAP = 1e-4, 0.02
"""Bounds on how far a typed translation may be from the mesh's own, as fractions of its length."""


def translations_of(mesh: Simplices, typed: str | None) -> tuple[Floats, list[str]]:
    """The lattice vectors as rows: from --lattice, or from the file, or from the bounding box.

    Typed vectors are replaced by the mesh's exact ones, with a note, if they agree as far as typed.
    """
    size = mesh.dimension
    if typed is not None:
        given, last_digit = _parsed(typed, size)
        element = ELEMENTS[size]
        facets = mesh.cells[:, element.facets[:, :size]].reshape(-1, size)
        outer = mesh.points[np.unique(facets[element.boundary(mesh.cells)]), :size]
        own = np.array([_snapped(outer, row, last_digit) for row in given])
        note = (
            f"--lattice is rounded, by {np.abs(own - given).max():.2g}, so the mesh's own is taken"
        )
        return own, [note] * bool((own != given).any())
    if mesh.jumps is not None and (found := _basis(mesh.jumps[:, :size])) is not None:
        return found, []
    return np.diag(mesh.extents), []


def _snapped(outer: Floats, typed: Floats, last_digit: float) -> Floats:
    """The translation near `typed` that takes the most of the boundary's nodes onto others."""
    with np.errstate(over="ignore"):
        length = np.linalg.norm(typed)
    if not (0 < length < 1e30 and np.abs(outer).max() < 1e30):  # the solver refuses these
        return typed
    reach = np.clip(last_digit, _LEAST_SNAP * length, _MOST_SNAP * length)
    pairs = cKDTree(outer + typed).sparse_distance_matrix(
        cKDTree(outer), reach, np.inf, output_type="ndarray"
    )
    if not len(pairs):
        return typed
    pairs = pairs[np.argsort(pairs["v"], kind="stable")]
    jumps = outer[pairs["j"]] - outer[pairs["i"]]
    votes = cKDTree(jumps).query_ball_point(jumps, _SAME * length, return_length=True)
    best = votes.argmax()
    return typed if votes[best] < 2 or pairs["v"][best] < _SAME * length else jumps[best]


def _parsed(text: str, size: int) -> tuple[Floats, float]:
    """The translations, and the unit of the last digit of the roughest number with decimals."""
    words = text.replace(",", " ").replace(";", " ").split()
    try:
        values = np.array(words, float)
    except ValueError:
        values = np.zeros(0)
    if len(values) != size**2 or not np.isfinite(values).all():
        example = "20,0; 0,20" if size == 2 else "20,0,0; 0,20,0; 0,0,20"
        raise InvalidInput("--lattice", f'must be {size} translations, such as "{example}"')
    places = [int(Decimal(word).as_tuple().exponent) for word in words]
    last = max((place for place in places if place < 0), default=0)
    return values.reshape(size, size), 10.0**last


def _basis(jumps: Floats) -> Floats | None:
    """The shortest vectors between tied nodes that generate all the others, if there are any."""
    lengths = np.linalg.norm(jumps, axis=1)
    if not (np.isfinite(lengths).all() and lengths.any()):
        return None
    left = jumps[np.argsort(lengths, kind="stable")][np.sort(lengths) > 1e-5 * lengths.max()]
    distinct: list[Floats] = []
    while len(left) and len(distinct) < _MOST_JUMPS:
        distinct.append(left[0] * np.sign(left[0, np.abs(left[0]).argmax()]))
        apart = np.minimum(*(np.abs(left + sign * left[0]).max(1) for sign in (1, -1)))
        left = left[apart > 1e-5 * lengths.max()]
    for rows in map(np.array, combinations(distinct, jumps.shape[1])):
        if abs(np.linalg.det(rows / lengths.max())) > 1e-6:
            steps = np.array(distinct) @ np.linalg.inv(rows)
            if np.abs(steps - np.rint(steps)).max() < 1e-4:
                return rows[np.argsort(np.abs(rows).argmax(1), kind="stable")]
    return None
