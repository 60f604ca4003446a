import numpy as np

from symcell.serving.lru import Cache, digest


def kept(cache, keys):
    return [key for key in keys if cache.get(key) is not None]


def test_the_least_recently_used_goes_beyond_either_bound():
    cache, keys = Cache("topology", max_bytes=100, max_entries=3), [b"a", b"b", b"c", b"d", b"e"]
    for key in keys[:3]:
        cache.put(key, np.zeros(1))
    cache.get(b"a")
    cache.put(b"d", np.zeros(1))
    assert kept(cache, keys) == [b"a", b"c", b"d"]
    cache.put(b"e", np.zeros(11))
    assert kept(cache, keys) == [b"d", b"e"]
    cache.put(b"a", np.zeros(1000))
    assert kept(cache, keys) == [b"a"]


def test_a_cache_of_no_size_keeps_nothing():
    cache = Cache("topology", max_bytes=0, max_entries=3)
    assert cache.get_or_make(b"a", lambda: np.ones(1)) == 1
    assert cache.get(b"a") is None


def test_equal_bytes_of_another_shape_have_another_key():
    assert digest(np.zeros((2, 3))) != digest(np.zeros((3, 2))) != digest(np.zeros((3, 2), int))
    assert digest(b"ab", b"c") != digest(b"a", b"bc")
