"""A drawing is refused before it is expanded, and never has another file or address opened."""

import socket
import subprocess
import sys

import pytest
from ezdxf import xref
from tests.drawings.support import PLATE, assert_outlines, disc, framed, plate, refusal, saved

from symcell.client.files.drawings import duplicates, sketch


@pytest.fixture
def nothing_placed(monkeypatch):
    monkeypatch.setattr(sketch.Sketch, "add", lambda *_: pytest.fail("a line was placed"))


def nested_blocks(levels, copies):
    document, space = plate()
    document.blocks.new("b0").add_circle((10, 10), 4)
    for level in range(1, levels):
        block = document.blocks.new(f"b{level}")
        for _ in range(copies):
            block.add_blockref(f"b{level - 1}", (0, 0))
    space.add_blockref(f"b{levels - 1}", (0, 0))
    return document


def nested_uses(levels, copies):
    groups = (
        f'<g id="g{n + 1}">' + f'<use href="#g{n}"/>' * copies + "</g>" for n in range(levels)
    )
    return framed(f'<defs><circle id="g0" r="1"/>{"".join(groups)}</defs><use href="#g{levels}"/>')


def array():
    document = nested_blocks(1, 1)
    document.modelspace()[-1].grid((30_000, 30_000), (1, 1))
    return document


def cycle():
    document = nested_blocks(3, 1)
    document.blocks["b0"].add_blockref("B2", (0, 0))
    return document


def entities(declarations, uses):
    return framed(f"<desc>{uses}</desc>", prologue=f"<!DOCTYPE svg [{declarations}]>")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nested_blocks(12, 10), "more than 200,000 entities"),
        (lambda: nested_uses(12, 10), "more than 200,000 entities"),
        (array, "more than 200,000 entities"),
        (lambda: nested_blocks(65, 1), "more than 64 deep"),
        (lambda: nested_uses(2000, 1), "more than 64 deep"),
        (lambda: framed("<g>" * 50_000 + "</g>" * 50_000), "more than 64 deep"),
        (cycle, "contains itself"),
        (lambda: framed('<g id="a"><use href="#a"/></g>'), "contains itself"),
        (lambda: entities('<!ENTITY a "x"><!ENTITY b "&a;&a;">', "&b;"), "more than plain text"),
        (lambda: entities('<!ENTITY b "&#38;a;&#38;a;">', ""), "more than plain text"),
        (lambda: entities(f'<!ENTITY a "{"x" * 9000}">', "&a;" * 9000), "more than 20 MB"),
        (lambda: framed(" " * 20_000_000), "the limit is 20 MB"),
        (lambda: framed(f"<style>{'a{b:c}' * 2001}</style>"), "2,000 style rules"),
    ],
)
def test_limits_are_met_before_any_line_is_placed(tmp_path, nothing_placed, make, message):
    assert message in refusal(saved(tmp_path, make()))


def test_the_deepest_nesting_is_read(tmp_path):
    assert_outlines(saved(tmp_path, nested_blocks(64, 1)), PLATE - disc(10, 10, 4))


def test_too_many_points(tmp_path):
    document = nested_blocks(1, 1)
    document.modelspace()[-1].grid((100, 100), (9, 9))
    assert "more than 2,000,000 points" in refusal(saved(tmp_path, document))


def test_piled_up_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(duplicates, "MAX_COMPARISONS", 10_000)
    pile = "".join(f'<path d="M1 {n / 1000}L9 9"/>' for n in range(200))
    assert "too many lines over or round one another" in refusal(saved(tmp_path, framed(pile)))


WATCHED = """
import sys
from pathlib import Path
from symcell.client.files.drawings import read_drawing
from symcell.v1.errors import InvalidInput

def watch(event, arguments):
    if event.startswith("socket.connect") or (event == "open" and "other." in str(arguments[0])):
        print("OPENED", arguments[0])

sys.addaudithook(watch)
for name in sys.argv[1:]:
    try:
        drawing = read_drawing(Path(name))
        print(round(drawing.solid[0].area), drawing.notes)
    except InvalidInput as error:
        print(error.problem)
"""


def test_no_other_file_or_address_is_opened(tmp_path):
    """Each reference would add a hole. The last file shows that an opening would be seen."""
    hole = '<circle id="c" cx="9" cy="9" r="4"/>'
    (tmp_path / "other.xml").write_text(hole)
    (tmp_path / "other.svg").write_text(framed(hole))
    (tmp_path / "other.dtd").write_text(f"<!ENTITY hole '{hole}'>")
    (tmp_path / "other.css").write_text("rect {display: none}")
    nested_blocks(1, 1).saveas(tmp_path / "other.dxf")
    attached, pictured = plate()[0], plate()[0]
    xref.attach(attached, block_name="other", filename=str(tmp_path / "other.dxf"))
    pictured.modelspace().add_image(pictured.add_image_def("other.svg", (9, 9)), (0, 0), (9, 9))
    with socket.create_server(("127.0.0.1", 0)) as server:
        cases = [(attached, "never opened"), (pictured, "800 ['passed over images (1)']")]
        for base in ("", f"{tmp_path.as_uri()}/", f"http://127.0.0.1:{server.getsockname()[1]}/"):
            sheet = f'<?xml-stylesheet href="{base}other.css"?>'
            included = f'<include xmlns="http://www.w3.org/2001/XInclude" href="{base}other.xml"/>'
            cases += [
                (framed(f'<use href="{base}other.svg#c"/>'), "never opened"),
                (framed(f'<image href="{base}other.svg"/>'), "800 ['passed over images (1)']"),
                (entities(f'<!ENTITY e SYSTEM "{base}other.xml">', "&e;"), "never opened"),
                (entities(f'<!ENTITY % e SYSTEM "{base}other.dtd">%e;', ""), "never opened"),
                (framed("", prologue=f'<!DOCTYPE svg SYSTEM "{base}other.dtd">'), "800"),
                (
                    framed("&hole;", prologue=f'<!DOCTYPE svg SYSTEM "{base}other.dtd">'),
                    "never opened",
                ),
                (framed(f"<style>@import url({base}other.css);</style>", prologue=sheet), "800"),
                (framed(included), "800"),
            ]
        paths = []
        for number, (drawing, _) in enumerate(cases):
            path = saved(tmp_path, drawing)
            paths.append(path.rename(path.with_stem(str(number))))
        command = [sys.executable, "-c", WATCHED, *paths, "other.svg"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    *said, seen, _ = run.stdout.splitlines()
    assert seen == "OPENED other.svg"
    for line, (_, expected) in zip(said, cases, strict=True):
        assert expected in line
