"""The supports of a body: any single displacement component may be fixed, or tied to another."""

import numpy as np

from symcell.numerics.arrays import Floats, Integers, Mask


class Supports:
    """Numbers the unknowns. Where a held component goes is for a `Loading` to say."""

    def __init__(self, fixed: Mask, masters: Integers | None = None) -> None:
        """`fixed` is [nodes, dimension]. A node takes its unknowns from its master, if given."""
        masters = np.arange(len(fixed)) if masters is None else masters
        own = ~fixed & (np.bincount(masters, minlength=len(fixed)) > 0)[:, None]
        self.numbers = np.where(own, np.cumsum(own).reshape(own.shape) - 1, -1)[masters]
        """Each component's unknown, or -1 if it is fixed, [nodes, dimension]."""
        self._own, self._fixed = np.flatnonzero(own), np.flatnonzero(self.numbers < 0)
        tied = (self.numbers >= 0) & (masters != np.arange(len(fixed)))[:, None]
        self._tied = np.flatnonzero(tied)
        self.unknowns = len(self._own)

    def restrict(self, forces: Floats) -> Floats:
        """The force on each unknown, from a whole force or from rows of them."""
        found = forces.take(self._own, -1, mode="clip")
        if self._tied.size:
            np.add.at(found.T, self.numbers.take(self._tied), forces.T[self._tied])
        return found

    def expand(self, unknowns: Floats) -> Floats:
        """The whole displacement, or rows of them."""
        found = unknowns.take(self.numbers.ravel(), -1, mode="clip")
        found[..., self._fixed] = 0
        return found
