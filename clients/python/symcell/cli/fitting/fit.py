"""Least squares on the nominal stress of a uniaxial test, and how far to trust the answer."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from symcell.cli.fitting.homogeneous import MODES, Loaded, load
from symcell.client.messages import as_message
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.spec_pb2 import Material
from symcell.v1.specs import MODEL_KEYS, resolve_material

_LEAST_SCATTER = 0.005
"""Of the peak. No test is better than this, however smooth its file."""
_LEAST_REACH = 0.5
"""Ligaments reach such a strain even where the specimen's is small."""
_CLOSE, _POOR = 0.002, 0.03
_SWELLING = 0.15
_DIGITS = 6


def fitted_keys(model: str) -> list[str]:
    """A uniaxial curve says next to nothing about Poisson's ratio, so that is given."""
    return [key for key in MODEL_KEYS[model] if key != "poisson"]


@dataclass(frozen=True, eq=False)
class Fit:
    """One model's constants, in MPa, beside the curve that they were fitted to."""

    model: str
    constants: dict[str, float]
    poisson: float
    strain: Floats
    measured: Floats

    def table(self, plane: str | None = None) -> dict[str, float | str]:
        """The keys of [material]."""
        words = {"model": self.model} | ({"plane": plane} if plane else {})
        return {**words, **self.constants, "poisson": self.poisson}

    def stress(self, strain: Floats) -> Floats:
        """Nominal, in MPa, under uniaxial stress."""
        return self._load(strain, "uniaxial").stress

    @property
    def rms_error(self) -> float:
        """As a fraction of the curve's peak."""
        return float(np.sqrt(np.mean(self._residuals**2)))

    @property
    def max_error(self) -> float:
        return float(np.abs(self._residuals).max())

    @cached_property
    def standard_errors(self) -> dict[str, float]:
        """Of each constant, in MPa."""
        spare = max(len(self.strain) - len(self.constants), 1)
        scatter = max(np.sqrt((self._residuals**2).sum() / spare), _LEAST_SCATTER) * self._peak
        slopes = self._slopes(self.strain)
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        # A combination that the curve does not feel at all gets a huge error, but a finite one.
        spread = np.linalg.norm(directions.T / sizes.clip(min=1e-12 * sizes[0]), axis=1)
        return dict(zip(self.constants, (scatter * spread).tolist(), strict=True))

    @cached_property
    def instabilities(self) -> dict[str, float]:
        """The strain at which each test first fails Drucker's condition, within the reach."""
        found = {}
        tests = [(mode, "tension", 1) for mode in MODES] + [("uniaxial", "compression", -1)]
        for mode, name, sign in tests:
            strain = np.expm1(sign * self._reach * np.linspace(0, 1, 64))
            if (lost := ~(self._load(strain, mode).least_stiffness > 0)).any():
                found[f"{mode} {name}"] = float(strain[lost.argmax()])
        return found

    @cached_property
    def ill_determined(self) -> list[str]:
        """The constants that are uncertain by a quarter, where that moves a stress by a tenth."""
        far = np.expm1([self._reach])
        moves = [self._slopes(far, mode)[0] / self._load(far, mode).stress for mode in MODES]
        shares = np.abs(moves).max(axis=0)  # NaN if a test has no equilibrium there
        pairs = zip(self.standard_errors.items(), shares, strict=True)
        return [
            key
            for (key, error), share in pairs
            if error > abs(self.constants[key]) / 4 and not error * share < 0.1
        ]

    def warnings(self) -> Iterator[str]:
        """A sentence for each reason for doubt."""
        if self.instabilities:
            where = ", ".join(f"{test} from {at:.2g}" for test, at in self.instabilities.items())
            yield (
                f"these constants are unstable at strains in {where}. A solve that strains the "
                "solid so far may fail, or buckle falsely; try another model."
            )
        if self.ill_determined:
            keys = (f"{key} (± {self.standard_errors[key]:.2g})" for key in self.ill_determined)
            yield (
                f"the curve leaves {', '.join(keys)} ill-determined. Test to a larger strain, "
                "or choose a model with fewer constants."
            )
        change = float(self._load(self.strain, "uniaxial").volume[-1]) - 1
        if abs(change) > _SWELLING:
            yield (
                f"with poisson = {self.poisson:g}, this solid's volume changes by {change:+.0%} "
                "along the curve. For solid rubber, give --poisson 0.49 or more."
            )
        if self.rms_error > _POOR:
            yield (
                f"the fit misses the curve by {self.rms_error:.1%} of its peak. Check the file for "
                "slack at the start, try another model, or fit less of it with --max-strain."
            )

    @property
    def _peak(self) -> float:
        return float(np.abs(self.measured).max())

    @property
    def _reach(self) -> float:
        """The logarithmic strain up to which the constants are judged."""
        return float(max(np.abs(np.log1p(self.strain)).max(), np.log1p(_LEAST_REACH)))

    @cached_property
    def _residuals(self) -> Floats:
        return (self.stress(self.strain) - self.measured) / self._peak

    def _load(self, strain: Floats, mode: str, **changed: float) -> Loaded:
        values = self.constants | changed | {"poisson": self.poisson}
        ordered = np.array([values[key] for key in MODEL_KEYS[self.model]])
        return load(self.model, ordered, strain, mode)

    def _slopes(self, strain: Floats, mode: str = "uniaxial") -> Floats:
        """The stress's derivative by each constant, [strains, constants]."""
        step = 1e-6 * abs(next(iter(self.constants.values())) or self._peak)
        moved = [
            self._load(strain, mode, **{key: value + step}).stress
            for key, value in self.constants.items()
        ]
        return np.nan_to_num((np.array(moved) - self._load(strain, mode).stress).T / step)


