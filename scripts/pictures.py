"""Small pictures of shapes. Run it to redraw the manual's picture of all 17 groups."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from symcell.client import Client, connect
from symcell.client.files.svg import SOLID_COLOUR, outline_loops
from symcell.client.files.tiling import drawn
from symcell.v1 import arrays
from symcell.v1.geometry_pb2 import CreateMeshRequest, TraceOutlineRequest
from symcell.v1.spec_pb2 import Design
from symcell.v1.specs import GROUP_NAMES

DOCS = Path(__file__).parents[1] / "docs"
_OVERSAMPLING = 4


def picture(client: Client, design: Design, pixels: int) -> Image.Image:
    """A specimen whole, or a few repeats of a cell."""
    outline = client.geometry.TraceOutline(
        TraceOutlineRequest(design=design, skip_measures=True)
    ).outline
    if design.spec.domain == "cell":
        lattice = client.geometry.CreateMesh(CreateMeshRequest(design=design)).mesh.lattice
        outline = drawn(outline, arrays.decode(lattice), design.spec)
    loops, side = outline_loops(outline), pixels * _OVERSAMPLING
    centre, extent = (loops[0].min(0) + loops[0].max(0)) / 2, np.ptp(loops[0], axis=0).max()
    image = Image.new("RGB", (side, side), "white")
    for index, loop in enumerate(loops):
        points = side * (0.5 + (loop - centre) * [1, -1] / extent)
        ImageDraw.Draw(image).polygon(points.ravel().tolist(), "white" if index else SOLID_COLOUR)
    return image.reduce(_OVERSAMPLING)


def save(image: Image.Image, path: Path) -> None:
    image.quantize(8).save(path, optimize=True)


def main() -> None:
    side, gap, caption, columns = 170, 10, 26, 3
    width, height = 2 * side + 4 * gap, side + caption + gap
    sheet = Image.new("RGB", (columns * width, -(-len(GROUP_NAMES) // columns) * height), "white")
    with connect() as client:
        for index, name in enumerate(GROUP_NAMES):
            left, top = index % columns * width + gap, index // columns * height
            flowed = client.initialize({"group": name, "flow": {"initial_speed": 0.14}})
            for place, design in enumerate((Design(spec=flowed.spec), flowed)):
                sheet.paste(
                    picture(client, design, side), (left + place * (side + gap), top + caption)
                )
            ImageDraw.Draw(sheet).text(
                (left, top + 4), name, SOLID_COLOUR, ImageFont.load_default(16)
            )
    save(sheet, DOCS / "images" / "groups.png")


if __name__ == "__main__":
    main()
