"""Follows the stable branch from rest through the strains asked for.

The solver picks its own load steps, so the branch does not depend on how many increments are
asked for. A step counts only if it ends stable and near its prediction. Otherwise it is halved.
When even the shortest step fails, the branch has ended, and the specimen is let go to the nearest
minimum of its energy: it buckles or snaps.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from symcell.simulation.equilibrium import Equilibrium, settle
from symcell.simulation.specimen import Specimen
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed

LONGEST_TENSION_STEP, LONGEST_COMPRESSION_STEP = 0.05, 0.0125
_NEAR = 0.3
"""The largest correction that stays on a branch, as a fraction of the predicted step."""
_KNEE = 0.5
"""The share of its first stiffness at which a specimen that bends gradually counts as buckled."""
_SHORTEST_STEP, _SHORTEST_LOCATING_STEP = 0.02, 0.001
"""As fractions of the strain reached."""
_MAX_ATTEMPTS = 2000


class _Point(NamedTuple):
    """A state on the path, and its derivatives by the strain."""

    strain: float
    displacement: Floats
    rate: Floats
    stress: float
    modulus: float


@dataclass
class Path:
    """One loading of a specimen. Its events are filled in as `follow` goes."""

    specimen: Specimen
    tolerance: float = 1e-7
    locate: bool = False
    critical_strain: float | None = None
    snap_strains: list[float] = field(default_factory=list)

    def follow(
        self, strains: Sequence[float], warm_start: Floats | None = None
    ) -> Iterator[Equilibrium]:
        """The equilibrium at each strain. `warm_start` is a guess of the first displacement."""
        longest = LONGEST_TENSION_STEP if strains[0] > 0 else LONGEST_COMPRESSION_STEP
        state = None if warm_start is None else self._resume(strains[0], warm_start)
        if state is None:
            state, reached = self._rest(), 0.0
        else:
            yield state
            reached, strains = strains[0], strains[1:]
            if not strains:
                return
        recent = [self._point(reached, state)]
        first_modulus, step, attempts = recent[0].modulus, longest, 0
        for index, goal in enumerate(strains):
            while reached != goal:
                attempts += 1
                if attempts > _MAX_ATTEMPTS + index:
                    raise self._failure(reached)
                shortest = max(abs(reached), 1e-4) * (
                    _SHORTEST_LOCATING_STEP if self.locate else _SHORTEST_STEP
                )
                remaining = goal - reached
                count = math.ceil(abs(remaining) / step - 1e-9)
                strain = goal if count <= 1 else reached + remaining / count
                length = abs(strain - reached)
                found, deviation = self._step(recent, state, strain)
                ended = found is None or deviation > _NEAR
                if ended and length > shortest:
                    self.specimen.work.cut_backs += 1
                    step = length / 2
                    continue
                if found is None and (found := self._let_go(recent[-1], state, strain)) is None:
                    if length < shortest / 100:
                        raise self._failure(reached)
                    step = length / 4
                    continue
                point = self._point(strain, found)
                self._note_events(recent[-1], point, first_modulus, ended)
                recent = [point] if ended else [*recent[-2:], point]
                state, reached = found, strain
                if deviation < _NEAR / 3 or ended:
                    step = min(max(step, 2 * length), longest)
            yield state

    def _rest(self) -> Equilibrium:
        zero = np.zeros(self.specimen.points.size)
        if (factor := self.specimen.factorise(zero)) is None:
            raise ComputationFailed(
                "the unloaded specimen has a singular stiffness; check the mesh"
            )
        return Equilibrium(zero, zero, factor)

    def _resume(self, strain: float, guess: Floats) -> Equilibrium | None:
        """The stable state next to `guess`. Compression has many, so it always starts from rest."""
        if strain < 0:
            return None
        guess = self.specimen.gripped(guess.ravel(), strain)
        factor = self.specimen.factorise(guess)
        found = factor and settle(self.specimen, guess, factor, self.tolerance)
        if found and np.linalg.norm(found.displacement - guess) <= _NEAR / 2 * np.linalg.norm(
            guess
        ):
            return found
        return None

    def _point(self, strain: float, state: Equilibrium) -> _Point:
        specimen = self.specimen
        push = specimen.tangent_times(state.displacement, specimen.height * specimen.lift)
        rate = self.specimen.gripped(
            specimen.spread(specimen.back_substitute(state.factor, -push[specimen.free])), 1
        )
        modulus = float(push @ rate) / (specimen.width * specimen.height)
        return _Point(strain, state.displacement, rate, specimen.stress(state.forces), modulus)

    def _step(
        self, recent: list[_Point], state: Equilibrium, strain: float
    ) -> tuple[Equilibrium | None, float]:
        """The state at `strain`, and its distance from the prediction over the predicted step."""
        guess = self.specimen.gripped(_extrapolate(recent, strain), strain)
        found = settle(self.specimen, guess, state.factor, self.tolerance)
        if found is None:
            return None, math.inf
        # The largest entry, not a mean: one ligament can snap while the rest stays put.
        predicted = np.abs(guess - state.displacement).max()
        return found, float(np.abs(found.displacement - guess).max() / predicted)

    def _let_go(self, last: _Point, state: Equilibrium, strain: float) -> Equilibrium | None:
        # Near the end of a branch the rate grows without bound, so stretch evenly instead.
        specimen = self.specimen
        guess = last.displacement.copy()
        guess[1::2] += (
            (strain - last.strain)
            / (1 + last.strain)
            * (specimen.points[:, 1] - specimen.bottom + guess[1::2])
        )
        return settle(
            specimen, self.specimen.gripped(guess, strain), state.factor, self.tolerance, roam=True
        )

    def _note_events(
        self, before: _Point, after: _Point, first_modulus: float, ended: bool
    ) -> None:
        length = after.strain - before.strain
        middle = before.strain + length / 2
        if ended and (before.stress - after.stress) / length > 3 * first_modulus:
            self.snap_strains.append(middle)
        if self.critical_strain is not None:
            return
        knee = _KNEE * first_modulus
        if ended:
            self.critical_strain = middle
        elif after.strain < 0 and after.modulus < knee:
            share = (before.modulus - knee) / (before.modulus - after.modulus)
            self.critical_strain = before.strain + share * length

    def _failure(self, reached: float) -> ComputationFailed:
        return ComputationFailed(
            f"no stable equilibrium was found beyond a strain of {reached:.4g}; "
            "an element may be collapsing: refine the mesh there, or ask for less strain"
        )


def _extrapolate(points: list[_Point], strain: float) -> Floats:
    """The Hermite polynomial through the points' displacements and rates."""
    reach = strain - points[-1].strain
    # Points much closer together than the step would only magnify their own errors.
    while len(points) > 1 and abs(points[1].strain - points[0].strain) < abs(reach) / 4:
        points = points[1:]
    at = np.array([(point.strain - strain) / reach for point in points])[:, None]
    powers = np.arange(2 * len(points))
    conditions = np.vstack([at**powers, powers * at ** (powers - 1.0)])
    weights = np.linalg.inv(conditions)[0].reshape(2, -1).T
    guess = np.zeros_like(points[0].displacement)
    for point, (of_value, of_rate) in zip(points, weights, strict=True):
        guess += of_value * point.displacement + of_rate * reach * point.rate
    return guess
