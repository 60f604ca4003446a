"""Wakes a watcher as soon as this process changes what it watches."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Changes:
    """Notifies watchers of this process's changes. They poll the store for other replicas'."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._watchers: dict[threading.Event, str] = {}
        self.closing = False

    @contextmanager
    def watching(self, resource_id: str) -> Iterator[threading.Event]:
        """An event that is set on each change to a run or a sweep."""
        event = threading.Event()
        with self._lock:
            self._watchers[event] = resource_id
        try:
            yield event
        finally:
            with self._lock:
                del self._watchers[event]

    def announce(self, *resource_ids: str | None) -> None:
        """Wake the watchers of these runs and sweeps."""
        with self._lock:
            for event, watched in self._watchers.items():
                if self.closing or watched in resource_ids:
                    event.set()

    def close(self) -> None:
        """Wake every watcher, to find `closing` set."""
        self.closing = True
        self.announce()
