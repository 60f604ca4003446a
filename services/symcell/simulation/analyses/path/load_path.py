"""Follows the stable branch from rest through the strains asked for.

The solver picks its own load steps, so the branch does not depend on how many increments are
asked for. A step counts only if it ends stable and near its prediction. Otherwise it is halved.
When even the shortest step fails, the branch has ended, and the specimen is let go to the nearest
minimum of its energy: it buckles or snaps. A step in which contact stiffens the body may stray from
its prediction, and stays on its branch all the same.

In tension one step may pass several increments. They are then solved from an interpolated guess,
with the factors of the step's two ends.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.numerics.sharing import share
from symcell.simulation.analyses.path.body import Body, Work
from symcell.simulation.analyses.path.equilibrium import Equilibrium, minimise
from symcell.simulation.analyses.path.load_step import solve_step
from symcell.simulation.analyses.path.prediction import PathPoint, point_of, predict
from symcell.v1.errors import ComputationFailed

_LONGEST_TENSION_STEP, _LONGEST_COMPRESSION_STEP = 0.05, 0.0125
_MAX_CORRECTION = 0.3
"""The largest correction that stays on a branch, as a fraction of the predicted step."""
_BUCKLED_STIFFNESS = 0.5
"""The share of its first stiffness at which a specimen that bends gradually counts as buckled."""
_SHORTEST_STEP, _SHORTEST_NARROWING_STEP, _SHORTEST_LOCATING_STEP = 0.07, 0.01, 0.001
"""The shortest load steps, as fractions of the strain reached."""
_MAX_ATTEMPTS = 2000
_MAX_PASSED = 9
_MAX_BISECTIONS = 30


class Step(NamedTuple):
    """Where a load step ended."""

    strain: float
    state: Equilibrium
    modulus: float  # the slope of the stress by the strain, in MPa
    jumped: bool  # whether it left its branch


@dataclass
class LoadPath:
    """One loading of a body. Its events are filled in as `follow` goes."""

    body: Body
    tolerance: float = 1e-7
    locate: bool = False
    """Narrow the end of a branch down to 0.1% of its strain, not 7%."""
    own_factors: bool = False
    """Stop at every increment, so that each has the factor that its adjoint needs."""
    monitors: Sequence[Callable[[Step], None]] = ()
    """Each is shown the first state and every load step."""
    narrow: bool = False
    """Narrow the end of a branch down to 1%."""
    critical_strain: float | None = None
    snap_strains: list[float] = field(default_factory=list)
    contact_strain: float | None = None
    """Where walls first touch."""
    curve: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, 0.0)])
    """The strain and the stress at every load step."""

    def follow(
        self, strains: Sequence[float], warm_start: Floats | None = None
    ) -> Iterator[Equilibrium]:
        """The equilibrium at each strain. `warm_start` is a guess of the first displacement."""
        state = None if warm_start is None else self._resume(strains[0], warm_start)
        if state is None:
            yield from self.onward(0.0, self._rest(), strains)
        else:
            if self.body.contact and self.body.contact.presses(state.displacement):
                self.contact_strain = strains[0]
            yield state
            yield from self.onward(strains[0], state, strains[1:])

    def onward(
        self, reached: float, state: Equilibrium, strains: Sequence[float]
    ) -> Iterator[Equilibrium]:
        """The equilibrium at each strain, from `state` at the strain `reached`."""
        if not (goals := list(strains)):
            return
        tension, longest = self.body.loading.pulls(goals[0]), longest_step(self.body, goals[0])
        least = _SHORTEST_NARROWING_STEP if self.narrow else _SHORTEST_STEP
        least = _SHORTEST_LOCATING_STEP if self.locate else least
        recent = [point_of(self.body, reached, state)]
        first_modulus, step = recent[0].modulus, longest
        for monitor in self.monitors:
            monitor(Step(reached, state, first_modulus, False))
        for _ in range(_MAX_ATTEMPTS + len(goals)):
            strain, passed = _next_strain(reached, step, goals, tension and not self.own_factors)
            length = abs(strain - reached)
            shortest = least * max(abs(reached), 1e-4)
            guess = self.body.loading.supported(predict(recent, strain), strain)
            touching = self.body.at(state.displacement).touching
            may_buckle = touching and length <= shortest and not passed
            found = solve_step(self.body, state, guess, self.tolerance, may_buckle=may_buckle)
            if found is None and length <= shortest and not passed:
                found = self._jump(recent[-1], state, strain)
                if found is None:
                    self._check_round_off(state, guess, reached)
            deviation = _deviation(state, guess, found)
            ended = deviation > _MAX_CORRECTION and not self._stiffened(recent[-1], strain, found)
            between = None
            if found is not None and not (ended and (length > shortest or passed)):
                point = point_of(self.body, strain, found)
                between = self._fill([*recent[-2:], point], (state, found), passed)
            if found is None or between is None:
                if length < shortest / 100:
                    break
                self.body.work.cut_backs += 1
                step = length / 2
                continue
            yield from between
            del goals[: len(passed)]
            self._note_events(recent[-1], point, first_modulus, ended)
            recent = [point] if ended or touching else [*recent[-2:], point]
            state, reached = found, strain
            for monitor in self.monitors:
                monitor(Step(strain, state, point.modulus, ended))
            if deviation < _MAX_CORRECTION / 3 or ended:
                step = min(max(step, 2 * length), longest)
            if strain == goals[0]:
                yield state
                del goals[0]
                if not goals:
                    return
        self._check_round_off(state, guess, reached)
        raise ComputationFailed(
            f"no stable equilibrium was found beyond a strain of {reached:.4g}; "
            "an element may be collapsing: refine the mesh there, or ask for less strain"
        )

    def _check_round_off(self, state: Equilibrium, guess: Floats, reached: float) -> None:
        """Fail if a step has a stable end, but round-off keeps its forces from the tolerance."""
        # The forces that a change in the displacement's last digits causes, over the reactions.
        jitter = np.spacing(guess) * np.cos(np.arange(len(guess)) ** 2.0)
        noise = float(np.linalg.norm(self.body.tangent_times(guess, jitter)))
        noise /= max(float(np.linalg.norm(self.body.evaluate(guess).forces)), 1e-300)
        if not self.tolerance < 10 * noise < math.inf:
            return
        enough = 10.0 ** math.ceil(math.log10(10 * noise))
        if solve_step(self.body, state, guess, enough):
            raise ComputationFailed(
                f"round-off keeps the forces from balancing to a tolerance of {self.tolerance:g} "
                f"beyond a strain of {reached:.4g}; ask for a tolerance of {enough:g}, or use a "
                "coarser mesh or a more compressible material"
            )

    def _rest(self) -> Equilibrium:
        zero = np.zeros(self.body.dofs)
        if (factor := self.body.factorise(zero)) is None:
            raise ComputationFailed("the unloaded specimen has no stiffness; check the mesh")
        return Equilibrium(zero, zero, factor)

    def _resume(self, strain: float, guess: Floats) -> Equilibrium | None:
        """The stable state next to `guess`. Compression has many, so it always starts from rest."""
        if not self.body.loading.pulls(strain):
            return None
        guess = self.body.loading.supported(guess.ravel(), strain)
        # A guess from another shape is full of false stress, which would spoil a true tangent.
        if (factor := self.body.factorise(guess, stressed=False)) is None:
            return None
        zero = np.zeros_like(guess)
        found = solve_step(self.body, Equilibrium(zero, zero, factor), guess, self.tolerance)
        near = _MAX_CORRECTION / 2 * np.linalg.norm(guess)
        return found if found and np.linalg.norm(found.displacement - guess) <= near else None

    def _stiffened(self, last: PathPoint, strain: float, found: Equilibrium | None) -> bool:
        if found is None or not self.body.at(found.displacement).touching:
            return False
        secant = (self.body.loading.stress(found.forces) - last.stress) / (strain - last.strain)
        return secant > last.modulus - 0.05 * abs(last.modulus)

    def _fill(
        self, points: list[PathPoint], ends: tuple[Equilibrium, Equilibrium], strains: list[float]
    ) -> list[Equilibrium] | None:
        """The states between the last two points, each predicted from all that are known."""
        states: list[Equilibrium] = []
        known: dict[float, Floats] = {}
        body, middle = self.body, (points[-2].strain + points[-1].strain) / 2
        origins = {strain: ends[abs(strain) > abs(middle)] for strain in strains}
        balanced = self._side_by_side(points, origins) if body.incompressible else {}
        for strain, origin in origins.items():
            if (guess := balanced.get(strain)) is None:
                guess = body.loading.supported(predict(points, strain, known), strain)
            if (
                found := solve_step(body, origin, guess, self.tolerance, check_stability=False)
            ) is None:
                return None
            states.append(found)
            known = {**dict(list(known.items())[-2:]), strain: found.displacement}
        return states

    def _side_by_side(
        self, points: list[PathPoint], origins: dict[float, Equilibrium]
    ) -> dict[float, Floats | None]:
        """Their displacements without contact. In a solid that keeps its volume, each takes a
        factor of its own, and none helps to predict the next."""

        def balance(body: Body, strain: float) -> Floats | None:
            guess = body.loading.supported(predict(points, strain), strain)
            found = minimise(
                body, origins[strain].compliance, guess, self.tolerance, check_stability=False
            )
            return found.displacement if found else None

        bodies = [replace(self.body, work=Work(), contact=None) for _ in origins]
        balanced = share(balance, zip(bodies, origins, strict=True))
        for body in bodies:
            self.body.work.add(body.work)
        return dict(zip(origins, balanced, strict=True))

    def _jump(self, last: PathPoint, state: Equilibrium, strain: float) -> Equilibrium | None:
        # Near the end of a branch the rate grows without bound, so stretch evenly instead.
        guess = self.body.loading.strained_uniformly(last.displacement, last.strain, strain)
        return solve_step(self.body, state, guess, self.tolerance, may_buckle=True)

    def _note_events(
        self, before: PathPoint, after: PathPoint, modulus: float, ended: bool
    ) -> None:
        """Record contact, buckling and snap-through in a step. `modulus` is the body's at rest."""
        length = after.strain - before.strain
        middle = before.strain + length / 2
        self.curve.append((after.strain, after.stress))
        contact = self.body.contact
        if contact and self.contact_strain is None and contact.presses(after.displacement):
            straight = length * before.rates[0]
            part = 0.5 if ended else contact.first_touch(before.displacement, straight)
            self.contact_strain = before.strain + part * length
        # A dense body is far stiffer than it was at rest, and its walls slip in many small jumps.
        dense = before.stress / before.strain if self.contact_strain and before.strain else 0
        if ended and (before.stress - after.stress) / length > 3 * max(modulus, dense):
            self.snap_strains.append(middle)
        if self.critical_strain is not None:
            return
        if ended:
            self.critical_strain = middle
        elif (
            not self.body.loading.pulls(after.strain)
            and after.modulus < _BUCKLED_STIFFNESS * modulus
        ):
            part = (before.modulus - _BUCKLED_STIFFNESS * modulus) / (
                before.modulus - after.modulus
            )
            self.critical_strain = before.strain + part * length


