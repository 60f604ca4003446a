"""A sweep's rules: who its members are, which of them are hopeless, and how they rank."""

import math
from typing import NamedTuple

from symcell.v1 import optimization_pb2 as pb
from symcell.v1 import specs, verdicts
from symcell.v1.errors import InvalidInput
from symcell.v1.result_pb2 import Step
from symcell.v1.spec_pb2 import DesignSpec

MAX_MEMBERS = 2000
FAR_BEHIND = 3.0
"""A member is kept while its miss is within this factor of the leader's."""

_FEWEST_STEPS = 8  # before this, progress says little
_WORST_MISS = 1e300
_BOUND_SCALE = 0.01  # a bound has no tolerance, so one that is broken by this much counts as one


class Standing(NamedTuple):
    """Smallest misses so far, in tolerances."""

    halfway: float  # the member's, over the first half of its steps
    own: float  # the member's
    leader: float  # any member's, within as many steps


def plan(request: pb.CreateSweepRequest) -> pb.Sweep:
    """The checked request, with its defaults filled in and each group named once."""
    names = [name.strip() for name in request.groups if name.strip()]
    groups = specs.swept_groups(request.spec, names or [specs.group_of(request.spec)], "groups")
    seeds = request.seeds if request.HasField("seeds") else 1
    specs.check_range("seeds", seeds, 1, MAX_MEMBERS // len(groups))
    spec = specs.resolve(_variant(request.spec, groups[0], request.spec.seed))
    if spec.seed + seeds > 2**32:
        raise InvalidInput("seed", f"leaves no room for {seeds} seeds below 2^32")
    return pb.Sweep(spec=spec, groups=groups, seeds=seeds, keep_all=request.keep_all)


def members(sweep: pb.Sweep) -> list[DesignSpec]:
    """Every group from the first seed, then every group from the second, and so on."""
    return [
        _variant(sweep.spec, group, sweep.spec.seed + offset)
        for offset in range(sweep.seeds)
        for group in sweep.groups
    ]


def _variant(spec: DesignSpec, group: str, seed: int) -> DesignSpec:
    variant = specs.in_group(spec, group)
    variant.seed = seed
    return variant


def miss(spec: DesignSpec, step: Step) -> float:
    """The step's largest error over its tolerance. All that meet the target are level, at 1.

    A specimen's step on its cell says little about the specimen, and counts as no measurement.
    """
    if step.on_cell:
        return math.inf
    pairs = zip(step.errors, spec.objective, strict=False)
    ratios = [error / (wanted.tolerance or _BOUND_SCALE) for error, wanted in pairs]
    return max([1.0, *(r if r < _WORST_MISS else _WORST_MISS for r in ratios)])  # NaN is worst


def is_comparison_step(steps: int, max_steps: int) -> bool:
    """Whether members are compared after this many steps: 1/16, 1/8, 1/4 and 1/2 of the budget."""
    return steps >= _FEWEST_STEPS and steps in (max_steps >> shift for shift in range(1, 5))


def hopeless(standing: Standing, steps: int, max_steps: int) -> str | None:
    """Why a member should be dropped, if it should.

    It must be far behind, and unable to get to where the leader is now even if it kept its recent
    pace to the last step. Progress slows as a rule, so this errs towards keeping it.
    """
    if math.isinf(standing.halfway):  # too few of its steps were on the specimen
        return None
    pace = (standing.halfway - standing.own) / (steps - steps // 2)
    at_best = standing.own - pace * (max_steps + 1 - steps)  # step 0 is one of `steps`
    if standing.own <= FAR_BEHIND * standing.leader or at_best <= standing.leader:
        return None
    return (
        f"after {steps} steps its error was {standing.own:.3g} times the tolerance, against the "
        f"leader's {standing.leader:.3g}, and was falling too slowly to catch up"
    )


def rank(run: pb.Run) -> tuple[int, float]:
    """A sort key, best first. Verified results come before losses on the working mesh."""
    if run.state == pb.RUN_STATE_FINISHED:
        return verdicts.rank(run.result, run.spec)
    tier = 3 if run.state == pb.RUN_STATE_FAILED else 2
    return tier, run.best_loss if run.HasField("best_loss") else math.inf
