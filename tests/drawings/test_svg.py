"""SVG shapes, transforms, styles and units. The page is 20 high, so y becomes 20 - y."""

import pytest
import shapely
from shapely import affinity
from tests.drawings.support import PLATE, assert_outlines, disc, framed, page, refusal, saved

from symcell.client.files.drawings import read_drawing

HOLE, CIRCLE = disc(10, 12, 4), '<circle cx="10" cy="8" r="4"/>'
UNIT = '<defs><circle id="c" r="1"/></defs>'
BOX = shapely.box(4, 12, 10, 16)
PARABOLA = shapely.Polygon([(10 + x / 50, 12 - 8 * (x / 200) ** 2) for x in range(-200, 201)])


@pytest.mark.parametrize(
    ("body", "hole"),
    [
        (CIRCLE, HOLE),
        ('<circle cx="25%" cy="40%" r="3pt"/>', HOLE),
        ('<ellipse cx="10" cy="8" rx="4" ry="2"/>', affinity.scale(HOLE, 1, 0.5)),
        (
            '<rect x="5" y="5" width="10" height="6" rx="1"/>',
            shapely.box(6, 10, 14, 14).buffer(1, 64),
        ),
        ('<polygon points="4,4 10,4 10,8 4,8"/>', BOX),
        ('<polyline points="4,4 10,4 10,8 4,8"/><line x1="4" y1="4" x2="4" y2="8.001"/>', BOX),
        ('<path d="m4 4h6v4H4z"/>', BOX),
        ('<path d="M4 4h6v4H4" fill="#fff" stroke="none"/>', BOX),
        ('<path d="M6 8a4 4 0 108 0 4 4 0 10-8 0"/>', HOLE),
        ('<path d="M6 8A1 1 0 0 1 14 8Z"/>', HOLE & shapely.box(0, 12, 40, 20)),
        ('<path d="M6 16Q10 0 14 16Z"/>', PARABOLA),
        ('<path d="M6 16C8.66667 5.33333 11.33333 5.33333 14 16Z"/>', PARABOLA),
        ('<g transform="translate(10,8)"><circle r="2" transform="scale(-2 2)"/></g>', HOLE),
        ('<rect x="4" y="-2" width="4" height="6" transform="rotate(90 4 4)"/>', BOX),
        ('<circle r="1" transform="matrix(0 4 4 0 10 8)"/>', HOLE),
        ('<circle r="4" style="transform: translate(10px, 8px)"/>', HOLE),
        ('<circle cx="30" cy="12" r="4" transform="rotate(180)" transform-origin="center"/>', HOLE),
        ('<path d="M0 4h6v4H0z" transform="skewX(45)"/>', affinity.skew(BOX, -45, origin=(0, 16))),
        (UNIT + '<use xlink:href="#c" x="2.5" y="2" transform="scale(4)"/>', HOLE),
        (
            '<use href="#u" x="10"/>'
            '<defs><use id="u" href="#g" y="8"/><g id="g"><circle r="4"/></g></defs>',
            HOLE,
        ),
        (
            '<symbol id="s" viewBox="-1 -1 2 2"><circle r="1"/></symbol>'
            '<use href="#s" x="4" y="4" width="12" height="8"/>',
            HOLE,
        ),
        (
            '<svg x="6" y="4" width="8" height="16" viewBox="0 0 2 2" '
            'preserveAspectRatio="xMinYMin">'
            '<circle cx="1" cy="1" r="1"/></svg>',
            HOLE,
        ),
        (
            f'<switch><foreignObject requiredExtensions="x"/><a>{CIRCLE}</a>'
            '<circle r="9"/></switch>',
            HOLE,
        ),
        (
            '<clipPath id="p"><rect width="40" height="20"/></clipPath>'
            f'<g clip-path="url(#p)">{CIRCLE}</g>',
            HOLE,
        ),
    ],
)
def test_shapes_and_placements(tmp_path, body, hole):
    assert_outlines(saved(tmp_path, framed(body)), PLATE - hole)