def bracket(
    body: Body,
    tolerance: float,
    ends: tuple[Step, Step],
    stable: Callable[[Step], bool],
    width: float,
) -> tuple[Step, Step]:
    """Bisect between a stable and an unstable state, down to `width` of their strain."""
    before, after = ends
    for _ in range(_MAX_BISECTIONS):
        if abs(after.strain - before.strain) <= width * abs(after.strain):
            break
        strain = (before.strain + after.strain) / 2
        (state,) = LoadPath(body, tolerance).onward(before.strain, before.state, [strain])
        middle = before._replace(strain=strain, state=state)
        before, after = (middle, after) if stable(middle) else (before, middle)
    return before, after


def longest_step(body: Body, strain: float) -> float:
    """The longest load step on the way to `strain`."""
    return _LONGEST_TENSION_STEP if body.loading.pulls(strain) else _LONGEST_COMPRESSION_STEP


def _deviation(start: Equilibrium, guess: Floats, found: Equilibrium | None) -> float:
    """The correction over the predicted step, at their largest: one ligament can snap alone."""
    if found is None:
        return math.inf
    return float(
        np.abs(found.displacement - guess).max() / np.abs(guess - start.displacement).max()
    )


def _next_strain(
    reached: float, step: float, goals: list[float], may_pass: bool
) -> tuple[float, list[float]]:
    """Where a step of at most `step` goes, and the goals that it passes on its way."""
    ahead = goals[: _MAX_PASSED + 1 if may_pass else 1]
    within = [goal for goal in ahead if abs(goal - reached) <= step * (1 + 1e-9)]
    if within:
        return within[-1], within[:-1]
    remaining = goals[0] - reached
    return reached + remaining / math.ceil(abs(remaining) / step - 1e-9), []
