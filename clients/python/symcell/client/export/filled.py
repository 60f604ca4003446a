"""A filled outline that is to be simulated, and how a Python program has that done."""

import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import NamedTuple

import shapely

from symcell.v1.result_pb2 import Result
from symcell.v1.spec_pb2 import DesignSpec


class FilledPart(NamedTuple):
    """The part as it comes off the cutter, in mm, with its design's spec and verdict."""

    solid: shapely.Polygon
    spec: DesignSpec  # resolved, with the sheet's thickness
    verdict: Result | None  # None if the design could not be solved


def simulate_in_child(part: FilledPart, note: Callable[[str], None]) -> None:
    """Tell the part's own response, as the command does.

    Meshing a part takes the services' own code, which `client.local` keeps out of this process.
    """
    child = subprocess.run(
        [sys.executable, "-P", "-X", "utf8", "-m", "symcell.cli.filled_response"],
        input=pickle.dumps(part),
        capture_output=True,
    )
    for line in child.stdout.decode().splitlines():
        note(line)
    if child.returncode:
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        note(f"The filled part's own response is not known: its simulation failed. {reason}")
