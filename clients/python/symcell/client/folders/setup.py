"""The picture of a part's set-up in an output folder."""

from pathlib import Path

from symcell.client.files.atomic import replacing
from symcell.client.files.setup_picture import CREATOR, setup_picture
from symcell.client.folders.overwriting import refuse_overwrite
from symcell.client.wording import Note
from symcell.v1.parts import Part
from symcell.v1.spec_pb2 import DesignSpec

PICTURE = "setup.svg"
_HEAD_BYTES = 2000


def write_setup(path: Path, spec: DesignSpec, force: bool, note: Note) -> None:
    """Draw a resolved spec's part. An earlier picture goes, even if this spec has no part."""
    is_ours = _is_ours(path)
    if spec.outline:
        refuse_overwrite([path], force or is_ours)
        picture = setup_picture(Part(spec))
        with replacing(path) as partial:
            partial.write_bytes(picture)
        note(f"Set-up: {path}")
    elif is_ours:
        path.unlink()


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return CREATOR.encode() in file.read(_HEAD_BYTES)
