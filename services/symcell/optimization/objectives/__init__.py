"""One class for each kind of objective. `symcell.v1.specs.KINDS` has each kind's keys."""

from symcell.optimization.objectives.base import Objective
from symcell.optimization.objectives.poisson import PoissonRatio
from symcell.optimization.objectives.stiffness import Isotropy, Stiffness
from symcell.optimization.objectives.stress_curve import StressCurve

KINDS: dict[str, type[Objective]] = {
    "poisson": PoissonRatio,
    "stress_curve": StressCurve,
    "stiffness": Stiffness,
    "isotropy": Isotropy,
}
