"""The frozen releases, and how today's behaviour is compared with theirs."""

import json
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/protos.binpb.gz"))
assert RELEASES, "with no frozen release, every test here would be skipped"


def load(release, name):
    return json.loads((release / name).read_text("utf-8"))


def lost(old, new, where=""):
    """A line for each part of `old` that `new` lacks or has changed. `new` may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            line
            for key, value in old.items()
            for line in (
                lost(value, new[key], f"{where}/{key}")
                if key in new
                else [f"{where}/{key} is gone"]
            )
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return lost(dict(enumerate(old)), dict(enumerate(new)), where)
    return [] if old == new else [f"{where} was {old!r:.200}, and is {new!r:.200}"]
