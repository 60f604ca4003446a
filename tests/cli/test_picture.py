"""A lattice's picture, as other programs read it."""

import base64
import io
from xml.etree import ElementTree

import numpy as np
from PIL import Image

from symcell.client.files import picture
from symcell.client.files.svg import image_svg
from symcell.client.meshes.block import Block, LatticeSurface
from symcell.v1.geometry_pb2 import TraceOutlineRequest


def test_an_svg_1_1_reader_finds_the_colours_and_the_clear_background():
    shades = np.arange(60, dtype=np.uint8).reshape(6, 10)
    page = ElementTree.fromstring(image_svg(picture.data_address(shades), 10))
    address = page.find("{*}image").get("{http://www.w3.org/1999/xlink}href")
    png = base64.b64decode(address.removeprefix("data:image/png;base64,"))
    assert (np.asarray(Image.open(io.BytesIO(png)).convert("RGBA")) == picture.rgba(shades)).all()


def test_the_largest_piece_is_the_one_of_most_volume():
    corners = np.vstack([np.zeros(3), np.eye(3)])
    faces = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    points = np.vstack([corners + 9, 2 * corners])  # a chip far from the origin, and the body
    triangles = np.vstack([faces[:3], faces[:2] + 4, faces[3:], faces[2:] + 4])
    piece = Block(points, triangles, 5, np.arange(8.0)[:, None]).largest_piece()
    assert (piece.points == 2 * corners).all() and (piece.triangles == faces).all()
    assert (piece.walls, piece.values.ravel().tolist()) == (2, [4, 5, 6, 7])


def test_a_picture_leaves_out_the_chips_that_the_cuts_set_loose(client, monkeypatch):
    design = {"spec": {"space_group": "Fd-3m"}}
    traced = client.geometry.TraceOutline(TraceOutlineRequest(design=design, skip_measures=True))
    walls = LatticeSurface.of(traced.outline.surface)
    block = walls.block(picture.cells_drawn(walls))
    assert 0.99 < block.largest_piece().volumes.sum() / block.volumes.sum() < 0.999
    drawn, _ = picture.shaded(traced.outline.surface, 200)
    monkeypatch.setattr(Block, "largest_piece", lambda whole: whole)
    assert (drawn != picture.shaded(traced.outline.surface, 200)[0]).any()
