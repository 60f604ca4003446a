"""The process behind `LocalServer`. It serves until its standard input gives a byte, or ends.

That input ends when the parent does, however it does.
"""

import json
import os
import signal
import sys

from symcell.v1.errors import InvalidInput


def detach_input() -> int:
    """Move standard input to a new descriptor, and leave the null device in its place.

    On Windows, loading NumPy or SciPy inspects standard input, and hangs behind a blocked read.
    """
    parent_pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return parent_pipe


def main() -> None:
    parent_pipe = detach_input()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # leaves no temporary folder behind
    from symcell.cli.connection import SERVICES, load_services
    from symcell.serving.server import private
    from symcell.serving.settings import Settings

    try:
        settings = Settings.local(database=":memory:")
        with private(load_services(SERVICES), settings, with_port=True) as addresses:
            print(f"\n{json.dumps(addresses._asdict())}", file=sys.stderr, flush=True)
            os.read(parent_pipe, 1)
    except InvalidInput as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