@pytest.mark.parametrize(
    ("root", "mm", "note"),
    [
        ('width="4in" height="2in" viewBox="0 0 40 20"', 2.54, ""),
        ('width="8cm" viewBox="0,0,40,20"', 2, ""),
        ('width="400mm" height="40mm" viewBox="0 0 40 20"', 2, ""),
        ('width="100%" height="100%" viewBox="0 0 40 20"', 25.4 / 96, "96 pixels"),
        ('width="40" height="20"', 25.4 / 96, "96 pixels"),
        ('width="30pt" height="15pt"', 25.4 / 96, ""),
    ],
)
def test_units(tmp_path, root, mm, note):
    path, part = saved(tmp_path, framed(CIRCLE, root=root)), PLATE - HOLE
    notes = assert_outlines(path, affinity.scale(part, mm, mm, origin=(0, 0)))
    assert note in notes and bool(note) == bool(notes)
    assert_outlines(path, part, unit="mm")
    saved(tmp_path, framed('<path d="M3 4L5 6"/>', root=root))
    assert "(3, 4) and (5, 6)" in refusal(path)


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        ("<text>20 mm</text>", "text (1)"),
        ('<circle r="9" display="none"/>', "hidden"),
        ('<g style="visibility:hidden"><circle r="9"/></g>', "hidden"),
        ('<g opacity="0"><circle r="9"/></g>', "hidden"),
        ('<circle class="a b" r="9"/><style>/* } */ circle.b, p {display: none}</style>', "hidden"),
        (
            '<style>#x{stroke:none} .a{stroke:blue}</style><circle id="x" class="a" r="9"/>',
            "neither",
        ),
        ('<path d="M10 0v20" stroke-dasharray="4 1"/>', "centre lines"),
        (
            '<marker id="m"><circle r="9"/></marker><path d="M0 9h40" marker-end="url(#m)"/>',
            "dimensions",
        ),
        ('<g i:groupmode="layer" i:label="Dimensions"><circle r="9"/></g>', "layer 'dimensions'"),
        (CIRCLE, "twice"),
    ],
)
def test_what_is_passed_over_is_noted(tmp_path, extra, note):
    assert note in assert_outlines(saved(tmp_path, framed(CIRCLE + extra)), PLATE - HOLE)


def test_a_picture_on_a_white_background(tmp_path):
    body = '<rect width="100%" height="100%" fill="white"/><rect x="2" y="2" width="20" height="16"'
    body = f'<g stroke="none">{body} fill="navy"/><g fill="#FFF">{CIRCLE}</g></g>'
    notes = assert_outlines(saved(tmp_path, page(body)), shapely.box(2, 2, 22, 18) - HOLE)
    assert "white background" in notes


def test_a_hidden_layer_is_read_if_it_is_named(tmp_path):
    body = f'<g id="rim"><rect width="40" height="20"/></g><g id="cut" display="none">{CIRCLE}</g>'
    assert_outlines(path := saved(tmp_path, page(body)), PLATE)
    assert_outlines(path, PLATE - HOLE, layers=["rim", "cut"])


def test_illustrators_entities_and_other_encodings(tmp_path):
    prologue = '<?xml version="1.0" encoding="UTF-16"?><!DOCTYPE svg [<!ENTITY st "display:none">]>'
    text = framed(CIRCLE + '<circle r="9" style="&st;"/>', prologue=prologue)
    (path := tmp_path / "part").write_text(text, "utf-16")
    assert_outlines(path, PLATE - HOLE)


def test_separate_pieces_come_largest_first(tmp_path):
    drawing = read_drawing(saved(tmp_path, framed(CIRCLE + '<circle cx="10" cy="8" r="1"/>')))
    assert [round(piece.area) for piece in drawing.solid] == [750, 3]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('<path d="M4 4h6v4H4"/>', "free ends at (4, 4) and (4, 8)"),
        ('<path d="M4 4h6v4H4z M20 4 h NaN"/>', "path's data holds 'N'"),
        ('<path d="M4 4h6v4H4z M20 4 L5"/>', "damaged"),
        ('<circle cx="10" cy="8" r="4,5"/>', "'4,5' is not a length"),
        ('<circle cx="10" cy="8" r="1em"/>', "'1em' is not a length"),
        ('<circle r="4" transform="translate(10 8) turn(3)"/>', "is not understood"),
        ('<circle r="1e999"/>', "NaN"),
        ('<use href="#lost"/>', "does not define"),
        (f'<mask id="m"/><g mask="url(#m)">{CIRCLE}</g>', "masks the shape at (14, 8)"),
        (
            '<clipPath id="p"><rect width="9" height="9"/></clipPath>'
            f'<g clip-path="url(#p)">{CIRCLE}</g>',
            "clips",
        ),
        ("<g>", "damaged or cut short"),
    ],
)
def test_what_is_not_understood_is_refused(tmp_path, body, message):
    assert message in refusal(saved(tmp_path, framed(body)))


def test_an_empty_drawing_says_what_it_held(tmp_path):
    said = refusal(saved(tmp_path, page("<text>A</text>")))
    assert "no lines" in said and "text (1)" in said


STRAY = '<g id="g"><circle class="a" cx="30" cy="10" r="3"/></g>'


