"""A lattice's picture, as other programs read it."""

import base64
import io
from xml.etree import ElementTree

import numpy as np
from PIL import Image

from symcell.client.export import picture
from symcell.client.files.svg import image_svg


def test_an_svg_1_1_reader_finds_the_colours_and_the_clear_background():
    shades = np.arange(60, dtype=np.uint8).reshape(6, 10)
    page = ElementTree.fromstring(image_svg(picture.data_address(shades), 10))
    address = page.find("{*}image").get("{http://www.w3.org/1999/xlink}href")
    png = base64.b64decode(address.removeprefix("data:image/png;base64,"))
    assert (np.asarray(Image.open(io.BytesIO(png)).convert("RGBA")) == picture.rgba(shades)).all()
