"""Least squares on the relative error of one or several tests, and how far to trust the answer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from symcell.client.fitting.homogeneous import MODES, Loaded, load
from symcell.client.fitting.measurements import ACCURATE, Comparison, Measurement, disagreements
from symcell.client.messages import as_message
from symcell.client.wording import Note
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.spec_pb2 import Material
from symcell.v1.specs import MODEL_KEYS, resolve_material

_LEAST_SCATTER = 0.005
"""The least noise assumed, as a fraction of the stress, however smooth a test's file."""
_LEAST_REACH = 0.5
"""Constants are judged up to at least this strain, which ligaments reach in any specimen."""
_CLOSE = 0.002  # an RMS error that a model with more constants need not improve on
_LITTLE_SWELLING, _SWELLING = 0.02, 0.1
"""Changes of volume along a test: the most that a default allows, and the most with no warning."""
_RUBBER_POISSON = (0.49, 0.499, 0.4999)
_TESTED_RANGE = (1.001, 100)  # as a spec admits
_MINIMAX_POWER, _DIGITS = 15, 6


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
        given = {"poisson": self.poisson, "tested_stretch": self.tested_stretch}
        return {**words, **self.constants, **given}

    @property
    def tested_stretch(self) -> float:
        """The largest principal stretch in any of the tests."""
        stretch = max(one.largest_stretch for one in self.measurements)
        return float(f"{np.clip(stretch, *_TESTED_RANGE):.{_DIGITS}g}")

    def stress(self, strain: Floats, test: str) -> Floats:
        """The model's nominal stress, in MPa, at these strains in a `test` from MODES."""
        return self._load(strain, test).stress

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """The model beside each measurement."""
        return [Comparison(one, self.stress(one.strain, one.test)) for one in self.measurements]

    @property
    def residuals(self) -> Floats:
        """The relative error at every point, weighted so that each test counts the same."""
        return np.concatenate([one.residuals for one in self.comparisons]) * self._weights

    @property
    def rms_error(self) -> float:
        """The RMS relative error over all tests."""
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def max_error(self) -> float:
        """The largest relative error in any test."""
        return max(one.max_error for one in self.comparisons)

    @cached_property
    def mean_residuals(self) -> list[Floats]:
        """Each test's residuals, averaged over its repeats to remove the specimens' scatter."""
        return [np.nanmean(one.with_repeats(self.comparisons), axis=0) for one in self.comparisons]

    @property
    def mean_rms_error(self) -> float:
        """The RMS of `mean_residuals`, in which each test counts the same."""
        return float(np.sqrt(np.mean([np.mean(residuals**2) for residuals in self.mean_residuals])))

    @property
    def errors_beyond_noise(self) -> list[float]:
        """For each test, the largest of `mean_residuals` beyond three deviations of its noise."""
        pairs = zip(self.measurements, self.mean_residuals, strict=True)
        return [float((np.abs(residuals) - 3 * m.noise / m.scales).max()) for m, residuals in pairs]

    @property
    def is_accurate(self) -> bool:
        """Whether the model follows every test at every strain, but for noise and scatter."""
        return max(self.errors_beyond_noise) <= ACCURATE

    @property
    def volume_change(self) -> float:
        """The largest change of volume along any test, as a fraction."""
        volumes = np.concatenate([self._load(m.strain, m.test).volume for m in self.measurements])
        return float(max(volumes - 1, key=abs))

    @cached_property
    def standard_errors(self) -> dict[str, float]:
        """The standard error of each constant, in MPa."""
        spare = max(len(self._weights) - len(self.constants), 1)
        scatter = max(np.sqrt((self.residuals**2).sum() / spare), _LEAST_SCATTER)
        slopes = np.vstack(
            [self._slopes(m.strain, m.test) / m.scales[:, None] for m in self.measurements]
        )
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
            strain = np.expm1(sign * self._stable_reach(mode) * np.linspace(0, 1, 64))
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
        if abs(change := self.volume_change) > _SWELLING:
            yield (
                f"with poisson = {self.poisson:g}, this solid's volume changes by {change:+.0%} "
                f"along the curve. For solid rubber or a gel, {self._against_swelling()}."
            )
        several = len(self.comparisons) > 1
        for one, residuals, error in zip(
            self.measurements, self.mean_residuals, self.errors_beyond_noise, strict=True
        ):
            if error > ACCURATE:
                which, worst = f" of {one.file} ({one.test})" * several, np.abs(residuals).argmax()
                yield (
                    f"the fit misses the curve{which} by {residuals[worst]:+.1%} at a strain of "
                    f"{one.strain[worst]:.3g}. Check the file for slack at the start, try another "
                    "model, or fit less of it with --max-strain."
                )
        yield from disagreements(self.comparisons)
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

    def _stable_reach(self, mode: str) -> float:
        """The strain up to which stability is judged. Equibiaxial needs 1/√2 of the stretch."""
        if mode != "equibiaxial" or any(one.test == mode for one in self.measurements):
            return self._reach
        return float(max(self._reach - np.log(2) / 2, np.log1p(_LEAST_REACH)))

    @property
    def _weights(self) -> Floats:
        counts = np.array([len(one.strain) for one in self.measurements])
        return np.repeat(np.sqrt(counts.mean() / counts), counts)

    def _against_swelling(self) -> str:
        for poisson in _RUBBER_POISSON:
            swelling = abs(replace(self, poisson=poisson).volume_change)
            if poisson > self.poisson and swelling <= _LITTLE_SWELLING:
                return f"give --poisson {poisson:g}"
        if self.poisson < _RUBBER_POISSON[-1]:
            return f"give --poisson {_RUBBER_POISSON[-1]:g}"
        return "fit less of it with --max-strain"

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


