"""Designs presets, stores each in docs/gallery/NAME, and rewrites the gallery's page.

python -m scripts.gallery [NAME ...]    every preset by default; an interrupted design resumes
python -m scripts.gallery --verify [NAME ...]    measure the reached designs again, as they are
python -m scripts.gallery --draw [NAME ...]      draw the stored designs again
python -m scripts.gallery --page        only the page, from the stored results
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import jinja2
import numpy as np
from scipy.optimize import brentq
from scripts import pictures

from symcell.client import connect, wording
from symcell.client.files.design import load_design, result_json
from symcell.client.files.spec import preset_files
from symcell.client.homogenized import on_axes
from symcell.client.reports.pages import signed
from symcell.numerics import voigt
from symcell.optimization.objectives.stiffness import hashin_shtrikman
from symcell.v1.specs import GROUP_NAMES, extents_mm

GALLERY = pictures.DOCS / "gallery"
S0 = 1.735
"""MPa: the stress of the round-hole specimen at 10% tension."""
PAPER_POISSON = {
    "p4": -0.45, "pmg": -0.40, "p6": -0.14, "pg": -0.12,
    "p3": -0.11, "pgg": -0.10, "p1": -0.05, "p2": -0.04,
}  # fmt: skip
MU, LAM = 50 / (2 * 1.46), 50 * 0.46 / (1.46 * 0.08)  # the paper's solid, in MPa
TRADE_OFFS = {"stiff-auxetic": ("objective.2.at_least", (8, 4, 2, 1, 0.5), 2)}
"""Presets that are swept: the key, its values, and the preset's own. The others get subfolders."""
_MISSED = 3


def design(name: str) -> None:
    folder = Path("out", "gallery", name)
    if name not in TRADE_OFFS:
        _run("design", name, "--out", str(folder))
        store(name, folder)
        return
    key, values, _ = TRADE_OFFS[name]
    _run("sweep", name, "--vary", f"{key}={','.join(map(str, values))}", "--out", str(folder))
    for value, place in _points(name).items():
        store(place, folder / f"{key.rpartition('.')[2]}={value}")


def _run(*arguments: str) -> None:
    status = subprocess.run([sys.executable, "-m", "symcell.cli", *arguments]).returncode
    if status not in (0, _MISSED):
        sys.exit(status)


def _points(name: str) -> dict[float, str]:
    """Where in the gallery each value of a trade-off is stored."""
    _, values, own = TRADE_OFFS[name]
    return {value: name if value == own else f"{name}/{value}" for value in values}


def verify(name: str) -> None:
    """Replace a stored result if the design still holds. Only a run can say why it missed."""
    stored = json.loads((GALLERY / name / "result.json").read_text("utf-8"))
    if not stored["reached"]:
        return
    with connect() as client:
        result = client.verify(load_design(GALLERY / name)).result
    result.steps = stored["steps"]
    print(f"{name}: {'holds' if result.reached else ' '.join(result.limits)}", flush=True)
    if result.reached:
        (GALLERY / name / "result.json").write_text(result_json(result), "utf-8")


def store(name: str, folder: Path) -> None:
    (GALLERY / name).mkdir(parents=True, exist_ok=True)
    for file in "design.json", "result.json":
        shutil.copyfile(folder / file, GALLERY / name / file)
    draw(name)


def draw(name: str) -> None:
    with connect() as client:
        image = pictures.picture(client, load_design(GALLERY / name), 280)
    pictures.save(image, GALLERY / name / "design.png")


def strut_stress(strain: float) -> float:
    """Of straight, free, vertical struts that fill half the width; the paper's solid, in MPa."""
    stretch = 1 + strain
    lateral = brentq(lambda x: MU * (x * x - 1) + LAM * np.log(x * stretch), 0.1, 2)
    return float(MU * (stretch**2 - lateral**2) / stretch / 2)


def struts() -> dict[str, float]:
    """The struts' secant and tangent slopes as values of β, and their loss against a line."""
    strains = np.arange(1, 11) / 100
    curve = np.array([strut_stress(strain) for strain in strains]) / S0
    line = strains * (strains @ curve) / (strains @ strains)
    tangent = (strut_stress(0.1001) - strut_stress(0.0999)) / 2e-4
    return {"secant": curve[-1], "tangent": 0.1 * tangent / S0, "loss": ((curve - line) ** 2).sum()}


def _stored(folder: Path) -> SimpleNamespace:
    result: dict[str, Any] = json.loads((folder / "result.json").read_text("utf-8"))
    spec, first = load_design(folder).spec, result["verified"]["objectives"][0]
    name, pattern = folder.relative_to(GALLERY).as_posix(), wording.pattern(spec)
    return SimpleNamespace(name=name, spec=spec, pattern=pattern, first=first, **result)


def beside_the_bounds(stiffness: list[float]) -> list[tuple[str, float, float]]:
    """A half-solid cell's plane moduli, each with its Hashin-Shtrikman bound, in MPa."""
    found, bounds = voigt.moduli(voigt.square(stiffness)), hashin_shtrikman(LAM + MU, MU, 0.5)
    return list(zip(("bulk", "shear"), found, bounds, strict=True))


def page() -> str:
    designs = {
        folder.name: _stored(folder) for folder in sorted(GALLERY.iterdir()) if folder.is_dir()
    }
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters["design"] = designs.__getitem__
    environment.filters["signed"] = signed
    text = Path(__file__).with_name("gallery.md.jinja").read_text("utf-8")
    return environment.from_string(text).render(
        named=lambda start: [one for name, one in designs.items() if name.startswith(start)],
        trade_off=lambda name: [_stored(GALLERY / place) for place in _points(name).values()],
        auxetic=[designs[f"auxetic-{group}"] for group in GROUP_NAMES],
        stiffest=beside_the_bounds(designs["cell-stiffest"].first["stiffness"]),
        constants=lambda one: on_axes(voigt.square(one.verified["stiffness"])),
        size=lambda spec: " × ".join(f"{one:g}" for one in (*extents_mm(spec), spec.thickness_mm)),
        amount=wording.amount,
        paper=PAPER_POISSON,
        struts=struts(),
        s0=S0,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", default=list(preset_files()))
    parser.add_argument("--page", action="store_true")
    parser.add_argument("--verify", action="store_true")
    parser.add_argument("--draw", action="store_true")
    options = parser.parse_args()
    for name in [] if options.page else options.names:
        (verify if options.verify else draw if options.draw else design)(name)
    (GALLERY / "README.md").write_text(page(), "utf-8")


if __name__ == "__main__":
    main()
