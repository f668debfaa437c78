"""Arrays that carry their first and second derivatives by a model's parameters: forward differentiation.

A formula that is written with jets gives its own gradient and Hessian. Only the derivatives that are not zero
are kept, so a component pays for its own parameters alone, and a constant pays for none.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any, TypeVar

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from tracker.arrays import Floats, Mask

Values = NDArray[Any] | float  # an array, or a number that broadcasts as one
Key = TypeVar("Key")

_LOWEST = -1e300  # subtracted in place of minus infinity, so that an impossible term gets the weight 0


def _add_to(total: dict[Key, Values], more: dict[Key, Values], weight: Values | None = None) -> None:
    for key, part in more.items():
        weighted = part if weight is None else weight * part
        total[key] = total[key] + weighted if key in total else weighted


def _add_products(
    total: dict[tuple[int, int], Values], one: dict[int, Values], other: dict[int, Values]
) -> None:
    """Add the symmetric matrix one other' + other one'."""
    for i, left in one.items():
        for j, right in other.items():
            _add_to(total, {(min(i, j), max(i, j)): left * right * 2 if i == j else left * right})


def _add_square(total: dict[tuple[int, int], Values], vector: dict[int, Values], weight: Values) -> None:
    """Add weight * vector vector'. The weight goes in first, so that a weight of 0 tames a vast slope."""
    weighted = {i: weight * part for i, part in vector.items()}
    _add_to(
        total, {(i, j): weighted[i] * vector[j] for i, j in combinations_with_replacement(sorted(vector), 2)}
    )


class Jet:
    """A value with its derivatives by the parameters i and j, where i <= j. They are finite where it is -inf."""

    __slots__ = ("first", "second", "value")
    __array_ufunc__ = None  # so that an array on the left leaves the arithmetic to the jet

    def __init__(
        self,
        value: Values,
        first: dict[int, Values] | None = None,
        second: dict[tuple[int, int], Values] | None = None,
    ) -> None:
        self.value: Floats = np.asarray(value)
        self.first = first or {}
        self.second = second or {}

    def through(self, value: Values, derivatives: Callable[[], tuple[Values, Values]]) -> "Jet":
        """A function of this jet, given its value and, on demand, its first and second derivatives."""
        result = Jet(value)
        if self.first:
            slope, bend = derivatives()
            _add_to(result.first, self.first, slope)
            _add_to(result.second, self.second, slope)
            _add_square(result.second, self.first, bend)
        return result

    def linear(self, function: Callable[[Any], Values]) -> "Jet":
        """A linear function of this jet, such as a sum."""
        return Jet(
            function(self.value),
            {key: function(part) for key, part in self.first.items()},
            {key: function(part) for key, part in self.second.items()},
        )

    def clipped(self, low: float, high: float) -> "Jet":
        """Held where later steps cannot overflow. The derivatives stay, to point the way back."""
        return Jet(np.minimum(np.maximum(self.value, low), high), self.first, self.second)

    def __add__(self, other: "Jet | Values") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.first, self.second)
        result = Jet(self.value + other.value, dict(self.first), dict(self.second))
        _add_to(result.first, other.first)
        _add_to(result.second, other.second)
        return result

    def __mul__(self, other: "Jet | Values") -> "Jet":
        if not isinstance(other, Jet):
            return self.linear(lambda part: part * other)
        result = Jet(self.value * other.value)
        for one, factor in ((self, other.value), (other, self.value)):
            _add_to(result.first, one.first, factor)
            _add_to(result.second, one.second, factor)
        _add_products(result.second, self.first, other.first)
        return result

    def __pow__(self, power: float) -> "Jet":
        x = self.value
        return self.through(
            x**power, lambda: (power * x ** (power - 1), power * (power - 1) * x ** (power - 2))
        )

    def __neg__(self) -> "Jet":
        return self.linear(np.negative)

    def __sub__(self, other: "Jet | Values") -> "Jet":
        return self + -other

    def __truediv__(self, other: "Jet | Values") -> "Jet":
        return self * other**-1.0

    def __radd__(self, other: Values) -> "Jet":
        return self + other

    def __rmul__(self, other: Values) -> "Jet":
        return self * other

    def __rsub__(self, other: Values) -> "Jet":
        return -self + other

    def __rtruediv__(self, other: Values) -> "Jet":
        return self**-1.0 * other


Jets = Sequence[Jet]  # a distribution's parameters, each with a row per point

CERTAIN, IMPOSSIBLE = Jet(0.0), Jet(-np.inf)  # as logs of probabilities


def variables(params: Floats, varied: Mask | bool = True) -> list[Jet]:
    """Make a jet for each column of the points. Columns that are not `varied` are constants."""
    flags = np.broadcast_to(varied, params.shape[1]).tolist()
    return [Jet(params[:, i : i + 1], {i: 1.0} if flag else None) for i, flag in enumerate(flags)]


