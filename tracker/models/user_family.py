"""A user's own family, SciPy's families, and the registry in which every family is found.

Users subclass `UserFamily`, which is public as `tracker.Family`. Each of SciPy's continuous distributions is given the
same form, and `numerical.py` supplies the rest for both.
"""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cache, lru_cache, partial
from itertools import product
from typing import Any, Literal

import numpy as np

from tracker import methods, stopping
from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.methods import Code, Kind, Method, Name, OwnCode
from tracker.models import catalog
from tracker.models.distribution import Family
from tracker.models.family_checks import require_sound
from tracker.models.numerical import NumericalFamily
from tracker.models.vocabulary import Domain, Parameter


class UserFamily:
    """Your own family of distributions. Give `parameters`, `support`, `logpdf` and `logsf`, written in NumPy.

    It can then be fitted alone, in a mixture, in `competing(...)` and in `limited(...)`, to any kind of data. `x` and
    each parameter are arrays that broadcast together, so use `np.log` and `np.where`, and not `math.log` or `if`.

    Example:
        >>> import numpy as np
        >>> class Rayleigh(tracker.Family):
        ...     parameters = {"sigma": "positive"}
        ...     support = "positive"
        ...     def logpdf(self, x, sigma):
        ...         return np.log(x / sigma**2) + self.logsf(x, sigma)
        ...     def logsf(self, x, sigma):
        ...         return -((x / sigma) ** 2) / 2
        >>> fit = tracker.fit([2, 4, 4, 6], model=Rayleigh, seed=1)
        >>> round(fit["roots"][0]["params"]["sigma"], 4)  # the root of half the mean square
        3.0
    """

    parameters: Mapping[str, Literal["real", "positive", "unit"]]
    """Each name with its domain. A "unit" lies between 0 and 1."""

    support: Literal["positive", "real"]
    """Where the values lie. Where the parameters narrow that further, `logpdf` gives minus infinity outside."""

    def logpdf(self, x: Any, *arguments: Any, **params: Any) -> Any:
        """Return the log of the density at x. The parameters are given by name."""
        raise NotImplementedError("a family needs the method logpdf(self, x, **params)")

    def logsf(self, x: Any, *arguments: Any, **params: Any) -> Any:
        """Return the log of the chance of exceeding x."""
        raise NotImplementedError("a family needs the method logsf(self, x, **params)")

    def logcdf(self, x: Any, *arguments: Any, **params: Any) -> Any:
        """Return the log of the distribution function. Give it only if `logsf` loses digits in the lower tail."""
        return np.log(-np.expm1(np.minimum(self.logsf(x, *arguments, **params), 0.0)))


_TAKEN = ("weight", "share", "x")  # by the structures, and by the family's own first argument


def _declared(name: str, user: UserFamily) -> list[Parameter]:
    """Return a family's parameters, or raise an `InputError` if it declares them or its support wrongly."""
    domains = getattr(user, "parameters", None)
    if not isinstance(domains, Mapping) or not domains:
        raise InputError(f'{name} needs `parameters`, such as {{"shape": "positive", "scale": "positive"}}.')
    for key, domain in domains.items():
        if not str(key).isidentifier() or domain not in ("real", "positive", "unit"):
            raise InputError(f"{name}: {key!r} must be a plain name, and its domain real, positive or unit.")
        if key.lower() in _TAKEN or [each.lower() for each in domains].count(key.lower()) > 1:
            raise InputError(
                f"{name} cannot have a parameter named {key}. The names {', '.join(_TAKEN)} are taken, and names must "
                "differ by more than their letter case."
            )
    if getattr(user, "support", None) not in ("positive", "real"):
        raise InputError(f'{name} needs `support`, which is "positive" or "real".')
    return [Parameter(*each) for each in domains.items()]