def fit(model: str, strain: Floats, stress: Floats, poisson: float) -> Fit:
    """The best constants that a spec accepts, rounded as they will be printed."""
    keys = fitted_keys(model)
    if len(strain) < len(keys):
        raise InvalidInput(
            "--model", f"{model} has {len(keys)} constants, and the curve {len(strain)} points"
        )

    def trial(values: Floats) -> Fit:
        return Fit(model, dict(zip(keys, values.tolist(), strict=True)), poisson, strain, stress)

    def residuals(scaled: Floats) -> Floats:
        candidate = trial(scale * scaled)
        try:
            resolve_material(as_message(Material, candidate.table()))
        except InvalidInput:
            return np.full(len(strain), np.nan)  # the optimiser then takes a shorter step
        return (candidate.stress(strain) - stress) / np.abs(stress).max()

    # Stress is proportional to the constants, so the first alone has a closed form.
    start = np.eye(len(keys))[0]
    unit = trial(start).stress(strain)
    scale = float(unit @ stress / (unit @ unit))
    failure = ComputationFailed(f"no {model} solid with poisson = {poisson:g} follows this curve")
    if not np.isfinite(residuals(start)).all():
        raise failure
    try:
        solved = least_squares(residuals, start, x_scale="jac", gtol=1e-12)
    except ValueError:  # a difference quotient reached constants that are not a solid's
        raise failure from None
    rounded = np.array([float(f"{value:.{_DIGITS}g}") for value in scale * solved.x])
    if not solved.success or not np.isfinite(residuals(rounded / scale)).all():
        raise failure
    return trial(rounded)


def best(fits: list[Fit]) -> Fit:
    """A model with more constants must halve the error. Doubtful ones are a last resort."""
    sound = [one for one in fits if not one.instabilities and not one.ill_determined]
    chosen, *others = sorted(sound or fits, key=lambda one: len(one.constants))
    for other in others:
        if chosen.rms_error > max(_CLOSE, 2 * other.rms_error):
            chosen = other
    return chosen
