"""Least squares on the nominal stress of one or several tests, and how far to trust the answer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from symcell.cli.fitting.homogeneous import MODES, Loaded, load
from symcell.cli.fitting.measurements import Comparison, Measurement, disagreement
from symcell.client.messages import as_message
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.spec_pb2 import Material
from symcell.v1.specs import MODEL_KEYS, resolve_material

_LEAST_SCATTER = 0.005
"""The least noise assumed, as a fraction of the peak stress, however smooth a test's file."""
_LEAST_REACH = 0.5
"""Constants are judged up to at least this strain, which ligaments reach in any specimen."""
_CLOSE, _POOR = 0.002, 0.03
_SWELLING = 0.15
_DIGITS = 6


@dataclass(frozen=True, eq=False)
class Fit:
    """One model's constants, in MPa, beside the tests that they were fitted to."""

    model: str
    constants: dict[str, float]
    poisson: float
    measurements: Sequence[Measurement]

    def table(self, plane: str | None = None) -> dict[str, float | str]:
        """The keys of [material]."""
        words = {"model": self.model} | ({"plane": plane} if plane else {})
        return {**words, **self.constants, "poisson": self.poisson}

    def stress(self, strain: Floats, test: str) -> Floats:
        """The model's nominal stress, in MPa, at these strains in a `test` from MODES."""
        return self._load(strain, test).stress

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """The model beside each measurement."""
        return [Comparison(one, self.stress(one.strain, one.test)) for one in self.measurements]

    @property
    def residuals(self) -> Floats:
        """The stress residual at every point, weighted so that each test counts the same."""
        return np.concatenate([one.misses for one in self.comparisons]) * self._weights

    @property
    def rms_error(self) -> float:
        """The RMS residual over all tests, each as a fraction of its own peak stress."""
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def max_error(self) -> float:
        return max(one.max_error for one in self.comparisons)

    @cached_property
    def standard_errors(self) -> dict[str, float]:
        """The standard error of each constant, in MPa."""
        spare = max(len(self._weights) - len(self.constants), 1)
        scatter = max(np.sqrt((self.residuals**2).sum() / spare), _LEAST_SCATTER)
        slopes = np.vstack([self._slopes(m.strain, m.test) / m.peak for m in self.measurements])
        slopes *= self._weights[:, None]
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        # A combination that the curve does not feel at all gets a huge error, but a finite one.
        spread = np.linalg.norm(directions.T / sizes.clip(min=1e-12 * sizes[0]), axis=1)
        return dict(zip(self.constants, (scatter * spread).tolist(), strict=True))

    @cached_property
    def instabilities(self) -> dict[str, float]:
        """The strain at which each kind of test first fails Drucker's stability condition."""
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
        """A sentence for each reason to distrust the fit."""
        if self.instabilities:
            where = ", ".join(f"{test} from {at:.2g}" for test, at in self.instabilities.items())
            yield (
                f"these constants are unstable at strains in {where}. A solve that strains the "
                "solid so far may fail, or buckle falsely; try another model."
            )
        if self.ill_determined:
            keys = (f"{key} (± {self.standard_errors[key]:.2g})" for key in self.ill_determined)
            yield (
                f"the data leave {', '.join(keys)} ill-determined. Test to a larger strain, "
                + "add a --planar or an --equibiaxial test, " * self.has_one_kind_of_test
                + "or choose a model with fewer constants."
            )
        volumes = np.concatenate([self._load(m.strain, m.test).volume for m in self.measurements])
        if abs(change := max(volumes - 1, key=abs)) > _SWELLING:
            yield (
                f"with poisson = {self.poisson:g}, this solid's volume changes by {change:+.0%} "
                "along the curve. For solid rubber, give --poisson 0.49 or more."
            )
        several = len(self.comparisons) > 1
        for one in self.comparisons:
            if one.rms_error > _POOR:
                which = f" of {one.measured.file} ({one.measured.test})" * several
                yield (
                    f"the fit misses the curve{which} by {one.rms_error:.1%} of its peak. Check "
                    "the file for slack at the start, try another model, or fit less of it with "
                    "--max-strain."
                )
        yield from disagreement(self.measurements)
        for measurement in self.measurements:
            yield from measurement.warnings

    @property
    def has_one_kind_of_test(self) -> bool:
        """Whether the solid was strained in only one of MODES, and only one way."""
        return len({(m.test, x > 0) for m in self.measurements for x in m.strain}) == 1

    @property
    def _reach(self) -> float:
        """The logarithmic strain up to which the constants are judged."""
        tested = max(np.abs(np.log1p(one.strain)).max() for one in self.measurements)
        return float(max(tested, np.log1p(_LEAST_REACH)))

    @property
    def _weights(self) -> Floats:
        counts = np.array([len(one.strain) for one in self.measurements])
        return np.repeat(np.sqrt(counts.mean() / counts), counts)

    def _load(self, strain: Floats, mode: str, **changed: float) -> Loaded:
        values = self.constants | changed | {"poisson": self.poisson}
        ordered = np.array([values[key] for key in MODEL_KEYS[self.model]])
        return load(self.model, ordered, strain, mode)

    def _slopes(self, strain: Floats, mode: str) -> Floats:
        """The stress's derivative by each constant, [strains, constants]."""
        step = 1e-6 * abs(next(iter(self.constants.values())) or self.measurements[0].peak)
        moved = [
            self._load(strain, mode, **{key: value + step}).stress
            for key, value in self.constants.items()
        ]
        return np.nan_to_num((np.array(moved) - self._load(strain, mode).stress).T / step)


def fit(model: str, measurements: Sequence[Measurement], poisson: float) -> Fit:
    """The best constants that a spec accepts, rounded as they will be printed."""
    # A stress curve says next to nothing about Poisson's ratio, so that is given.
    keys = [key for key in MODEL_KEYS[model] if key != "poisson"]
    points = sum(len(one.strain) for one in measurements)
    if points < len(keys):
        raise InvalidInput(
            "--model", f"{model} has {len(keys)} constants, and the curve {points} points"
        )

    def trial(values: Floats) -> Fit:
        return Fit(model, dict(zip(keys, values.tolist(), strict=True)), poisson, measurements)

    def residuals(scaled: Floats) -> Floats:
        candidate = trial(scale * scaled)
        try:
            resolve_material(as_message(Material, candidate.table()))
        except InvalidInput:
            return np.full(points, np.nan)  # the optimiser then takes a shorter step
        return candidate.residuals

    # Stress is proportional to the constants, so the first alone has a closed form.
    start = np.eye(len(keys))[0]
    unit = np.concatenate([one.fitted / one.measured.peak for one in trial(start).comparisons])
    measured = np.concatenate([one.stress / one.peak for one in measurements])
    scale = float(unit @ measured / (unit @ unit))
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
    """The simplest sound fit. A model with more constants must halve the error to be chosen."""
    sound = [one for one in fits if not one.instabilities and not one.ill_determined]
    chosen, *others = sorted(sound or fits, key=lambda one: len(one.constants))
    for other in others:
        if chosen.rms_error > max(_CLOSE, 2 * other.rms_error):
            chosen = other
    return chosen
