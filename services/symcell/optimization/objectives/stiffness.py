"""How far a stiffness C is from a target T, or from its own isotropic mean M, in every direction.

The misfit is log(T^(−1/2) C T^(−1/2)), and the anisotropy is M^(−1/2) C M^(−1/2) − I, both in an
orthonormal basis of strains. Their eigenvalues give the most that any strain's energy differs from
T's or M's, so a soft direction counts as much as a stiff one. Stiffnesses are flat, by rows.
"""

from collections.abc import Sequence

import numpy as np

from symcell.numerics import voigt
from symcell.numerics.arrays import Floats


def residuals(stiffness: Floats, target: Sequence[float]) -> Floats:
    """The upper triangle of the misfit, or with no target that of the anisotropy."""
    if not target:
        return voigt.upper(_anisotropy(stiffness))
    values, vectors, _ = _relative(stiffness, target)
    return voigt.upper(vectors * np.log(values) @ vectors.T)


def vjp(stiffness: Floats, target: Sequence[float], cotangent: Floats) -> Floats:
    """By complex steps, or for the matrix logarithm by the formula of Daleckii and Krein."""
    if not target:
        step = 1e-30 * np.abs(stiffness).max()
        probes = stiffness + 1j * step * np.eye(len(stiffness))
        return np.array([voigt.upper(_anisotropy(one)).imag @ cotangent for one in probes]) / step
    values, vectors, scaling = _relative(stiffness, target)
    apart = values[:, None] / values - 1
    slopes = np.divide(np.log1p(apart), apart, out=np.ones_like(apart), where=apart != 0) / values
    by_misfit = voigt.square(cotangent) * (1 + np.eye(len(values))) / 2
    turn = scaling.T @ vectors
    return (turn @ (slopes * (vectors.T @ by_misfit @ vectors)) @ turn.T).ravel()


def error(upper: Floats, target: Sequence[float]) -> float:
    """The most that any strain's energy is off, as a fraction, from `residuals`."""
    values = np.linalg.eigvalsh(voigt.square(upper))
    return float(np.abs(np.expm1(values) if target else values).max())


def _relative(stiffness: Floats, target: Sequence[float]) -> tuple[Floats, Floats, Floats]:
    """The eigenvalues and eigenvectors of R C Rᵀ, and the R for which R T Rᵀ = I."""
    wanted = voigt.square(target)
    lengths = _lengths(len(wanted))
    values, vectors = np.linalg.eigh(wanted * np.outer(lengths, lengths))
    scaling = vectors / np.sqrt(values) @ vectors.T * lengths
    values, vectors = np.linalg.eigh(scaling @ voigt.square(stiffness) @ scaling.T)
    return values, vectors, scaling


def _anisotropy(stiffness: np.ndarray) -> np.ndarray:
    matrix = voigt.square(stiffness)
    (bulk, shear), size = voigt.moduli(matrix), len(matrix)
    dimension, lengths = 2 if size == 3 else 3, _lengths(size)
    swelling = np.outer(lengths == 1, lengths == 1) / dimension
    root = swelling / np.sqrt(dimension * bulk) + (np.eye(size) - swelling) / np.sqrt(2 * shear)
    return root @ (matrix * np.outer(lengths, lengths)) @ root - np.eye(size)


def _lengths(size: int) -> Floats:
    """The factors that take engineering strains to an orthonormal basis."""
    return np.where(np.arange(size) < (2 if size == 3 else 3), 1, np.sqrt(2))
