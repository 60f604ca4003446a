"""Where a material's own stress falls as it is strained, which no mesh can mend."""

import numpy as np

from symcell.v1.spec_pb2 import Material

_CONCENTRATION = 5
"""Ligaments and notches may strain this many times as much as the part."""


def unstable_stretch(material: Material, strain: float) -> float | None:
    """The uniaxial stretch nearest 1 at which a resolved material's nominal stress stops growing.

    None if there is none that a part at this strain is likely to reach. At constant volume,
    P = 2 (λ − λ⁻²) (∂W/∂I₁ + ∂W/∂I₂ / λ).
    """
    if material.model == "neo_hookean":
        return None
    logs = np.linspace(0, np.log1p(_CONCENTRATION * abs(strain)), 400)
    stretch = np.exp(np.outer([1, -1], logs))
    i1 = stretch**2 + 2 / stretch - 3
    by_i1 = material.c10_mpa + 2 * material.c20_mpa * i1 + 3 * material.c30_mpa * i1**2
    stress = 2 * (stretch - stretch**-2) * (by_i1 + material.c01_mpa / stretch)
    steps, sides = np.nonzero((np.diff(stress) * np.diff(stretch) < 0).T)
    return float(stretch[sides[0], steps[0]]) if steps.size else None
