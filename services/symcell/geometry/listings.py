"""The lists of symmetry groups and of their reference patterns, as messages."""

from functools import cache

from symcell.geometry.plane import catalogue
from symcell.geometry.space import shape
from symcell.geometry.symmetry import space, wallpaper
from symcell.v1 import arrays, space_groups, specs
from symcell.v1 import geometry_pb2 as pb


@cache
def groups(in_3d: bool) -> list[pb.Group]:
    """The 17 wallpaper groups or the 230 space groups. Every caller shares these messages."""
    if in_3d:
        return [_space_group(space.group(name)) for name in space_groups.names()]
    return [_wallpaper_group(wallpaper.group(name)) for name in specs.GROUP_NAMES]


def patterns(request: pb.ListPatternsRequest) -> list[pb.Pattern]:
    if request.space_group:
        group = space.group(space_groups.name_of(request.space_group))
        return [pb.Pattern(group=group.name, name=name) for name in shape.patterns(group)]
    return [
        pb.Pattern(group=name, name=pattern, kinds=kinds, pores=pores, angles_degrees=angles)
        for name in ([specs.group_name(request.group)] if request.group else specs.GROUP_NAMES)
        for pattern, kinds, pores, angles in catalogue.listed(name, specs.TILE)
    ]


def _wallpaper_group(group: wallpaper.Group) -> pb.Group:
    return pb.Group(
        name=group.name,
        full_name=specs.GROUP_NAMES[group.name],
        number=list(specs.GROUP_NAMES).index(group.name) + 1,
        lattice_kind=group.lattice_kind,
        lattice=arrays.encode(group.lattice),
        linear_parts=arrays.encode(group.linear_parts),
        shifts=arrays.encode(group.shifts),
        tile=arrays.encode(group.tile),
    )


def _space_group(group: space.SpaceGroup) -> pb.Group:
    return pb.Group(
        name=group.name,
        full_name=group.full_name,
        number=group.number,
        lattice_kind=group.system,
        lattice=arrays.encode(group.lattice),
        linear_parts=arrays.encode(group.linear_parts),
        shifts=arrays.encode(group.shifts @ group.lattice),
    )
