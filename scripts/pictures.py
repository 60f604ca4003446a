"""Small pictures of shapes. Run it to redraw the manual's groups, patterns, parts and cushion."""

from pathlib import Path

import numpy as np
import shapely
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

from symcell.client import Client, connect, shapes
from symcell.client.export.request import export_request
from symcell.client.export.writing import filled_part
from symcell.client.files import picture as solids
from symcell.client.files.design import load_design, load_result
from symcell.client.files.svg import SOLID_COLOUR, outline_loops
from symcell.client.files.tiling import sketched
from symcell.v1 import arrays
from symcell.v1.spec_pb2 import Design, DesignSpec
from symcell.v1.specs import GROUP_NAMES

DOCS = Path(__file__).parents[1] / "docs"
_OVERSAMPLING = 4


def picture(client: Client, design: Design, pixels: int) -> Image.Image:
    """A specimen whole, or a few repeats of a cell."""
    traced = shapes.trace(client, design)
    if design.spec.space_group:
        shaded = Image.fromarray(solids.rgba(solids.shaded(traced.outline.surface, 3 * pixels)[0]))
        white = Image.new("RGBA", shaded.size, "white")
        return Image.alpha_composite(white, shaded).convert("RGB").reduce(3)
    return _drawing(outline_loops(sketched(traced, design.spec)), pixels)


def _drawing(loops: list[arrays.Floats], pixels: int) -> Image.Image:
    side = pixels * _OVERSAMPLING
    centre, extent = (loops[0].min(0) + loops[0].max(0)) / 2, np.ptp(loops[0], axis=0).max()
    image = Image.new("RGB", (side, side), "white")
    for index, loop in enumerate(loops):
        points = side * (0.5 + (loop - centre) * [1, -1] / extent)
        ImageDraw.Draw(image).polygon(points.ravel().tolist(), "white" if index else SOLID_COLOUR)
    return image.reduce(_OVERSAMPLING)


def save(image: Image.Image, path: Path) -> None:
    image.quantize(8).save(path, optimize=True)


def parts() -> None:
    centre, side, gap = shapely.Point(0, 0), 300, 20
    bracket = shapely.Polygon([(0, 0), (160, 0), (160, 60), (70, 75), (60, 160), (0, 160)])
    outlines = {
        "auxetic-p4": centre.buffer(80, 64),
        "lowest-poisson": bracket - shapely.Point(32, 32).buffer(8),
        "auxetic-p6": centre.buffer(90, 64) - centre.buffer(35, 64),
    }
    sheet = Image.new("RGB", (len(outlines) * (side + gap) - gap, side), "white")
    with connect() as client:
        for index, (name, outline) in enumerate(outlines.items()):
            design = load_design(DOCS / "gallery" / name)
            request = export_request(design, None, "dxf", outline, thickness=5)
            loops = filled_part(client, request, print)
            sheet.paste(_drawing(loops, side), (index * (side + gap), 0))
    save(sheet, DOCS / "images" / "parts.png")


def groups() -> None:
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


def patterns() -> None:
    side, gap, caption, columns = 150, 12, 24, 7
    with connect() as client:
        families = list({one.name: one for one in reversed(client.patterns())}.values())[::-1]
        families = [one for one in families if one.name != "tile"]
        width, height = side + gap, side + gap + caption
        sheet = Image.new("RGB", (columns * width, -(-len(families) // columns) * height), "white")
        for index, one in enumerate(families):
            left, top = index % columns * width, index // columns * height
            spec = DesignSpec(group=one.group, pattern=one.name, sides="open", solid_fraction=0.35)
            sheet.paste(picture(client, Design(spec=spec), side), (left, top + caption))
            label = f"{one.name} ({one.group})"
            ImageDraw.Draw(sheet).text(
                (left, top + 4), label, SOLID_COLOUR, ImageFont.load_default(14)
            )
    save(sheet, DOCS / "images" / "patterns.png")


def cushion() -> None:
    folder, figure = DOCS / "gallery" / "cushion", Figure((3.9, 2.8), layout="constrained")
    design, axes = load_design(folder), figure.subplots()
    crush = load_result(folder / "result.json", design).verified.objectives[0].crush
    wanted = design.spec.objective[0]
    axes.plot(-100 * np.append(0, crush.strain), -1e3 * np.append(0, crush.stress), SOLID_COLOUR)
    axes.plot(
        -100 * np.array(wanted.strain), -1e3 * np.array(wanted.stress), "o", mfc="none", c="C1"
    )
    axes.legend(["the design", "asked for"], loc="upper left", frameon=False)
    axes.set(
        xlabel="compression, %", ylabel="stress, kPa", xlim=0, ylim=(0, -2e3 * wanted.stress[0])
    )
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "cushion.png", dpi=130)


if __name__ == "__main__":
    cushion()
    groups()
    patterns()
    parts()
