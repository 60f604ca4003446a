"""A part's outline from a DXF or SVG drawing."""

from symcell.client.files.drawings.places import PlaceLayer
from symcell.client.files.drawings.read import UNITS_MM, Drawing, is_drawing, read_drawing

__all__ = ["UNITS_MM", "Drawing", "PlaceLayer", "is_drawing", "read_drawing"]
