"""How exact values were rounded, as far as their ties and their spacing show it."""

from dataclasses import dataclass, fields, replace

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations

DIGITS = 10  # values that need more significant digits than this were not rounded to decimals
CONVINCING = np.log(100)  # the log odds needed against a coarser rounding fitting the values by chance
FINEST = 12  # a step that is no decimal is sought down to this fraction of the smallest gap between values


@dataclass(frozen=True)
class Rounding:
    """A way of rounding: to the nearest of `anchor` plus a multiple of `step`.

    With `digits`, values are rounded to so many significant digits wherever that is coarser.
    """

    anchor: float
    step: float
    digits: int | None = None
    floor: float = -np.inf  # the model allows no value at or below it
    least: float = -np.inf  # what is written for a value that would round to the floor
    coarse: bool = False  # whether values so rounded are judged as intervals

    def __str__(self) -> str:
        if not self.digits:
            return f"steps of {self.step:.4g}"
        return "1 significant digit" if self.digits == 1 else f"{self.digits} significant digits"

    def width(self, values: Floats) -> Floats:
        """Return the spacing of the rounded values near each of these."""
        if self.digits is None:
            return np.full(len(values), self.step)
        decade = np.floor(np.log10(np.abs(values).clip(self.step, 1e300)))
        return np.maximum(self.step, 10.0 ** (decade + 1 - self.digits))

    def cells(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return what is written for each value, and the two ends of the range of values that are written so."""
        width = self.width(values)
        nearest = self.anchor + np.round((values - self.anchor) / width) * width
        written = np.where(nearest < self.least + self.step / 100, self.least, nearest)
        nearest = np.maximum(nearest, self.least - self._inset)
        low, high = (nearest + side * self.width(nearest + side * self.step / 4) for side in (-0.5, 0.5))
        return written, np.where(written == self.least, self.floor, np.maximum(low, self.floor)), high

    @property
    def _inset(self) -> float:
        """How far `least` lies above the point of the lattice that it stands for."""
        slack = self.step / 100
        return (self.least - self.anchor + slack) % self.step - slack if self.floor > -np.inf else 0.0

    def undone(self, data: Observations) -> Observations:
        """Return the data with each exact value replaced by the interval that it stands for."""
        exact, lower, upper = data.kinds["exact"], data.lower.copy(), data.upper.copy()
        if not exact.any():
            return data
        values = lower[exact]
        _, low, high = self.cells(np.where(values == self.least, values - self._inset, values))
        # A limit or an end that all units share cuts the cell in which it lies.
        limit = data.upper[data.kinds["left"]].min(initial=np.inf)
        end = data.lower[data.kinds["right"]].max(initial=-np.inf)
        lower[exact] = np.maximum(low, limit if limit <= values.min() else -np.inf)
        upper[exact] = np.minimum(high, end if end >= values.max() else np.inf)
        entry, truncated_at = data.window
        return replace(data, lower=np.maximum(lower, entry), upper=np.minimum(upper, truncated_at))


@dataclass(frozen=True, eq=False)
class Rounded(Observations):
    """Data whose resamples are to be rounded as they were. Only a test of fit marks its data so."""

    rounding: Rounding | None = None


def marked(data: Observations, rounding: Rounding) -> Rounded:
    """Return the same data, marked so that their resamples are rounded in this way."""
    return Rounded(
        **{each.name: getattr(data, each.name) for each in fields(Observations)}, rounding=rounding
    )


def mark_of(data: Observations) -> Rounding | None:
    """Return the rounding with which the data are marked, if they are."""
    return data.rounding if isinstance(data, Rounded) else None


def judged(data: Observations, rounding: Rounding | None) -> Observations:
    """Return the data as a test fits and measures them: as intervals if the rounding is coarse."""
    return rounding.undone(data) if rounding and rounding.coarse else data


def tally(data: Observations) -> tuple[Floats, Floats]:
    """Return the distinct exact values, and the number of units at each."""

    def counted() -> tuple[Floats, Floats]:
        exact = data.kinds["exact"]
        values, which = np.unique(data.lower[exact], return_inverse=True)
        return values, np.bincount(which, data.count[exact], len(values)).astype(float)

    return data.once("tally", counted)


def _whole(multiples: Floats) -> bool:
    return bool((np.abs(multiples - multiples.round()) <= 1e-13 * np.abs(multiples)).all())


def _last_place(values: Floats) -> float:
    """Return the largest power of ten of which all the values are multiples, or 0 if they have too many digits."""
    top = int(np.floor(np.log10(np.abs(values).max() or 1.0)))
    return next((10.0**power for power in range(top, top - DIGITS, -1) if _whole(values / 10.0**power)), 0.0)


def _step(values: Floats, units: float) -> float:
    """Return the spacing of the coarsest lattice that holds the values, and not by chance, or 0 if none does."""
    place, gaps = _last_place(values), np.diff(values)
    if not gaps.size:
        return place
    step = place
    if place:
        common = place * float(np.gcd.reduce((gaps / place).round().astype(np.int64)))
        step = place if (units - 2) * np.log(common / place) < CONVINCING else common
    # A step such as an hour, in days, holds only to the last digit that was written.
    error = max(place, 1e-12 * np.abs(values).max())
    for parts in range(1, FINEST + 1):
        steps = np.r_[0.0, np.cumsum((gaps * parts / gaps.min()).round())]
        trial = np.ptp(values) / steps[-1]
        telling = (len(values) - 2) * np.log(trial / (2 * error)) > 2 * CONVINCING and trial > 10 * error
        if telling and trial > 1.01 * step and np.abs(values[0] + trial * steps - values).max() <= error:
            return float(trial)
    return step


def _to_digits(values: Floats, count: Floats, even: Rounding) -> Rounding:
    """Return a rounding to significant digits that gives these values, if convincingly coarser than `even`."""
    for digits in range(1, DIGITS):
        found = replace(even, anchor=0.0, digits=digits)
        width = found.width(values * (1 + 1e-12))
        if _whole(values / width) and _whole(width / even.step):
            return found if count @ np.log(width / even.step) > 2 * CONVINCING else even
    return even


def rounding_of(data: Observations, floor: float | None = None) -> Rounding | None:
    """Infer how the data were rounded. Returns None unless some exact values tie, and all lie on a lattice.

    `floor` is the value that the model's variable must exceed, if there is one.
    """
    values, count = tally(data)
    if count.max(initial=0) < 2 or not (step := _step(values, count.sum())):
        return None
    found = Rounding(float(values[0]), step)
    if floor is None:
        return _to_digits(values, count, found)
    # Where a value would round to the floor, people write a small one that is off the lattice.
    rest = _step(values[1:], count[1:].sum()) if len(values) > 3 else 0.0
    if (
        rest > step
        and values[0] - floor <= rest / 2
        and _whole((values[1:] - floor) / rest)
        and count[1:].sum() * np.log(rest / step) > 2 * CONVINCING
    ):
        return _to_digits(values[1:], count[1:], Rounding(floor, rest, None, floor, float(values[0])))
    least = found.anchor - step * max(np.ceil((found.anchor - floor) / step - 0.01) - 1, 0)
    return _to_digits(values, count, replace(found, floor=floor, least=float(least)))
