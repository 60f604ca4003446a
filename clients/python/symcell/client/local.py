"""Services that need no starting by hand.

They run in a child process. In this one they would share JAX's threads with a caller that waits for
them inside `jax.jit`, which can deadlock, and they would change the caller's JAX settings.
"""

import atexit
import json
import os
import queue
import re
import subprocess
import sys
import threading
from collections import deque
from typing import Self

from symcell.client.client import Address, Client
from symcell.client.credentials import Credentials
from symcell.client.errors import Code, error_for

_START_SECONDS, _STOP_SECONDS = 300, 5

# Standard input ends when this process does, however it does. The server then stops too.
_SERVE = """
import os, runpy, signal, threading

def stop_with_parent():
    os.read(0, 1)
    signal.raise_signal(signal.SIGTERM)

threading.Thread(target=stop_with_parent, daemon=True).start()
runpy.run_module("symcell.cli", run_name="__main__")
"""
_SETTINGS = {"HOST": "127.0.0.1", "PORT": "0", "DATABASE": ":memory:", "DRAIN_SECONDS": "0.2"}
_NOT_INHERITED = re.compile(
    r"SYMCELL_(HOST|\w*PORT|\w+_ADDRESS|TOKEN|TLS_\w+|LOG_\w+|DATABASE|MIGRATE|RUN_SLOTS)", re.I
)


class LocalServer:
    """All three services on a free loopback port, until `close` or the end of this process.

    It takes the limits and the device from SYMCELL_* variables. Its runs are kept only in memory.
    """

    def __init__(self) -> None:
        kept = {name: text for name, text in os.environ.items() if not _NOT_INHERITED.match(name)}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE, "serve", "all"],  # -P: no imports from the folder
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=kept | {f"SYMCELL_{key}": text for key, text in _SETTINGS.items()},
            start_new_session=True,  # Ctrl-C and a notebook's stop button are for the caller
        )
        self._last_lines: deque[str] = deque(maxlen=10)
        found: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=self._read_log, args=(found,), daemon=True).start()
        self.address = ""
        try:
            self.address = found.get(timeout=_START_SECONDS)
        except queue.Empty:
            self._last_lines.append(f"no answer in {_START_SECONDS} s")
        finally:
            if not self.address:
                self.close()
        if not self.address:
            reason = "".join(self._last_lines).strip()
            raise error_for(Code.UNAVAILABLE, f"the local services did not start: {reason}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def running(self) -> bool:
        """Whether the process is still there."""
        return self._process.poll() is None

    def close(self) -> None:
        """Stop the services, and wait until they have gone."""
        self._process.terminate()
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        if self._process.stdin:
            self._process.stdin.close()

    def _read_log(self, found: queue.SimpleQueue[str]) -> None:
        """Report the address, or "" at the end. Reading on keeps the pipe from filling."""
        assert self._process.stderr
        with self._process.stderr as log:
            for line in log:
                self._last_lines.append(line.decode(errors="replace"))
                if b'"message": "serving"' in line:
                    found.put(json.loads(line)["address"])
        found.put("")


_lock = threading.Lock()
_shared: LocalServer | None = None


def local_server() -> LocalServer:
    """This process's shared server, started if it is not running. It keeps its compiled code."""
    global _shared
    with _lock:
        if _shared is None or not _shared.running:
            _shared = LocalServer()
            atexit.register(_shared.close)
        return _shared


def connect(address: Address | None = None) -> Client:
    """A client for `address`, or else for SYMCELL_SERVER, or else for `local_server()`."""
    if address := address or os.environ.get("SYMCELL_SERVER"):
        return Client(address)
    return Client(local_server().address, credentials=Credentials())
