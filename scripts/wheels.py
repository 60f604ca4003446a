"""Has pip resolve the tested versions, as wheels, for other platforms: `make wheels`.

Nothing is installed or run. Where the index serves a wheel's metadata, only that is fetched.
"""

import json
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PYTHON = "3.11"  # that of constraints.txt
EXTRAS = ("openmdao", "postgres")


class Platform(NamedTuple):
    tags: list[str]
    """Of the wheels that it can install."""
    markers: tuple[str, str, str, str]
    """os_name, sys_platform, platform_system and platform_machine."""


PLATFORMS = {
    "Windows x86-64": Platform(["win_amd64"], ("nt", "win32", "Windows", "AMD64")),
    "macOS 15 arm64": Platform(["macosx_15_0_arm64"], ("posix", "darwin", "Darwin", "arm64")),
    "Linux arm64": Platform(
        ["manylinux2014_aarch64", *(f"manylinux_2_{glibc}_aarch64" for glibc in range(17, 29))],
        ("posix", "linux", "Linux", "aarch64"),
    ),
}


def needed(lines: Iterable[str], platform: Platform, extras: Collection[str] = ()) -> set[str]:
    """The requirements that hold on a platform, without their markers."""
    keys = ("os_name", "sys_platform", "platform_system", "platform_machine")
    there = dict(zip(keys, platform.markers, strict=True))
    there |= {"python_version": PYTHON, "python_full_version": f"{PYTHON}.0"}
    found = set()
    for requirement in map(Requirement, lines):
        marker, requirement.marker = requirement.marker, None
        if not marker or any(marker.evaluate(there | {"extra": e}) for e in ("", *extras)):
            found.add(str(requirement))
    return found


def resolve(lines: Iterable[str], platform: Platform) -> list[str]:
    """The names of the packages that pip would install there."""
    wanted = needed(lines, platform)
    while True:
        packages = _dry_run(wanted, platform)
        names = {canonicalize_name(package["metadata"]["name"]) for package in packages}
        # pip reads markers as on this machine, and so leaves out what only that one needs.
        missed = {
            line
            for package in packages
            for line in needed(
                package["metadata"].get("requires_dist", ()),
                platform,
                package.get("requested_extras", ()),
            )
            if canonicalize_name(Requirement(line).name) not in names
        }
        if not missed:
            return sorted(names)
        wanted |= missed


def _dry_run(requirements: set[str], platform: Platform) -> list[dict]:
    with tempfile.TemporaryDirectory() as target:
        command = [
            *(sys.executable, "-m", "pip", "install", "--dry-run", "--quiet", "--report=-"),
            *("--ignore-installed", "--only-binary=:all:", f"--target={target}"),
            *(f"--constraint={ROOT / 'constraints.txt'}", f"--python-version={PYTHON}"),
            *(f"--platform={tag}" for tag in platform.tags),
            *sorted(requirements),
        ]
        return json.loads(subprocess.check_output(command))["install"]


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    failed = []
    optional = [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    for name, platform in PLATFORMS.items():
        try:
            packages = resolve([*project["dependencies"], *optional], platform)
        except subprocess.CalledProcessError:
            failed.append(name)
        else:
            print(f"{name}, with {', '.join(EXTRAS)}: {len(packages)} wheels")
    if failed:
        sys.exit(f"A wheel is missing for {', '.join(failed)}; pip names it above.")


if __name__ == "__main__":
    main()
