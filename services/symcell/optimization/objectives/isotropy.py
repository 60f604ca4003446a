"""How far a stiffness C is from its isotropic mean M.

The anisotropy is M^(−1/2) C M^(−1/2) − I, in an orthonormal basis of strains. Its largest
eigenvalue in size is the most that any strain's energy differs from M's, as a fraction of it.
"""

import numpy as np

from symcell.numerics import voigt
from symcell.numerics.arrays import Floats

RESPONSE = "anisotropy"


def anisotropy(stiffness: np.ndarray) -> np.ndarray:
    """Both are flat, by rows."""
    matrix = voigt.square(stiffness)
    (bulk, shear), size = voigt.moduli(matrix), len(matrix)
    dimension = 2 if size == 3 else 3
    normal = np.arange(size) < dimension
    swelling, lengths = np.outer(normal, normal) / dimension, np.where(normal, 1, np.sqrt(2))
    root = swelling / np.sqrt(dimension * bulk) + (np.eye(size) - swelling) / np.sqrt(2 * shear)
    return (root @ (matrix * np.outer(lengths, lengths)) @ root - np.eye(size)).ravel()


def vjp(stiffness: Floats, cotangent: Floats) -> Floats:
    """By complex steps."""
    step = 1e-30 * np.abs(stiffness).max()
    probes = stiffness + 1j * step * np.eye(len(stiffness))
    return np.array([anisotropy(probe).imag @ cotangent for probe in probes]) / step


def size(upper: Floats) -> float:
    """Of an anisotropy, from its upper triangle."""
    return float(np.abs(np.linalg.eigvalsh(voigt.square(upper))).max())
