"""Short specs to start a job from. Each form of a job has a file in `jobs/`."""

from pathlib import Path

LATTICE = "lattice"
JOBS = {
    "drop": ("specimen",),
    "isolator": ("specimen",),
    "cushion": ("specimen",),
    "auxetic": ("specimen", "cell", LATTICE),
    "stiff": ("cell", LATTICE),
    "light": ("cell", LATTICE),
    "part": ("part",),
}
"""Each job's forms, with the default first: a domain in the plane, or a lattice in 3D."""


def job_spec(job: str, form: str, group: str, thickness_mm: float | None) -> str:
    """A job's spec with its comments, in this group or space group, and any other thickness."""
    import tomlkit

    path = Path(__file__).parent / "jobs" / f"{job}-{form}.toml"
    spec = tomlkit.parse(path.read_text("utf-8"))
    spec["space_group" if form == LATTICE else "group"] = group
    if thickness_mm is not None:
        spec["thickness_mm"] = thickness_mm
    return tomlkit.dumps(spec)
