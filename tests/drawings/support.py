"""Small drawings, and their comparison with the shape that was meant."""

import ezdxf
import pytest
import shapely

from symcell.client.files.drawings import read_drawing
from symcell.v1.errors import InvalidInput

PLATE = shapely.box(0, 0, 40, 20)


def disc(x, y, radius):
    return shapely.Point(x, y).buffer(radius, quad_segs=256)


def plate(version="R2010", units=4):
    """A DXF document that outlines PLATE, and its model space."""
    document = ezdxf.new(version, setup=["linetypes"], units=units)
    document.modelspace().add_polyline2d(PLATE.exterior.coords[:-1], close=True)
    return document, document.modelspace()


def page(body, root='width="40mm" height="20mm" viewBox="0 0 40 20"', prologue=""):
    return (
        f'{prologue}<svg xmlns="http://www.w3.org/2000/svg" {root} fill="none" stroke="red" '
        'xmlns:xlink="http://www.w3.org/1999/xlink" '
        f'xmlns:i="http://www.inkscape.org/namespaces/inkscape">{body}</svg>'
    )


def framed(body, **options):
    """An SVG of PLATE and `body`."""
    return page(f'<rect width="40" height="20"/>{body}', **options)


def saved(folder, drawing):
    """The path of a DXF document, or of an SVG's text."""
    if isinstance(drawing, str):
        (path := folder / "part.svg").write_text(drawing, "utf-8")
    else:
        drawing.saveas(path := folder / "part.dxf")
    return path


def refusal(path, **options):
    with pytest.raises(InvalidInput) as caught:
        read_drawing(path, **options)
    assert caught.value.field == str(path)
    return caught.value.problem


def assert_outlines(path, expected, within=1e-3, **options):
    """Each ring is on average `within` mm of the expected one. Returns the notes."""
    drawing = read_drawing(path, **options)
    found = shapely.MultiPolygon(drawing.solid)
    assert found.is_valid
    assert len(shapely.get_parts(found.boundary)) == len(shapely.get_parts(expected.boundary))
    assert (found ^ expected).area < within * expected.length / 4
    return "; ".join(drawing.notes)
