import threading

import pytest

from symcell.numerics import sharing


def test_two_threads_share_the_work_and_keep_its_order(monkeypatch):
    monkeypatch.setattr(sharing, "cores", lambda: 2)
    both = threading.Barrier(2)

    def double(value):
        both.wait(600)
        return 2 * value

    assert sharing.share(double, [(n,) for n in range(6)]) == [0, 2, 4, 6, 8, 10]


def test_an_error_on_either_thread_reaches_the_caller():
    for _ in range(20):
        with pytest.raises(ZeroDivisionError):
            sharing.share(divmod, [(1, 1), (1, 0), (1, 2)])
