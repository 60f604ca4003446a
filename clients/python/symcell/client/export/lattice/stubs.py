"""Takes off the stubs that are left where a part's surface cuts a strut.

A stub is a patch of the surface that is a disc, holds a cut, and is long for the loop round its
base. Patches are grown from the cuts. Each one's area less a multiple of that loop's length squared
rises along a strut, and falls where the strut widens into a joint. It is cut off at the peak.
"""

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from symcell.client.export.lattice.cells import Mask
from symcell.client.meshes.block import area_vectors
from symcell.numerics.graphs import components
from symcell.v1.arrays import Floats, Integers

_SLENDER = 0.22  # a stub that is shorter than about its own width is then left on
_STEPS = 20


def without_stubs(
    points: Floats, triangles: Integers, cut: Mask, kept: Mask, reach: float
) -> tuple[Integers, int]:
    """The triangles that are left, and the number of stubs. The tips' `points` move to the bases.

    `cut` and `kept` mark the nodes on cuts, and those that must stay. The surface may be open, away
    from the cuts. No stub is longer than `reach`.
    """
    if not cut.any():
        return triangles, 0
    starts, ends = triangles.ravel(), np.roll(triangles, -1, 1).ravel()
    starts, ends = starts[starts < ends], ends[starts < ends]
    lengths = np.linalg.norm(points[starts] - points[ends], axis=1) + 1e-12
    graph = scipy.sparse.csr_array((lengths, (starts, ends)), (len(points),) * 2)
    depths = csgraph.dijkstra(graph, False, np.flatnonzero(cut), limit=reach, min_only=True)
    del graph, lengths
    # With the nodes and the triangles in order of depth, each patch lies in their first few.
    order = np.argsort(depths, kind="stable")[: np.isfinite(depths).sum()]
    ranks = np.full(len(points), len(order), np.int32)
    ranks[order] = np.arange(len(order))
    near = triangles[np.isfinite(depths)[triangles].any(1)]
    near = np.take_along_axis(near, (ranks[near].argmin(1)[:, None] + np.arange(3)) % 3, 1)
    near = near[np.argsort(ranks[near[:, 0]], kind="stable")]
    patches = _Patches(points, near, ranks[near], kept[order])
    for count in np.searchsorted(depths[order], np.linspace(0, reach, _STEPS + 1)[1:]):
        patches.grow(int(count))
    tips = np.arange(len(points), dtype=np.int32)
    tips[order] = order[patches.tips]
    stubs = np.unique(patches.tips[patches.tips != np.arange(len(order))])
    points[order[stubs]] = patches.bases[stubs]
    left = tips[triangles]
    return left[(left != np.roll(left, 1, 1)).all(1)], len(stubs)


class _Patches:
    """Nodes are numbered by `ranks`, and each triangle starts at its lowest."""

    def __init__(self, points: Floats, triangles: Integers, ranks: Integers, kept: Mask) -> None:
        self._points, self._triangles, self._ranks, self._kept = points, triangles, ranks, kept
        self._areas = np.linalg.norm(area_vectors(points, triangles), axis=1)
        self._gains, self._patch = np.zeros(len(kept)), np.zeros(0, np.int64)
        self._live = np.zeros(0, np.int64)  # the triangles that are not yet wholly in a patch
        self._done = 0
        self.tips = np.arange(len(kept))  # the node that each is merged into
        self.bases = np.zeros((len(kept), 3))

    def grow(self, count: int) -> None:
        """Take in the first `count` nodes, and choose any patch that beats those within it."""
        done = int(np.searchsorted(self._ranks[:, 0], count))
        live = np.append(self._live, np.arange(self._done, done))
        ranks, known = self._ranks[live], self._patch.max(initial=-1) + 1
        inside, before = (
            ranks < count,
            np.append(self._patch, known + np.arange(count - len(self._patch))),
        )
        firsts, others = ranks[:, :1].repeat(3, 1)[inside], ranks[inside]
        self._patch = patch = components(before[firsts], before[others], before.max(initial=0) + 1)[
            before
        ]
        self._live, self._done, size = live[~inside.all(1)], done, patch.max(initial=0) + 1
        owner = patch[self._ranks[:done, 0]]
        touches = inside.sum(1)
        rim, rim_owner = self._triangles[live[touches == 1], 1:], patch[ranks[touches == 1, 0]]
        loops, faces = np.bincount(rim_owner, None, size), np.bincount(owner, None, size)
        edges = (3 * faces - loops) / 2  # those with an end in the patch
        is_disc = np.bincount(patch, None, size) - edges + faces == 1
        distinct = np.unique(rim_owner * len(self._points) + rim[:, 0]) // len(self._points)
        is_disc &= (np.bincount(distinct, None, size) == loops) & (loops > 2)
        is_disc &= np.bincount(patch, self._kept[:count], size) == 0
        start, end = self._points[rim.T]
        lengths = np.linalg.norm(end - start, axis=1)
        round_base = np.bincount(rim_owner, lengths, size)
        scores = np.bincount(owner, self._areas[:done], size) - _SLENDER * round_base**2
        better = is_disc & (scores > np.bincount(patch, self._gains[:count], size))
        nodes = np.flatnonzero(better[patch])
        chosen, first, own = np.unique(patch[nodes], return_index=True, return_inverse=True)
        self.tips[nodes], self._gains[nodes] = nodes[first][own], 0
        self._gains[nodes[first]] = scores[chosen]
        middles = [np.bincount(rim_owner, lengths * one, size) for one in (start + end).T / 2]
        self.bases[nodes[first]] = np.transpose(middles)[chosen] / round_base[chosen, None]
