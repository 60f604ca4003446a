"""The factors that a server keeps for adjoints."""

from types import SimpleNamespace

import numpy as np

from symcell.simulation.factors import FactorCache


def state(number, nbytes=10):
    return SimpleNamespace(displacement=np.full(2, number), compliance=np.zeros(nbytes, np.uint8))


def kept(factors, pairs):
    return [n for name, n in pairs if factors.get(name, state(n).displacement) is not None]


def test_only_the_last_problems_keep_theirs_however_much_room_there_is():
    factors, pairs = FactorCache(1 << 30), [(bytes([n]), n) for n in range(100)]
    for name, number in pairs:
        factors.put(name, state(number))
    assert kept(factors, pairs) == list(range(76, 100))


def test_one_problem_keeps_as_many_as_fit_and_at_least_one():
    factors, pairs = FactorCache(505), [(b"a", n) for n in range(100)]
    for name, number in pairs * 2:
        factors.put(name, state(number))
    assert kept(factors, pairs) == list(range(50))
    factors.put(b"b", state(7, 1000))
    assert kept(factors, [*pairs, (b"b", 7)]) == [7]
