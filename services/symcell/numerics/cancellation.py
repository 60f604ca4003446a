"""Lets a long computation stop when its caller has gone."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_wanted: ContextVar[Callable[[], bool]] = ContextVar("wanted", default=lambda: True)


class Abandoned(Exception):
    """The caller cancelled, or its deadline passed."""


@contextmanager
def only_while(wanted: Callable[[], bool]) -> Iterator[None]:
    """Make `check` raise, in this context, once `wanted` returns False."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def check() -> None:
    """Raise `Abandoned` if nobody is waiting for the result. Call it between pieces of work."""
    if not _wanted.get()():
        raise Abandoned
