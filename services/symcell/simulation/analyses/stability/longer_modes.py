"""Finds where an infinite pattern first buckles in a mode that does not repeat with its mesh."""

from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.homogenisation import tangent_moduli
from symcell.simulation.analyses.path.body import Body
from symcell.simulation.analyses.path.load_path import Step, bracket, longest_step
from symcell.simulation.analyses.stability import bloch
from symcell.v1.errors import ComputationFailed

_BRACKET = 0.03
"""Between states this close, as a fraction of their strain, the stiffness is interpolated."""
_WIDE_BRACKET = 0.2
"""The homogenised tangent is nearly linear in the strain, so it is interpolated over this much."""
_SOFTENING = 0.2
"""A state is screened once the cell's modulus has changed by this share of that at rest."""
_SCREEN_SPACING, _SCREEN_GRID = 0.025, 4
_EARLIEST_SHARE, _SHARE_RESOLUTION = -2.0, 0.004


class LongerMode(NamedTuple):
    strain: float
    wave: Floats  # the phase advance over each translation, in turns


class LongerModeMonitor:
    """Tests the steps of a plane cell's `LoadPath` against Bloch waves.

    Both ends of each branch are searched for unstable waves. In between, a few steps are
    screened with a few waves, for an instability that passes again before the branch ends.
    """

    def __init__(self, body: Body, tolerance: float) -> None:
        self._body, self._tolerance, self._tangents = body, tolerance, bloch.Tangents(body)
        self._ends: list[Step] = []  # the branch's first step, and its latest if that is another
        self._first_modulus = self._screened_modulus = self._screened_strain = 0.0
        self._found: LongerMode | None = None

    def __call__(self, step: Step) -> None:
        if not step.load:
            self._ends = [step]
            self._first_modulus = self._screened_modulus = step.modulus
            return
        spacing = 1.001 * max(longest_step(self._body), _SCREEN_SPACING)
        scale = max(self._first_modulus, abs(self._screened_modulus))
        far = abs(step.load - self._screened_strain) > spacing
        changed = abs(step.modulus - self._screened_modulus) > _SOFTENING * scale
        if step.jumped or far or changed:
            self._test_latest(screen=not step.jumped)
        if not self._found:
            self._ends[1:] = [step]
            if step.jumped:
                self._test_latest()

    def first_mode(self) -> LongerMode | None:
        """The first instability, once the path has been followed to its end."""
        self._test_latest()
        return self._found

    def _test_latest(self, screen: bool = False) -> None:
        if len(self._ends) < 2:
            return
        first, latest = self._ends
        self._screened_strain, self._screened_modulus = latest.load, latest.modulus
        if not self._stable(latest, screen):
            self._found, self._ends = self._locate(first, latest), []
        elif not screen:
            self._ends = [latest]

    def _stable(self, step: Step, screen: bool = False) -> bool:
        (stiffness,) = self._stiffnesses(step)
        if self._body.loading.schedule.tensile and stiffness.stable_when_untied():
            return True
        if screen:
            return all(map(stiffness.resists, bloch.grid(_SCREEN_GRID, 2)))
        return next(stiffness.unstable_waves(), None) is None

    def _stiffnesses(self, *steps: Step) -> list[bloch.SeamStiffness]:
        found = [one for one in self._tangents.at(*(s.state.displacement for s in steps)) if one]
        if len(found) < len(steps):
            raise ComputationFailed(f"the state at a strain of {steps[-1].load:g} is not stable")
        return found

    def _locate(self, stable: Step, unstable: Step) -> LongerMode:
        ends = stable, unstable
        stable, unstable = bracket(self._body, self._tolerance, ends, self._stable, _BRACKET)
        # Nothing can be extrapolated back across a jump.
        earliest = 0.0 if unstable.jumped else _EARLIEST_SHARE
        before, after = self._stiffnesses(stable, unstable)
        share, wave = _first_wave(before, after, earliest)
        return LongerMode(stable.load + share * (unstable.load - stable.load), wave)


class LongWaveMonitor:
    """Tests the steps of a 3D cell's `LoadPath` for loss of strong ellipticity (long waves).

    Its seam has too many nodes for Bloch waves. The homogenised tangent needs only one
    back-substitution for each entry of the mean gradient, with the factor that a step has.
    """

    def __init__(self, body: Body, tolerance: float) -> None:
        assert body.loading.periodic
        self._body, self._tolerance, self._cell = body, tolerance, body.loading.periodic
        self._last: Step | None = None
        self._found: LongerMode | None = None

    def __call__(self, step: Step) -> None:
        if self._found:
            return
        if self._last is None or self._stable(step):
            self._last = step
            return
        ends = bracket(self._body, self._tolerance, (self._last, step), self._stable, _WIDE_BRACKET)
        (before, after), (above, below) = ends, map(self._stiffness, ends)
        strain = before.load + above / (above - below) * (after.load - before.load)
        self._found, self._last = LongerMode(strain, np.zeros(3)), None

    def first_mode(self) -> LongerMode | None:
        """The first instability, once the path has been followed to its end."""
        return self._found

    def _stable(self, step: Step) -> bool:
        return self._stiffness(step) > 0

    def _stiffness(self, step: Step) -> float:
        """The acoustic tensor's least eigenvalue over all normals, in MPa."""
        affine = np.array(list(map(self._cell.affine, np.eye(9).reshape(-1, 3, 3))))
        moduli = tangent_moduli(self._body, step.state.displacement, step.state.compliance, affine)
        return float(bloch.acoustic_minima(moduli.reshape(3, 3, 3, 3))[0][0])


def _first_wave(
    before: bloch.SeamStiffness, after: bloch.SeamStiffness, earliest: float
) -> tuple[float, Floats]:
    """The wave that fails first between two states, and the share of the way at which it does.

    One that lies between those searched may have failed a little before the first state.
    """
    waves = list(after.unstable_waves())
    share, first, stiffness = 1.0, waves[0], after

    def improves(wave: Floats) -> bool:
        nonlocal share, first, stiffness
        if stiffness.resists(wave) or share == earliest:
            return False
        failed, share = share, 0.0 if share > 0 and before.resists(wave) else earliest
        while failed - share > _SHARE_RESOLUTION:
            middle = (share + failed) / 2
            holds = before.towards(after, middle).resists(wave)
            share, failed = (middle, failed) if holds else (share, middle)
        first, stiffness = wave, before.towards(after, share)
        return True

    for wave in waves:
        improves(wave)
    for spacing in 1 / (bloch.GRID * np.array([2, 4, 8])):
        steps = spacing * bloch.neighbours(len(first))
        while any(improves(bloch.folded(first + step)) for step in steps):
            pass
    return share, first
