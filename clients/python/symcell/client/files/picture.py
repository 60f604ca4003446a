"""A 3D lattice as a shaded picture."""

import base64
import io

import numpy as np
from numpy.typing import NDArray

from symcell.client.files.svg import image_svg, outline_svg
from symcell.client.files.tiling import pictured
from symcell.client.meshes.block import Block, LatticeSurface, area_vectors, node_normals
from symcell.v1.arrays import Floats, Integers
from symcell.v1.geometry_pb2 import Surface
from symcell.v1.result_pb2 import Outcome

TURN, TILT = np.radians([-24, 19])
"""The view: turned about y, which is up, and then tilted towards the eye."""
_LIGHT = np.array([-0.4, 0.55, 0.73])
_SHADES = 63
_RAMP = [[12, 26, 46], [39, 73, 109], [84, 131, 180], [186, 214, 240]]
PALETTE = np.transpose(
    [np.interp(np.linspace(0, 3, _SHADES + 1), range(4), one) for one in np.transpose(_RAMP)]
).astype(np.uint8)
"""Colour 0 is the background, which is clear."""
_BUSY = 6  # a cell whose walls have more area than this many of its faces is drawn alone
_BATCH = 20_000


def cells_drawn(walls: LatticeSurface) -> int:
    """How many cells the picture shows along each edge."""
    return 1 if walls.area > _BUSY * np.linalg.det(walls.cell) ** (2 / 3) else 2


def shaded(surface: Surface, pixels: int = 720) -> tuple[NDArray[np.uint8], float]:
    """A square image of indices into PALETTE, and its side in mm."""
    walls = LatticeSurface.of(surface)
    block = walls.block(list(surface.block) or cells_drawn(walls)).largest_piece()
    (c, d), (s, t) = np.cos([TURN, TILT]), np.sin([TURN, TILT])
    seen = block.points @ np.array([[c, 0, s], [s * t, d, -c * t], [-s * d, t, c * d]]).T
    seen -= (seen.min(0) + seen.max(0)) / 2
    side = 2.02 * np.abs(seen[:, :2]).max()
    triangles, light = _lit(block._replace(points=seen))
    places = seen * [1, -1, 1] * pixels / side + pixels / 2
    front = np.zeros(pixels**2, np.int64)
    for start in range(0, len(triangles), _BATCH):
        batch = slice(start, start + _BATCH)
        _draw(front, pixels, places[triangles[batch]], light[batch])
    return (front % 256).astype(np.uint8).reshape(pixels, pixels), float(side)


def rgba(image: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """`shaded`'s picture in colour."""
    return np.dstack([PALETTE[image], 255 * (image > 0).astype(np.uint8)])


def data_address(image: NDArray[np.uint8]) -> str:
    """`shaded`'s picture as a PNG in a data URL, for a page to embed."""
    from PIL import Image  # slow to import

    picture, png = Image.fromarray(image), io.BytesIO()
    picture.putpalette(PALETTE.tobytes())
    picture.save(png, "PNG", transparency=0, compress_level=9)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def design_svg(outcome: Outcome) -> str:
    """The content of design.svg, in 2D or in 3D."""
    if not outcome.outline.HasField("surface"):
        return outline_svg(pictured(outcome), outcome.design.spec.name)
    image, side = shaded(outcome.outline.surface)
    return image_svg(data_address(image), side, outcome.design.spec.name)


def _lit(block: Block) -> tuple[Integers, Floats]:
    """The triangles that face the eye, and the light at their corners, 0 to 1."""
    points, triangles, walls, _ = block
    areas = area_vectors(points, triangles)
    smooth = node_normals(areas[:walls], triangles[:walls], len(points)) @ _LIGHT
    flat = areas[walls:] @ _LIGHT / np.linalg.norm(areas[walls:], axis=1).clip(min=1e-300)
    light = np.vstack([0.8 * smooth[triangles[:walls]], 0.7 + 0.3 * flat[:, None].repeat(3, 1)])
    nearness = 0.75 + 0.25 * points[:, 2] / np.abs(points[:, 2]).max()
    facing = areas[:, 2] > 1e-12 * np.abs(areas).max()
    return triangles[facing], ((0.2 + 0.8 * light).clip(0, 1) * nearness[triangles])[facing]


def _draw(front: Integers, pixels: int, corners: Floats, light: Floats) -> None:
    """Each pixel of `front` keeps 256 × its nearest depth, plus the colour there."""
    low = np.ceil(corners[..., :2].min(1)).astype(int)
    width, height = (np.floor(corners[..., :2].max(1)).astype(int) - low + 1).T
    owner = np.repeat(np.arange(len(low)), width * height)
    within = np.arange(len(owner)) - (np.cumsum(width * height) - width * height)[owner]
    at = low[owner] + np.column_stack(np.divmod(within, width[owner])[::-1])
    planes = np.linalg.inv(np.insert(corners[..., :2], 2, 1, axis=2))[owner]
    shares = at[:, :1] * planes[:, 0] + at[:, 1:] * planes[:, 1] + planes[:, 2]
    inside = (shares > -1e-6).all(1)
    owner, at, shares = owner[inside], at[inside], shares[inside]
    depth = (64 * ((shares * corners[owner, :, 2]).sum(1) + 4 * pixels)).astype(np.int64)
    colour = np.ceil(_SHADES * (shares * light[owner]).sum(1)).clip(1, _SHADES).astype(np.int64)
    np.maximum.at(front, at[:, 1] * pixels + at[:, 0], 256 * depth + colour)
