"""Drawings in the forms that other programs write, against areas found by other means."""

from pathlib import Path

import numpy as np
import pytest
from tests.drawings.support import refusal

from symcell.client.files.drawings import read_drawing

SAMPLES = Path(__file__).parent / "samples"
HOLED, TWO_INCHES = 1600 - np.pi * 12**2, 50.8**2 - np.pi * 12.7**2


@pytest.mark.parametrize(
    ("name", "kerf", "area", "note"),
    [
        ("media-rule.svg", None, HOLED, ""),
        ("smooth-curves.svg", None, 1242.7, ""),
        ("illustrator.svg", None, TWO_INCHES, "72 pixels to the inch, as Illustrator does"),
        ("old-inkscape.svg", None, TWO_INCHES, "90 pixels to the inch, as Inkscape before 0.92"),
        ("kirigami.svg", 0.2, 1572.7, "took open lines (6) as cuts 0.2 mm wide"),
        ("slots-over-the-edge.svg", None, 1504, "offcuts (4) of 104 mm²"),
        ("paper-space.dxf", None, HOLED, "read paper space"),
        ("centre-mark.dxf", None, HOLED, "centre marks (1)"),
        ("no-subclass-markers.dxf", None, HOLED, "took mm"),
    ],
)
def test_areas(name, kerf, area, note):
    drawing = read_drawing(SAMPLES / name, kerf_mm=kerf)
    assert [piece.area for piece in drawing.solid] == pytest.approx([area], abs=0.07)
    assert note in "; ".join(drawing.notes)


def test_refusals_name_the_remedy():
    assert "--kerf" in refusal(SAMPLES / "kirigami.svg")
    assert "the pattern '#holes'" in refusal(SAMPLES / "pattern-fill.svg")
