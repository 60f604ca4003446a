"""What the commands leave for other programs: exit statuses, files, JSON fields and columns."""

import contextlib
import json
import re
from pathlib import Path

from click.testing import CliRunner

from symcell.cli.main import main

_CURVE = "strain,stress (MPa)\n0,0\n0.1,0.109\n0.2,0.202\n0.3,0.283\n0.4,0.356\n0.5,0.422\n"
_SPEC = """\
name = "small"
group = "p1"
tiles = 2
size_mm = 40
thickness_mm = 200
flow = { hidden = [6, 6], time_steps = 2 }
mesh = { element_size = 1, verify_refinement = 2, remesh_below = 0.02 }
objective = [{ kind = "poisson", strain = 0.05, target = -0.5 }]
"""
_LABELS = {
    ".vtu": r'<DataArray[^>]* Name="(\w+)"',
    ".inp": r"(?i)\b(?:nset|elset|name|type)=(\w+)",
    ".msh": r'(?m)^\d \d+ "(\w+)"',
    ".dxf": r"(?m)^ *8\n([A-Z]+)$",
}
"""By a file's suffix: its arrays, sets, groups or layers."""
_NOW_NEEDED = {"export design --format (dxf|svg|stl)": "--allow-miss"}
"""The flags that a command has come to need since a release. CHANGELOG.md names them."""


def symcell(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def written(store, pools, run_id, folder):
    """Run each command in the empty `folder`. `store` serves the release's database."""
    at_store = [
        "design {spec} --max-steps 0 --out design --json",
        "sweep {spec} --max-steps 0 --groups p1 --out sweep",
        "verify design --out verify --json",
        "runs list --json",
        "runs list --sweeps --json",
        "runs show {run} --json",
        "runs fetch {run} --out fetch",
    ]
    at_pools = [
        "simulate design/design.vtu --strain 0.02 --increments 1 --out fields --json",
        "homogenize design --refinement 1",
        "homogenize design --refinement 1 --json",
        "export design --format dxf --tabs 5 --kerf 0.1",
        *(f"export design --format {kind}" for kind in ("dxf", "svg", "stl", "inp", "msh", "vtu")),
    ]
    here = ["material fit curve.csv --model neo_hookean --json --out fit.html", "init"]
    printed = {}
    with contextlib.chdir(folder):
        Path("curve.csv").write_text(_CURVE)
        Path("small.toml").write_text(_SPEC)
        for lines, server in (at_store, store), (at_pools, pools), (here, None):
            for line in lines:
                added = [flags for start, flags in _NOW_NEEDED.items() if re.match(start, line)]
                words = " ".join([line.format(spec="small.toml", run=run_id), *added]).split()
                result = symcell(*words, *(["--server", server] if server else []))
                assert result.exit_code in (0, 3), f"{line}: {result.stderr}"
                printed[line] = {"status": result.exit_code}
                if "--json" in line:
                    printed[line]["fields"] = _fields(json.loads(result.stdout))
    paths = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*"))}
    files = {
        name: _content(path)
        for name, path in paths.items()
        if path.is_file() and "/." not in name and name not in ("curve.csv", "small.toml")
    }
    return {"commands": printed, "files": files}


def _content(path):
    if path.suffix == ".json":
        return _fields(json.loads(path.read_text("utf-8")))
    if path.suffix == ".csv":
        columns = path.read_text("utf-8").splitlines()[0].split(",")
        # A new column may come anywhere, so each is held behind the one that it followed.
        return {
            name: dict.fromkeys(columns[:place], "before") for place, name in enumerate(columns)
        }
    if pattern := _LABELS.get(path.suffix):
        return dict.fromkeys(sorted(re.findall(pattern, path.read_text("utf-8"))), True)
    return {}


def _fields(value, where=""):
    """Each field's path, with the JSON types that it was seen to have."""
    if isinstance(value, dict):
        parts = [_fields(item, f"{where}.{key}") for key, item in value.items()]
    elif isinstance(value, list):
        parts = [{f"{where}[]": {}}, *(_fields(item, f"{where}[]") for item in value)]
    else:
        kind = {bool: "boolean", str: "string", int: "number", float: "number"}.get(type(value))
        return {where: {kind or "null": True}}
    merged = {}
    for part in parts:
        for path, kinds in part.items():
            merged[path] = merged.get(path, {}) | kinds
    return merged
