"""Ways to run the command, and the smallest real design."""

import os
import subprocess
import sys
import time

from click.testing import CliRunner

from symcell.cli.main import main

HOSTILE_NAME = "=1+1 </script><img src=x onerror=alert(1)> & é\x1b[2J"
TINY = """
group = "p1"
name = "=1+1 </script><img src=x onerror=alert(1)> & é\\u001b[2J"
tiles = 2
size_mm = 40
max_steps = 3
[[objective]]
kind = "poisson"
strain = 0.1
target = -0.5
[mesh]
element_size = 0.8
[flow]
time_steps = 2
"""
EASY = TINY.replace("max_steps = 3", 'max_steps = 1\ndomain = "cell"').replace(
    "target = -0.5", "target = 0\ntolerance = 0.25"
)
VARY = "objective.1.target=0.2,-0.9,0.1"
CELL = """
group = "p1"
domain = "cell"
tiles = 2
size_mm = 40
max_steps = 0
[[objective]]
kind = "stiffness"
stiffness = [0.6, -0.2, 0, 0.6, 0, 0.4]
[[objective]]
kind = "stress_curve"
strain = [0.02, 0.04]
stress = [0.002, 0.004]
deformation_gradient = [1, 0.04, 0, 1]
component = "xy"
[[objective]]
kind = "poisson"
strain = 0.1
direction_degrees = 0
[material]
model = "yeoh"
plane = "stress"
c10_mpa = 0.5
c20_mpa = 0.05
[mesh]
element_size = 0.8
verify_refinement = 2
[flow]
time_steps = 2
initial_speed = 0.1
"""
LATTICE = f"""
space_group = 204
pattern = "rods"
{TINY.splitlines()[2]}
[[objective]]
kind = "poisson"
strain = 0.001
target = -0.1
tolerance = 0.05
[mesh]
element_size = 0.12
verify_refinement = 1.5
"""
ODD_CASE = "../<b>*Step, x é"
BRACKET = f"""
domain = "part"
group = "p4"
pattern = "tile"
outline = [[100, -50], [130, -50], [130, -30], [100, -30]]
tile_mm = 10
thickness_mm = 4
solid_fraction = 0.7
max_steps = 0
support = [{{at = [100, -50, 100, -30]}}]
load = [
  {{case = "lift", at = [130, -50, 130, -30], force_n = [0, 10]}},
  {{case = "{ODD_CASE}", at = [110, -30, 130, -30], move_y_mm = -1, indenter_radius_mm = 20}},
]
[[objective]]
kind = "profile"
case = "lift"
at = [100, -30, 130, -30]
axis = "y"
stations_mm = [125, 110]
displacement_mm = [-1, 0.5]
[[objective]]
kind = "displacement"
case = "lift"
at = [130, -50, 130, -30]
axis = "y"
at_least = 5
[[objective]]
kind = "force_curve"
case = "{ODD_CASE}"
deflection_mm = [0.5, 1]
force_n = [9, 20]
[material]
name = "tpu-95a"
[mesh]
element_size = 0.8
"""
COMMAND = [sys.executable, "-m", "symcell.cli"]


def symcell(*arguments, status=0, **options):
    """Run the command in this process. A traceback fails the test."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == status, result.output
    return result


def refused(*arguments):
    """The message of a command that exits with 2 and prints no result."""
    result = symcell(*arguments, status=2)
    assert not result.stdout
    return result.stderr


def start(*arguments, gate=None, **environment):
    """Run the command in its own process, behind `gate` if one is given."""
    return subprocess.Popen(
        [*(gate.command if gate else COMMAND), *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
    )


def wait_until(condition, process=None):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 300
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def contents(folder):
    """Every visible file's bytes."""
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}
