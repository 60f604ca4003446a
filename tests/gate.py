"""The real command in its own process, with a gate at which a test can hold one of its RPCs.

A test that signals or kills a process first holds it at the gate, so that it need not be quick.
Run as a script, this takes the gate's folder and then the command's arguments.
"""

import json
import os
import signal
import sys
import threading
import time
from pathlib import Path


class Gate:
    """Two files in a folder: the rule, which the test writes, and the mark of a waiting call."""

    def __init__(self, folder):
        self._folder, self._rule = Path(folder), Path(folder, "rule")
        self._folder.mkdir(exist_ok=True)
        self._lock, self._passed = threading.Lock(), {}
        self.command = [sys.executable, "-P", __file__, str(folder)]

    def close(self, method, after=0, run_id=None):
        """Hold the calls of `method`, or only those of `run_id`, but for the first `after`."""
        rule = {"method": method, "after": after, "run_id": run_id, "key": os.urandom(8).hex()}
        (partial := self._folder / "partial").write_text(json.dumps(rule))
        partial.replace(self._rule)

    def open(self):
        self._rule.unlink(missing_ok=True)

    @property
    def holding(self):
        """Whether a call has come to the gate since it was last closed."""
        return (self._folder / self._read()["key"]).exists()

    def _read(self):
        try:
            return json.loads(self._rule.read_text())
        except FileNotFoundError:
            return None

    def _wait(self, method, run_id, context):
        """In the server: return once the call may go on, or its caller has gone."""
        while context.is_active() and (rule := self._read()):
            if rule["method"] != method or rule["run_id"] not in (None, run_id):
                return
            with self._lock:
                if (passed := self._passed.get(rule["key"], 0)) < rule["after"]:
                    self._passed[rule["key"]] = passed + 1
                    return
            (self._folder / rule["key"]).touch()
            time.sleep(0.01)


def main():
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")  # as the command does before it imports gRPC
    import grpc

    from symcell.cli.main import main as symcell
    from symcell.v1.headers import RUN_ID

    gate, handler = Gate(sys.argv.pop(1)), grpc.unary_unary_rpc_method_handler

    def gated_handler(method, *arguments, **codec):
        def gated(request, context):
            gate._wait(method.__name__, dict(context.invocation_metadata()).get(RUN_ID), context)
            return method(request, context)

        return handler(gated, *arguments, **codec)

    grpc.unary_unary_rpc_method_handler = gated_handler
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
    symcell()


if __name__ == "__main__":
    main()
