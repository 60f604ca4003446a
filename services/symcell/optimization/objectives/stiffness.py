"""A cell's small-strain stiffness C: near a target T, or near its own isotropic mean M.

The misfit is log(T^(−1/2) C T^(−1/2)), and the anisotropy is M^(−1/2) C M^(−1/2) − I, both in an
orthonormal basis of strains. Their eigenvalues give the most that any strain's energy differs from
T's or M's, so a soft direction counts as much as a stiff one. The residuals are the upper triangle.
"""

from collections.abc import Callable, Iterator

import numpy as np

from symcell.numerics import voigt
from symcell.numerics.arrays import Floats
from symcell.optimization.objectives import base
from symcell.optimization.objectives.base import (
    Experiment,
    Figure,
    Objective,
    Reference,
    Responses,
)

_NOISE = 1e-3  # a residual that symmetry holds at 0 is smaller than this on any mesh


class _SmallStrain(Objective):
    responses = ("stiffness",)

    @property
    def experiment(self) -> Experiment:
        return Experiment()

    def _basis(self, residuals: Floats, every: bool) -> Floats:
        """Symmetry holds some entries at 0 and makes others equal, which saves their gradients."""
        count = residuals.shape[1]
        alike = np.isclose(residuals[0, :, None], residuals[0], 1e-9, 0)
        wanted = np.abs(self.keys.stiffness or [0])
        kept = (wanted > 1e-9 * wanted.max()) | (np.abs(residuals).max(0) > _NOISE)
        return (alike / np.sqrt(alike.sum(1)))[kept & (alike.argmax(1) == np.arange(count))]

    def distance(self, reference: Reference) -> float:
        """A pattern with more symmetry counts as nearer, since it has fewer entries to match."""
        misfit = np.linalg.norm(self.residuals({"stiffness": reference.stiffness.ravel()}))
        return float(misfit / np.sqrt(reference.mobility * reference.symmetries))

    @property
    def reported(self) -> dict[str, str]:
        return {"stiffness": "stiffness"}


class Stiffness(_SmallStrain):
    def residuals(self, found: Responses) -> Floats:
        values, vectors, _ = self._relative(found["stiffness"])
        return voigt.upper(vectors * np.log(values) @ vectors.T)[None]

    def vjp(self, found: Responses, by_residuals: Floats) -> Iterator[tuple[str, Floats]]:
        """The matrix logarithm's derivative, by the formula of Daleckii and Krein."""
        values, vectors, scaling = self._relative(found["stiffness"])
        apart = values[:, None] / values - 1
        slopes = np.divide(np.log1p(apart), apart, out=np.ones_like(apart), where=apart != 0)
        by_misfit = voigt.square(by_residuals[0]) * (1 + np.eye(len(values))) / 2
        turn, rotated = scaling.T @ vectors, vectors.T @ by_misfit @ vectors
        yield "stiffness", (turn @ (slopes / values * rotated) @ turn.T).ravel()

    def error(self, residuals: Floats) -> float:
        return float(np.abs(np.expm1(_eigenvalues(residuals))).max())

    def figure(self, found: Responses, error: float) -> Figure:
        return base.in_percent("Stiffness error", error, "in the worst direction", self.tolerance)

    def beyond(self, solid: Callable[[], Responses], fraction: float) -> Iterator[str]:
        own, asked = voigt.square(solid()["stiffness"]), voigt.square(self.keys.stiffness)
        least, dimension = 1 - self.tolerance, 2 if len(asked) == 3 else 3
        bounds = hashin_shtrikman(*voigt.moduli(own), fraction, dimension)
        what, names = f"any pattern of {fraction:.0%} solid", ("bulk", "mean shear")
        for name, value, bound in zip(names, voigt.moduli(asked), bounds, strict=True):
            if least * value > bound:
                yield (
                    f"{what}: its {name} modulus is {value:.3g} MPa, and the Hashin-Shtrikman "
                    f"bound is {bound:.3g}"
                )
        young, most = (voigt.young(one, voigt.directions(dimension)) for one in (asked, own))
        if least * young.max() > fraction * most[0]:
            yield (
                f"{what}: its Young's modulus reaches {young.max():.3g} MPa, and the Voigt bound, "
                f"which is that of straight struts, is {fraction * most[0]:.3g}"
            )

    def admits(self, symmetry: Floats) -> bool:
        nearest = voigt.averaged(voigt.square(self.keys.stiffness), symmetry)
        return self.error(self.residuals({"stiffness": nearest.ravel()})) <= self.tolerance

    def _relative(self, stiffness: Floats) -> tuple[Floats, Floats, Floats]:
        """The eigenvalues and eigenvectors of R C Rᵀ, and the R for which R T Rᵀ = I."""
        wanted = voigt.square(self.keys.stiffness)
        lengths = _lengths(len(wanted))
        values, vectors = np.linalg.eigh(wanted * np.outer(lengths, lengths))
        scaling = vectors / np.sqrt(values) @ vectors.T * lengths
        values, vectors = np.linalg.eigh(scaling @ voigt.square(stiffness) @ scaling.T)
        return values, vectors, scaling


class Isotropy(_SmallStrain):
    def residuals(self, found: Responses) -> Floats:
        matrix = voigt.square(found["stiffness"])
        (bulk, shear), size = voigt.moduli(matrix), len(matrix)
        dimension, lengths = 2 if size == 3 else 3, _lengths(size)
        normal = np.arange(size) < dimension
        swelling = np.outer(normal, normal) / dimension
        root = swelling / np.sqrt(dimension * bulk) + (np.eye(size) - swelling) / np.sqrt(2 * shear)
        return voigt.upper(root @ (matrix * np.outer(lengths, lengths)) @ root - np.eye(size))[None]

    def as_met(self, reference: Reference) -> Reference:
        """The isotropic solid between the mean stiffness and the mean compliance, after Hill."""
        stiffness, size = reference.stiffness, len(reference.stiffness)
        dimension, lengths = 2 if size == 3 else 3, np.outer(_lengths(size), _lengths(size))
        swelling = np.outer(*[np.arange(size) < dimension] * 2) / dimension
        mean = np.zeros((size, size))
        for part in swelling, np.eye(size) - swelling:
            stiff, soft = (
                np.trace(part @ one) / np.trace(part)
                for one in (stiffness * lengths, np.linalg.inv(stiffness * lengths))
            )
            mean += part * np.sqrt(stiff / soft)
        return reference._replace(stiffness=mean / lengths)

    def error(self, residuals: Floats) -> float:
        return float(np.abs(_eigenvalues(residuals)).max())

    def figure(self, found: Responses, error: float) -> Figure:
        return base.in_percent("Anisotropy", error, "of any strain's energy", self.tolerance)


def hashin_shtrikman(
    bulk: float, shear: float, fraction: float, dimension: int = 2
) -> tuple[float, float]:
    """The greatest bulk and shear moduli of a pattern, from the solid's own."""
    void, product = 1 - fraction, fraction * bulk * shear
    if dimension == 3:
        softening = 6 * void * (bulk + 2 * shear) / (9 * bulk + 8 * shear)
        return product / (0.75 * void * bulk + shear), fraction * shear / (1 + softening)
    return product / (void * bulk + shear), product / (void * (bulk + 2 * shear) + bulk)


def _eigenvalues(residuals: Floats) -> Floats:
    return np.array([np.linalg.eigvalsh(voigt.square(part)) for part in residuals])


def _lengths(size: int) -> Floats:
    """The factors that take engineering strains to an orthonormal basis."""
    return np.where(np.arange(size) < (2 if size == 3 else 3), 1, np.sqrt(2))