def constants(params: Floats) -> list[Jet]:
    """Make a jet without derivatives for each column of the points."""
    return [Jet(column[:, None]) for column in params.T]


class ExpOf(Jet):
    """The exponential of a jet, which gives that jet back as its log. Its derivatives are made only if they are used.

    So a family that takes the log of a regressed scale pays for neither step, and meets no overflow.
    """

    __slots__ = ("exponent",)

    def __init__(self, exponent: Jet) -> None:
        self.exponent, self.value = exponent, np.exp(exponent.value)

    def __getattr__(self, name: str) -> Any:
        if name not in ("first", "second"):
            raise AttributeError(name)
        whole = exp(self.exponent)
        self.first, self.second = whole.first, whole.second
        return getattr(self, name)


def log(x: Jet) -> Jet:
    """The natural log of a jet."""
    if isinstance(x, ExpOf):
        return x.exponent
    return x.through(np.log(x.value), lambda: (1 / x.value, -1 / x.value**2))


def exp(x: Jet) -> Jet:
    """The exponential of a jet."""
    value = np.exp(x.value)
    return x.through(value, lambda: (value, value))


def where(condition: Mask, yes: Jet, no: Jet) -> Jet:
    """Choose between two jets, element by element, as `numpy.where` does."""

    def chosen(one: dict[Key, Values], other: dict[Key, Values]) -> dict[Key, Values]:
        return {key: np.where(condition, one.get(key, 0.0), other.get(key, 0.0)) for key in one | other}

    return Jet(
        np.where(condition, yes.value, no.value), chosen(yes.first, no.first), chosen(yes.second, no.second)
    )


def of_two(value: Values, x: Jet, y: Jet, slopes: Sequence[Values], bends: Sequence[Values]) -> Jet:
    """A function of two jets, from its derivatives by x and y, and then by xx, xy and yy."""
    result = x.through(value, lambda: (slopes[0], bends[0])) + y.through(0.0, lambda: (slopes[1], bends[2]))
    _add_products(result.second, {i: bends[1] * part for i, part in x.first.items()}, y.first)
    return result


def of_many(
    value: Values, variables: Jets, slopes: dict[int, Floats], bends: dict[tuple[int, int], Floats]
) -> Jet:
    """A function of any number of jets, from its derivatives by those in the places i and j, where i <= j."""
    result = Jet(value)
    for i, slope in slopes.items():
        _add_to(result.first, variables[i].first, slope)
        _add_to(result.second, variables[i].second, slope)
    for (i, j), bend in bends.items():
        if i == j:
            _add_square(result.second, variables[i].first, bend)
        else:
            weighted: dict[int, Values] = {key: bend * part for key, part in variables[i].first.items()}
            _add_products(result.second, weighted, variables[j].first)
    return result


def _blend(value: Floats, a: Jet, b: Jet, share_a: Values, share_b: Values) -> Jet:
    """The log of a sum of two terms, from their logs and their shares of it, in a form that does not cancel."""
    result, gap = Jet(value), dict(a.first)
    for term, share in ((a, share_a), (b, share_b)):
        _add_to(result.first, term.first, share)
        _add_to(result.second, term.second, share)
    _add_to(gap, b.first, -1.0)
    _add_square(result.second, gap, share_a * share_b)
    return result


def _log_add(a: Jet, b: Jet) -> Jet:
    value = np.logaddexp(a.value, b.value)
    if not (a.first or b.first):
        return Jet(value)
    total = np.maximum(value, _LOWEST)
    return _blend(value, a, b, np.exp(a.value - total), np.exp(b.value - total))


def log_sum(terms: Jets) -> Jet:
    """The log of a sum, from the logs of its terms."""
    return reduce(_log_add, terms)


def log_difference(larger: Jet, smaller: Jet) -> Jet:
    """The log of a difference, from the logs of its terms."""
    value = larger.value + np.log(-np.expm1(np.fmin(smaller.value - larger.value, -1e-300)))
    share = -np.exp(np.minimum(smaller.value - np.maximum(value, _LOWEST), 40.0))
    return _blend(value, larger, smaller, 1 - share, share)


class Smooth:
    """A function whose formula cancels near 0, where its power series takes over."""

    def __init__(
        self, formula: Callable[[Floats], tuple[Floats, Floats, Floats]], series: Floats, radius: float
    ) -> None:
        """`formula` gives the value and two derivatives."""
        self._formula, self._radius = formula, radius
        self._series = np.column_stack(
            [np.r_[polynomial.polyder(series, order), np.zeros(order)] for order in range(3)]
        )

    def __call__(self, x: Jet) -> Jet:
        u = np.atleast_1d(x.value)
        near = np.abs(u) < self._radius
        value, slope, bend = self._formula(np.where(near, 1.0, u))
        if near.any():
            powers = np.vander(u[near], len(self._series), increasing=True)
            value[near], slope[near], bend[near] = (powers @ self._series).T
        return x.through(value, lambda: (slope, bend))
