"""One class for each kind of objective. `symcell.v1.specs.KINDS` has each kind's keys."""

from symcell.optimization.objectives import absorption, curves, edges, moduli, stiffness, whole_part
from symcell.optimization.objectives.base import Objective
from symcell.optimization.objectives.poisson import PoissonRatio

KINDS: dict[str, type[Objective]] = {
    "poisson": PoissonRatio,
    "modulus": moduli.SecantModulus,
    "shear_modulus": moduli.ShearModulus,
    "energy": absorption.Energy,
    "drop": absorption.Drop,
    "isolator": absorption.Isolator,
    "mass": whole_part.Mass,
    "solid_fraction": whole_part.SolidFraction,
    "peak_stretch": whole_part.PeakStretch,
    "peak_stress": whole_part.PeakStress,
    "stress_curve": curves.StressCurve,
    "force_curve": curves.ForceCurve,
    "displacement": edges.Displacement,
    "profile": edges.Profile,
    "stiffness": stiffness.Stiffness,
    "isotropy": stiffness.Isotropy,
}