def _read_only(array: Floats) -> Floats:
    """A view through which no family can change the data."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


class _Given(NumericalFamily):
    """The family that a `UserFamily` defines."""

    def __init__(self, name: str, source: Code | UserFamily) -> None:
        self._source = source
        super().__init__(name, _declared(name, self._user), self._user.support == "positive")

    @property
    def _user(self) -> UserFamily:
        return self._source.value if isinstance(self._source, Code) else self._source

    def evaluate(self, function: str, x: Floats, columns: Sequence[Floats]) -> Floats:
        stopping.check()
        x, *columns = map(_read_only, (x, *columns))
        params = {each.stem: column for each, column in zip(self.parameters, columns, strict=True)}
        shape = np.broadcast(x, columns[0]).shape
        try:
            value = np.asarray(getattr(self._user, function)(x, **params), dtype=float)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{self.name}.{function} raised {methods.error_text(error)}. It is called with read-only arrays for x "
                "and for each parameter, which broadcast together."
            ) from None
        if value.shape == shape:
            return value
        if not value.ndim or any(
            own not in (1, size) for own, size in zip(value.shape[::-1], shape[::-1], strict=False)
        ):
            raise InputError(
                f"{self.name}.{function} must return a value for each x and each point, in an array of shape {shape}, "
                f"and not {value.shape}."
            )
        return np.broadcast_to(value, shape).copy()


# SciPy's families


LARGEST_SHAPE = 1e9  # beyond it, the series behind some of SciPy's tails may never end


def _within_reach(params: Mapping[str, Floats]) -> dict[str, Floats]:
    """Put NaN for a vast shape. The density has this limit too, so that no fit ends where there are no tails."""
    return {
        name: each if name in ("loc", "scale") else np.where(np.abs(each) < LARGEST_SHAPE, each, np.nan)
        for name, each in params.items()
    }


def _or_nan(function: Any, arguments: Mapping[str, Floats]) -> Floats:
    """Call one of SciPy's functions on vectors. It gives NaN where it would raise, as a few do at absurd values."""
    try:
        return np.asarray(function(**arguments))
    except (ArithmeticError, ValueError, SystemError):
        if (half := len(arguments["x"]) // 2) == 0:
            return np.full(1, np.nan)
    halves = (
        {name: each[part] for name, each in arguments.items()} for part in (slice(half), slice(half, None))
    )
    return np.concatenate([_or_nan(function, each) for each in halves])


class _SciPyFamily(UserFamily):
    """A continuous distribution of `scipy.stats`. Its `loc` is held at 0 if its support begins there."""

    def __init__(self, name: str) -> None:
        self._name = name
        shapes = [each.strip() for each in (self._law.shapes or "").split(",") if each.strip()]
        # SciPy does not publish the domains of its shapes, but gives NaN for the support outside them.
        trials = np.array(list(product([0.3, 0.7, 1.0, 2.5, -0.5], repeat=len(shapes))))
        with np.errstate(all="ignore"):
            lowest = np.broadcast_to(self._law.support(*trials.T)[0], len(trials))
        allowed = ~np.isnan(lowest)
        self.support = "positive" if (lowest[allowed] == 0).all() else "real"
        domains: dict[str, Any] = {
            shape: _domain(values) for shape, values in zip(shapes, trials[allowed].T, strict=True)
        }
        if self.support == "real":
            domains["loc"] = "real"
        domains["scale"] = "positive"
        self.parameters = domains

    @property
    def _law(self) -> Any:
        from scipy import stats  # a second to import

        return getattr(stats, self._name)

    def logpdf(self, x: Floats, **params: Floats) -> Floats:
        return self._law.logpdf(x, **_within_reach(params))

    def _log_tail(self, tail: Any, other: Any, x: Floats, params: Mapping[str, Floats]) -> Floats:
        """The log of one tail, from the `other` where it is near 1.

        SciPy's own logs of the tails first seek the median, which for many laws is slow, or raises.
        """
        x, *columns = np.broadcast_arrays(x, *_within_reach(params).values())
        flat = {"x": x.ravel()} | {name: each.ravel() for name, each in zip(params, columns, strict=True)}
        chance = _or_nan(tail, flat)
        found, near = np.log(chance), chance > 0.99
        if near.any():
            found[near] = np.log1p(-_or_nan(other, {name: each[near] for name, each in flat.items()}))
        return found.reshape(x.shape)

    def logsf(self, x: Floats, **params: Floats) -> Floats:
        return self._log_tail(self._law.sf, self._law.cdf, x, params)

    def logcdf(self, x: Floats, **params: Floats) -> Floats:
        return self._log_tail(self._law.cdf, self._law.sf, x, params)


def _domain(allowed: Floats) -> Domain:
    if (allowed < 0).any():
        return "real"
    return "positive" if (allowed > 1).any() else "unit"


@cache
def _scipy_family(reference: str) -> Family:
    from scipy import stats  # a second to import

    known = [name for name, each in vars(stats).items() if isinstance(each, stats.rv_continuous)]
    if (name := reference.removeprefix(methods.SCIPY)) not in known:
        hint = "".join(
            f" Did you mean {methods.SCIPY}{near}?" for near in get_close_matches(name, known, n=1)
        )
        raise InputError(
            f"Unknown model {reference!r}: scipy.stats has no such continuous distribution.{hint}"
        )
    family = _Given(reference, _SciPyFamily(name))
    require_sound(family)
    return family


@lru_cache(64)
def _own_family(code: Code) -> Family:
    if not isinstance(code.value, UserFamily):
        raise InputError(
            f"{code.reference} is no subclass of tracker.Family, so it cannot be a part of a model."
        )
    family = _Given(code.reference, code)
    require_sound(family)
    return family


def _from_scipy(name: Name) -> Method:
    return Method("family", name, partial(_scipy_family, name.reference), {})


FAMILY = Kind(
    "family",
    "tracker.families",
    None,
    {name: partial(catalog.family, name, ()) for name in catalog.NAMES},
    _from_scipy,
    catalog.STRUCTURES,
)


def find_family(name: str, own: OwnCode) -> Family:
    """Return the checked family of this name: ours, SciPy's, or one of the user's that is in `own`."""
    method = FAMILY.find(name, own)
    return _own_family(method.target) if method.is_own else method()
