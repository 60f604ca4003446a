"""The translations that repeat a user's periodic mesh."""

from itertools import combinations

import numpy as np

from symcell.cli.meshes.simplices import Simplices
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

_MOST_JUMPS = 40


def translations_of(mesh: Simplices, typed: str | None) -> Floats:
    """One a row: those of --lattice, or those that the file states, or else its bounding box."""
    size = mesh.dimension
    if typed is not None:
        return _parsed(typed, size)
    if mesh.jumps is not None and (found := _basis(mesh.jumps[:, :size])) is not None:
        return found
    return np.diag(np.ptp(mesh.points[np.unique(mesh.cells), :size], axis=0))


def _parsed(text: str, size: int) -> Floats:
    try:
        values = np.array(text.replace(",", " ").replace(";", " ").split(), float)
    except ValueError:
        values = np.zeros(0)
    if len(values) != size**2 or not np.isfinite(values).all():
        example = "20,0; 0,20" if size == 2 else "20,0,0; 0,20,0; 0,0,20"
        raise InvalidInput("--lattice", f'must be {size} translations, such as "{example}"')
    return values.reshape(size, size)


def _basis(jumps: Floats) -> Floats | None:
    """The shortest of the jumps between tied nodes of which all the others are whole sums."""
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