def fit_models(
    measurements: Sequence[Measurement], model: str | None, poisson: float | None, note: Note
) -> list[Fit]:
    """Fit `model`, or else every model that can follow the measurements."""
    if model:
        return [fit(model, measurements, poisson, stable=False)]
    fits = []
    for name in MODEL_KEYS:
        try:
            fits.append(fit(name, measurements, poisson, stable=True))
        except (InvalidInput, ComputationFailed) as error:
            note(f"Left out: {str(error).removeprefix('--model: ')}.")
    if not fits:
        raise ComputationFailed("no model follows this curve; check its units and its signs")
    return fits


def fit(
    model: str, measurements: Sequence[Measurement], poisson: float | None, stable: bool
) -> Fit:
    """The best constants that a spec accepts, rounded as they will be printed.

    A stress curve says next to nothing about Poisson's ratio. Unless it is given it is 0.499, or
    0.4999 if the solid would otherwise swell.
    With `stable`, the last constant is kept from being negative if that makes the solid unstable.
    """
    if poisson is not None:
        return _fit(model, measurements, poisson, stable)
    usual, highest = _RUBBER_POISSON[-2:]
    found = _fit(model, measurements, highest, stable)
    swells = not abs(replace(found, poisson=usual).volume_change) <= _LITTLE_SWELLING
    return found if swells else _fit(model, measurements, usual, stable)


def _fit(model: str, measurements: Sequence[Measurement], poisson: float, stable: bool) -> Fit:
    keys = [key for key in MODEL_KEYS[model] if key != "poisson"]
    points = sum(len(one.strain) for one in measurements)
    if points < len(keys):
        raise InvalidInput(
            "--model", f"{model} has {len(keys)} constants, and the curve {points} points"
        )

    allowed = ACCURATE + np.concatenate([3 * one.noise / one.scales for one in measurements])

    def trial(values: Floats) -> Fit:
        return Fit(model, dict(zip(keys, values.tolist(), strict=True)), poisson, measurements)

    def residuals(scaled: Floats, power: int = 1) -> Floats:
        candidate = trial(scale * scaled)
        try:
            resolve_material(as_message(Material, candidate.table()))
        except InvalidInput:
            return np.full(points, np.nan)  # the optimiser then takes a shorter step
        if power == 1 or not np.isfinite(candidate.residuals).all():
            return candidate.residuals
        return (np.concatenate(candidate.mean_residuals) / allowed) ** power

    # Stress is proportional to the constants, so the first alone has a closed form.
    start = np.eye(len(keys))[0]
    unit = np.concatenate([one.fitted / one.measured.scales for one in trial(start).comparisons])
    measured = np.concatenate([one.stress / one.scales for one in measurements])
    scale = float(unit @ measured / (unit @ unit))
    failure = ComputationFailed(f"no {model} solid with poisson = {poisson:g} follows this curve")
    if not np.isfinite(residuals(start)).all():
        raise failure

    def minimised(first: Floats, power: int, least: Floats) -> Fit | None:
        try:
            solved = least_squares(
                residuals, first, bounds=(least, np.inf), x_scale="jac", gtol=1e-12, args=(power,)
            )
        except ValueError:  # a difference quotient reached constants that are not a solid's
            return None
        rounded = np.array([float(f"{value:.{_DIGITS}g}") for value in scale * solved.x])
        sound = solved.success and np.isfinite(residuals(rounded / scale)).all()
        return trial(rounded) if sound else None

    least = np.full(len(keys), -np.inf)
    if (found := minimised(start, 1, least)) is None:
        raise failure
    if stable and found.instabilities and found.constants[keys[-1]] < 0:
        least[-1] = 0  # the last term rules at large strain
        found = minimised(start + 1e-6, 1, least) or found
    if max(found.errors_beyond_noise) < ACCURATE / 2 or found.mean_rms_error > 2 * ACCURATE:
        return found
    # A high power of the errors lowers the largest, at the others' expense.
    minimax = minimised(np.array(list(found.constants.values())) / scale, _MINIMAX_POWER, least)
    if minimax is None or len(minimax.instabilities) > len(found.instabilities):
        return found
    return min(found, minimax, key=lambda one: max(one.errors_beyond_noise))


def best(fits: list[Fit]) -> Fit:
    """The simplest of the fits that are stable, accurate and well determined, in that order.

    A model with more constants must halve the error to be chosen.
    """

    def faults(one: Fit) -> tuple[bool, ...]:
        return bool(one.instabilities), not one.is_accurate, bool(one.ill_determined)

    fewest = min(map(faults, fits))
    sound = [one for one in fits if faults(one) == fewest]
    chosen, *others = sorted(sound, key=lambda one: len(one.constants))
    for other in others:
        if chosen.mean_rms_error > max(_CLOSE, 2 * other.mean_rms_error):
            chosen = other
    return chosen
