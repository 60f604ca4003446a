"""Arguments and flags that several commands share."""

import functools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from symcell.cli import terminal
from symcell.client.files.spec import find_spec, load_spec, preset_files
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs import TOP_KEYS, check_range

FOLDER = click.Path(file_okay=False, path_type=Path)


def _check_time_limit(_: click.Context, __: click.Parameter, seconds: float | None) -> float | None:
    if seconds is not None:
        check_range("--time-limit", seconds, *TOP_KEYS["time_limit_s"][1:])
    return seconds


held_flat = click.option(
    "--held-flat", is_flag=True, help="Plates or a backing keep the sheet in its plane."
)
force = click.option("--force", is_flag=True, help="Replace earlier output.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
max_steps = click.option("--max-steps", type=int, metavar="N", help="Replaces the spec's.")
time_limit = click.option(
    "--time-limit",
    "time_limit_s",
    type=float,
    metavar="S",
    callback=_check_time_limit,
    help="After this many seconds of work, verify the best design so far. Replaces the spec's.",
)

# Each command gives these its own help.
kerf = functools.partial(click.option, "--kerf", type=float, metavar="MM")
thickness = functools.partial(click.option, "--thickness", type=float, metavar="MM")
refinement = functools.partial(click.option, "--refinement", type=float, metavar="N")


def grouped(command: Callable[..., None], name: str, group: Any) -> Callable[..., None]:
    """Pass the flags that are fields of the named tuple `group` on as one argument, `name`."""

    @functools.wraps(command)
    def with_group(**given: Any) -> None:
        given[name] = group(*map(given.pop, group._fields))
        command(**given)

    return with_group


JOINING = "Join a drawing's lines across gaps this wide.  [default: 1/2000 of its diagonal]"
tolerance = partial(click.option, "--tolerance", type=float, metavar="MM")
layers = click.option(
    "--layer",
    "layers",
    multiple=True,
    metavar="NAME",
    help="Read only this layer of a drawing; repeat it for several.",
)


def drawing(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that say how to read a DXF or an SVG, apart from its unit."""
    return layers(tolerance(help=JOINING)(command))


def complete_preset(_: click.Context, __: click.Parameter, start: str) -> list[CompletionItem]:
    """The presets' names that begin with `start`."""
    return [CompletionItem(name) for name in preset_files() if name.startswith(start)]


def complete_spec(ctx: click.Context, param: click.Parameter, start: str) -> list[CompletionItem]:
    """Complete a SPEC argument with presets and TOML files."""
    # bash shows either words or files, so the files are listed here too.
    folder, slash, _ = start.rpartition("/")
    paths = [folder + slash + path.name for path in Path(folder + slash).glob("*.toml")]
    files = [CompletionItem(path) for path in sorted(paths) if path.startswith(start)]
    return complete_preset(ctx, param, start) + files or [CompletionItem(start, type="file")]


spec = click.argument("source", metavar="SPEC", shell_complete=complete_spec)


def refuse_own_folder(out: Path, source: Path) -> None:
    """Refuse to write over the design that a command reads: a folder, or a design.json in one."""
    if out.resolve() == (source if source.is_dir() else source.parent).resolve():
        raise InvalidInput("--out", "already holds the design itself; choose another folder")


def read_spec(source: str, **overrides: Any) -> DesignSpec:
    """The spec in a file or a preset, with the top-level numbers that flags replace."""
    loaded = load_spec(find_spec(source, "SPEC"), terminal.note)
    for key, value in overrides.items():
        if value is not None:
            check_range(f"--{key.replace('_', '-')}", value, *TOP_KEYS[key][1:])
            setattr(loaded, key, value)
    return loaded
