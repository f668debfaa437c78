"""The bounds that a plan asks for: each is a method's name, or a table with the keys of a spec."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from tracker import limits
from tracker.errors import InputError, pick
from tracker.fitting.evidence import Wanted
from tracker.inference.bounding import bounds
from tracker.models import factors
from tracker.models.model import Model

Planned = str | Mapping[str, Any]


def between_0_and_1(what: str, value: Any, least: float = 0.0) -> float:
    if not least < (number := limits.real(what, value)) < 1:
        raise InputError(f"{what} must lie between {least:g} and 1, not {number:g}. For 90%, write 0.9.")
    return number


def checked_request(
    method: str = bounds.METHODS[0], level: Any = 0.95, side: str = "both", resamples: Any = bounds.RESAMPLES
) -> bounds.Request:
    method, side = pick("method", method, bounds.METHODS), pick("side", side, bounds.SIDES)
    level = between_0_and_1("The level", level, 0.5 if side != "both" else 0)
    return bounds.Request(
        method, level, side, limits.whole("The number of resamples", resamples, 9, limits.RESAMPLES)
    )


def wanted(planned: Planned) -> Wanted:
    given: dict[str, Any] = {"method": planned} if isinstance(planned, str) else dict(planned)
    shares = [between_0_and_1("A quantile", share) for share in given.pop("quantiles", Wanted.quantiles)]
    at = given.pop("at", {})
    return Wanted(checked_request(**given), tuple(dict.fromkeys(shares)), at)


def _plain(asked: Wanted) -> Planned:
    if asked == wanted(asked.request.method):
        return asked.request.method
    return {**asdict(asked.request), "quantiles": list(asked.quantiles), "at": dict(asked.at)}


def checked(planned: Iterable[Planned], model: Model) -> Sequence[Planned]:
    found: list[Wanted] = []
    taken: set[tuple[str, float, float, str]] = set()
    for asked in map(wanted, planned):
        if asked in found:
            continue
        request = asked.request
        if request.method in bounds.DRAWN:
            request.require_enough()
        if asked.at and not model.factors:
            raise InputError(f"The {model.name} model has no covariate, so its bounds take no `at`.")
        if asked.at:
            factors.condition(model.factors, asked.at)
        keys = {(request.method, share, request.level, request.side) for share in asked.quantiles}
        if keys & taken:
            raise InputError(
                "Two bounds have the same method, quantile, level and side. Give each its own [[fits]]."
            )
        found.append(asked)
        taken |= keys
    return list(map(_plain, found))
