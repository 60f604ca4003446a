"""The default server and output stream for calls from a script or a notebook."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import TextIO

from symcell.client.client import Address, Client
from symcell.client.local import connect


def client_for(server: Client | Address | None) -> AbstractContextManager[Client]:
    """The caller's own client, which stays open, or a new one for what `connect` takes."""
    return nullcontext(server) if isinstance(server, Client) else connect(server)


def in_notebook() -> bool:
    """Whether this is a Jupyter kernel."""
    return "ipykernel" in sys.modules


def note_stream() -> TextIO:
    """Standard error, except in a notebook, which would paint it as a warning."""
    return sys.stdout if in_notebook() else sys.stderr


def note(text: str) -> None:
    """Tell the user something beside the result."""
    print(text, file=note_stream())
