"""How much memory this process may use: the least that the machine, a cgroup or `ulimit` allows."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}
_TOUCHED = 0.6
"""The share of new address space that becomes resident. Thread stacks and SuperLU map far more
than they touch, and `ulimit` counts all of it."""


class Limit(NamedTuple):
    """A bound on resident memory, and what sets it."""

    nbytes: int
    source: str


def memory_limit() -> Limit:
    """The tightest of the limits on this process's memory."""
    if sys.platform != "linux":  # the others have no cgroups, and do not enforce `ulimit`
        import psutil

        return Limit(psutil.virtual_memory().total, "the machine")
    physical = Limit(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "the machine")
    return min([physical, *cgroup_limits(), *_resource_limits()])


def cgroup_limits(process: Path = Path("/proc/self")) -> Iterator[Limit]:
    """The limits of the process's cgroup and of those above it, in cgroup v1 and v2."""
    try:
        memberships = (process / "cgroup").read_text(errors="replace").splitlines()
        mounts = (process / "mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return
    groups = {
        "cgroup" if controllers else "cgroup2": PurePosixPath(path)
        for _, controllers, path in (line.split(":", 2) for line in memberships)
        if not controllers or "memory" in controllers.split(",")
    }
    for line in mounts:
        place, _, file_system = line.partition(" - ")
        if (kind := file_system.partition(" ")[0]) not in groups:
            continue
        root, mount_point = place.split(" ")[3:5]
        # A container mounts only its own part of the tree.
        inner = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else Path()
        for group in (inner, *inner.parents):
            with suppress(OSError, ValueError):  # another controller's mount, or "max"
                limit = int(Path(mount_point, group, _LIMIT_FILES[kind]).read_text())
                yield Limit(limit, "its cgroup")


def _resource_limits() -> Iterator[Limit]:
    import resource

    for kind, column, flag in (resource.RLIMIT_AS, 0, "-v"), (resource.RLIMIT_DATA, 5, "-d"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            pages = Path("/proc/self/statm").read_text().split()
            resident, mapped = (int(pages[n]) * resource.getpagesize() for n in (1, column))
            yield Limit(resident + int(_TOUCHED * (limit - mapped)), f"ulimit {flag}")
