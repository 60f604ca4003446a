"""The supports of a body: any single displacement component may be held, or tied to another."""

import numpy as np
import scipy.sparse

from symcell.numerics.arrays import Integers, Mask


class Supports:
    """Numbers the unknowns. Where a held component goes is for a `Loading` to say."""

    def __init__(self, held: Mask, masters: Integers | None = None) -> None:
        """`held` is [nodes, dimension]. A node takes its unknowns from its master, if given."""
        masters = np.arange(len(held)) if masters is None else masters
        own = ~held & (np.bincount(masters, minlength=len(held)) > 0)[:, None]
        self.numbers = np.where(own, np.cumsum(own).reshape(own.shape) - 1, -1)[masters]
        """Each component's unknown, or -1 if it is held, [nodes, dimension]."""
        free = np.flatnonzero(self.numbers >= 0)
        where, shape = (free, self.numbers.take(free)), (held.size, own.sum())
        self.expansion = scipy.sparse.csr_array((np.ones(len(free)), where), shape)
        """Takes the unknowns to a whole displacement."""
        self.restriction = self.expansion.T
        """Takes a whole force to the force on each unknown."""
