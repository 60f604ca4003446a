"""Where a material's own stress falls as it is strained, which no mesh can mend."""

import numpy as np

_CONCENTRATION = 5
"""Ligaments and notches may strain this many times as much as the part."""


def unstable_stretch(
    strain: float, c10: float, c01: float = 0, c20: float = 0, c30: float = 0
) -> float | None:
    """The uniaxial stretch nearest 1 at which the nominal stress stops growing.

    None if there is none that a part at this strain is likely to reach. The constants are those
    of a Mooney-Rivlin or a Yeoh solid, in MPa. At constant volume,
    P = 2 (λ − λ⁻²) (∂W/∂I₁ + ∂W/∂I₂ / λ).
    """
    logs = np.linspace(0, np.log1p(_CONCENTRATION * abs(strain)), 400)
    stretch = np.exp(np.outer([1, -1], logs))
    i1 = stretch**2 + 2 / stretch - 3
    by_i1 = c10 + 2 * c20 * i1 + 3 * c30 * i1**2
    stress = 2 * (stretch - stretch**-2) * (by_i1 + c01 / stretch)
    steps, sides = np.nonzero((np.diff(stress) * np.diff(stretch) < 0).T)
    return float(stretch[sides[0], steps[0]]) if steps.size else None
