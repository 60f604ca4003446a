"""Reads the JSON files of a result folder."""

import json
from pathlib import Path
from typing import Any

from symcell.client.files.text import MEGABYTE, read_text
from symcell.v1.errors import InvalidInput

MAX_DESIGN_BYTES = 50 * MEGABYTE


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that must hold one JSON object."""
    text = read_text(path, MAX_DESIGN_BYTES)
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidInput(str(path), f"is not valid JSON: {error}") from None
    if not isinstance(table, dict):
        raise InvalidInput(str(path), "must hold a JSON object")
    return table
