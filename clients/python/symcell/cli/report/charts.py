"""The layout of line charts and polar plots; templates/parts.html draws them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

WIDTH, HEIGHT = 520, 300
LEFT, RIGHT, TOP, BOTTOM = 62, 504, 12, 254
RADIUS = 160
LINES = ("line", "second", "third")


class Series(NamedTuple):
    """Points with a legend entry. `style` is one of LINES, or "target", "bulk" or "marks"."""

    label: str
    style: str
    x: Sequence[float]
    y: Sequence[float]


@dataclass(frozen=True)
class Axis:
    """Maps values between two round numbers onto pixels."""

    ticks: list[float]
    start: float
    end: float
    log: bool = False

    def pixel(self, value: float) -> float:
        low, high = self.ticks[0], self.ticks[-1]
        if self.log:
            low, high, value = (math.log10(v) for v in (low, high, max(value, low)))
        return round(self.start + (value - low) / (high - low) * (self.end - self.start), 1)


@dataclass(frozen=True)
class Chart:
    """A line chart's labels, axes and series."""

    x_label: str
    y_label: str
    x: Axis
    y: Axis
    series: list[Series]

    def pixels(self, series: Series) -> list[tuple[float, float]]:
        pairs = zip(series.x, series.y, strict=True)
        return [(self.x.pixel(x), self.y.pixel(y)) for x, y in pairs if math.isfinite(y)]


@dataclass(frozen=True)
class Polar:
    """Values by direction: each series' x is in degrees. Pixels count from the centre."""

    label: str
    radial: Axis
    series: list[Series]
    plane: str  # the end of its caption

    def pixels(self, series: Series) -> list[tuple[float, float]]:
        pairs = zip(series.x, series.y, strict=True)
        return [self.point(degrees, self.radial.pixel(value)) for degrees, value in pairs]

    @staticmethod
    def point(degrees: float, radius: float) -> tuple[float, float]:
        angle = math.radians(degrees)
        return round(radius * math.cos(angle), 1), round(-radius * math.sin(angle), 1)


def polar(label: str, series: list[Series], plane: str = "") -> Polar:
    """A polar plot. Its centre is zero, or lies below every value if some are negative."""
    ticks = linear_ticks([1.3 * y if y < 0 else y for one in series for y in one.y])
    return Polar(label, Axis(ticks, 0, RADIUS), series, plane)


def linear_ticks(values: Sequence[float], least_step: float = 0) -> list[float]:
    """About five round numbers that span the values and zero."""
    low, high = min([0, *values]), max([0, *values])
    rough = max((high - low) / 6, least_step) or 1
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [index * step for index in range(first, max(last, first + 1) + 1)]


def log_ticks(values: Sequence[float]) -> list[float]:
    """Powers of ten that span the positive values."""
    powers = [math.log10(value) for value in values if value > 0] or [0]
    first, last = math.floor(min(powers)), math.floor(max(powers)) + 1
    stride = math.ceil((last - first) / 6)
    return [10.0**power for power in range(first, last + stride, stride)]


def chart(x_label: str, y_label: str, series: list[Series], by_step: bool = False) -> Chart:
    """A linear chart; `by_step` makes x whole numbers and y logarithmic."""
    series = [one for one in series if len(one.x)]
    xs = [x for one in series for x in one.x]
    ys = [y for one in series for y in one.y if math.isfinite(y)]
    return Chart(
        x_label,
        y_label,
        Axis(linear_ticks(xs, 1 if by_step else 0), LEFT, RIGHT),
        Axis(log_ticks(ys) if by_step else linear_ticks(ys), BOTTOM, TOP, by_step),
        series,
    )
