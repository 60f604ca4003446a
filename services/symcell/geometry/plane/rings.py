"""The closed curves of a part's reference shape. Lengths are in tiles.

A point has six numbers: its x and y; its motion as the pores grow; the share of the flow that it
takes; and its distance from any corner or held edge, at which a cut's offset fades out.
"""

from collections.abc import Callable

import numpy as np

from symcell.numerics.arrays import Floats

PLACE, DILATION, FLOWING, FROM_CORNER, COLUMNS = slice(2), slice(2, 4), 4, 5, 6
Curve = Callable[[Floats], Floats]


class Ring:
    """One of the part's own edges, with any notches. Its pieces share t in [0, 1) equally."""

    def __init__(self, pieces: list[Curve]) -> None:
        self._pieces = pieces
        self.corners = np.vstack([piece(np.zeros(1)) for piece in pieces])[:, PLACE]
        self.partners = np.arange(len(pieces))  # unlike a `Seam`, it ties no piece to another

    def __call__(self, at: Floats) -> Floats:
        along = at % 1 * len(self._pieces)
        piece = (along + 1e-9).astype(int)
        share, piece = np.maximum(along - piece, 0), piece % len(self._pieces)
        found = np.empty((len(at), COLUMNS))
        for index in np.unique(piece):
            found[piece == index] = self._pieces[index](share[piece == index])
        return found