@pytest.mark.parametrize(
    ("sheet", "hidden"),
    [
        ("g > .a {display: NONE}", True),
        ("svg #g circle[r='3']:first-child {visibility: hidden}", True),
        (".a {display: none !important} #g .a {display: inline}", True),
        (".a {display: none} #g .a {display: inline}", False),
        (":root {--shown: none} .a {display: var(--shown)}", True),
        (".a {stroke: var(--missing, none)}", True),
        (".a:hover, .a::before {display: none}", False),
        (".a {content: '}'; display: /* or not */ none}", True),
        ("@media screen and (min-width: 20px) {.b {fill: red} .a {display: none}}", True),
        ("@media not print {@media (max-height: 3cm) {.a {display: none}}}", True),
        ("@media print, (prefers-color-scheme: dark) {.b {fill: red} .a {display: none}}", False),
        ("@media (hover: hover) {.b {display: none} .a {cursor: help}}", False),
        ("@namespace s url(http://www.w3.org/2000/svg); s|circle {display: none}", True),
        ("@keyframes k {from {opacity: 1} circle {opacity: 0}}", False),
        ('</style><style media="print">.a {display: none}', False),
    ],
)
def test_style_sheets(tmp_path, sheet, hidden):
    path = saved(tmp_path, framed(f"<style>{sheet}</style>{STRAY}"))
    assert_outlines(path, PLATE if hidden else PLATE - disc(30, 10, 3))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("<style>@supports (x: y) {.a {display: none}}</style>" + STRAY, "'@supports (x: y)'"),
        ("<style>.a {translate: 5px}</style>" + STRAY, "CSS property translate"),
        (f'<pattern id="p"/><g style="stroke: URL(\'#p\')">{CIRCLE}</g>', "the pattern '#p'"),
        (f'<hatch id="p"/><g fill="url(#p) red">{CIRCLE}</g>', "the hatch '#p'"),
        (f'<g fill="url(other.svg#p)">{CIRCLE}</g>', "the paint 'other.svg#p'"),
        ('<path d="M5 5h5h5" stroke="none" marker-mid="url(#m)"/>', "the marker '#m'"),
        ('<path d="M5 5h5v5z" style="marker: url(#m)"/>', "the marker '#m'"),
        (f'<filter id="f"><feTile/></filter><g filter="url(#f)">{CIRCLE}</g>', "the filter '#f'"),
        (f'<svg width="10" height="20">{CIRCLE}</svg>', "clips"),
    ],
)
def test_what_paints_unseen_shapes_is_refused(tmp_path, body, message):
    assert message in refusal(saved(tmp_path, framed(body)))


def test_gradients_and_shadows_are_only_colour(tmp_path):
    body = '<linearGradient id="p"/><filter id="f"><feDropShadow/></filter>'
    body += f'<g fill="url(#p)" filter="url(#f)" marker-end="url(#m)">{CIRCLE}</g>'
    assert_outlines(saved(tmp_path, framed(body)), PLATE - HOLE)


@pytest.mark.parametrize(
    ("smooth", "spelt_out"),
    [
        ("C5 2 9 2 10 5t5 0 5 0", "C5 2 9 2 10 5L15 5Q20 5 20 5"),
        ("Q7 2 10 5s3 3 5 0 3 -3 5 0", "Q7 2 10 5C10 5 13 8 15 5C17 2 18 2 20 5"),
        ("Q7 2 10 5T15 5S18 2 20 5", "Q7 2 10 5Q13 8 15 5C15 5 18 2 20 5"),
    ],
)
def test_smooth_curves_mirror_only_their_own_kind(tmp_path, smooth, spelt_out):
    (expected,) = read_drawing(saved(tmp_path, framed(f'<path d="M5 5{spelt_out}V15H5z"/>'))).solid
    assert_outlines(saved(tmp_path, framed(f'<path d="M5 5{smooth}V15H5z"/>')), expected)


@pytest.mark.parametrize(
    ("root", "prologue", "per_inch"),
    [
        ('viewBox="0 0 40 20" id="Layer_1" data-name="Layer 1"', "", 72),
        ('width="40px" height="20px"', "<!-- Generator: Adobe Illustrator 16.0 -->", 72),
        ('width="4in" height="2in" viewBox="0 0 40 20"', "<!-- Adobe Illustrator -->", 10),
        ('width="40" height="20" i:version="0.91 r13725"', "", 90),
        (f'width="{40 / 90}in" height="{20 / 90}in" i:version="0.48.4"', "", 90),
        ('width="40" height="20" i:version="0.92.4"', "", 96),
        ('width="40" height="20" i:version="1.3"', "<!-- Adobe Illustrator -->", 96),
    ],
)
def test_a_pixel_is_that_of_the_program_that_wrote_it(tmp_path, root, prologue, per_inch):
    path, mm = saved(tmp_path, framed(CIRCLE, root=root, prologue=prologue)), 25.4 / per_inch
    notes = assert_outlines(path, affinity.scale(PLATE - HOLE, mm, mm, origin=(0, 0)))
    assert (f"{per_inch} pixels to the inch" in notes) == (per_inch != 10)
