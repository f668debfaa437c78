"""Forecasts from a stored fit: how many of the units that are still running will fail in each period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from tracker import limits
from tracker.answers.questions import NO_FAILURES, Respondent, in_use, respondents
from tracker.batches.stored import StoredFit
from tracker.errors import InputError
from tracker.fitting import cautions, figures
from tracker.inference import forecast as counting
from tracker.inference.bounds import BoundRequest
from tracker.inference.fitted import Fitted
from tracker.inference.forecast import Fleet
from tracker.models.factors import as_covariates
from tracker.options import Pairs, many
from tracker.roots.rounds import Spread
from tracker.store.records import Forecast
from tracker.store.values import finite


def _positive(what: str, given: Any) -> float:
    if (number := limits.real(what, given)) <= 0:
        raise InputError(f"{what} must be above 0, not {number:g}.")
    return number


@dataclass(frozen=True)
class Outlook:
    """The periods of a forecast, and the units that enter service as each begins."""

    ends: Sequence[float]  # from 0 to the horizon
    shipments: Sequence[int]
    at: Pairs

    @classmethod
    def checked(cls, horizon: Any, period: Any, shipments: Any, at: Pairs) -> Self:
        """Make the outlook from the options of `forecast`, or raise `InputError`."""
        last = _positive("The horizon", horizon)
        step = last if period is None else _positive("The period", period)
        if last / step > limits.PERIODS:
            raise InputError(f"That is more than {limits.PERIODS} periods. Give a longer --period.")
        count = max(1, math.ceil(last / step - 1e-9))
        shipped = [limits.whole("A shipment", each, 0, limits.COUNT) for each in many(shipments)]
        if shipped and period is None:
            raise InputError("--shipments are the units for each period, so give its length with --period.")
        if len(shipped) not in (0, 1, count):
            raise InputError(f"Give --shipments once for all {count} periods, or once for each.")
        ends = [float(f"{each * step:.12g}") for each in range(count)]
        return cls([*ends, last], shipped * count if len(shipped) == 1 else shipped, at)

    def fleet(self, fitted: Fitted) -> Fleet:
        """Return the units that can fail: the survivors in the data, and the shipments."""
        fleet = Fleet.of(fitted.data, fitted.model.needs.above)
        if any(self.shipments):
            if fitted.model.needs.covariate and not self.at:
                raise InputError("Give the condition of the new units: --at covariate=VALUE.")
            use = as_covariates(in_use(fitted.model, None, self.at))
            fleet = fleet.with_shipments(np.array(self.ends[:-1]), np.array(self.shipments, dtype=float), use)
        elif self.at:
            raise InputError("--at is the condition of new --shipments. Each survivor stays at its own.")
        if not fleet.count.any():
            raise InputError(
                "No unit in these data is still running. For new units, give --period and --shipments."
            )
        return fleet


def _rows(
    stored: StoredFit, who: Respondent, outlook: Outlook, request: BoundRequest, seed: int, spread: Spread
) -> list[Forecast]:
    fitted, periods = who.fitted, list(pairwise(outlook.ends))
    fleet, units = outlook.fleet(fitted), fitted.data.per_unit
    wanted = dict.fromkeys([*periods, *((0.0, end) for _, end in periods)])
    spans = [span for span in wanted if fleet.in_service(span[1]).any()]
    if not spans:
        raise InputError(f"No unit can fail so soon, since life is fixed to be above {fleet.floor:g}.")
    if who.role == NO_FAILURES:
        counts, answer = counting.without_failures(fitted, fleet, spans, request)
    else:
        counts, answer = counting.counts(
            fitted, who.root, fleet, spans, request, np.random.SeedSequence(seed), spread
        )
    found = dict.fromkeys(wanted, counting.Count(0.0, 0, 0)) | dict(zip(spans, counts, strict=True))
    notes = [*who.notes, *answer.notes, *cautions.of_a_forecast(units, outlook.ends[-1])]
    if who.whole and not who.whole.beyond_the_corner and 1 in request.signs:
        horizon, profile = (0.0, outlook.ends[-1]), replace(request, method="profile")
        (wider,), _ = counting.counts(
            who.whole, None, fleet, [horizon], profile, np.random.SeedSequence(seed), spread
        )
        notes += cautions.of_more_failures(found[horizon].upper, wider.upper)
    rows: list[Forecast] = []
    for place, (start, end) in enumerate(periods):
        own, total = found[start, end], found[0.0, end]
        rows.append(
            {
                **who.keys,
                "start": start,
                "end": end,
                "expected": finite(own.expected),
                "lower": own.lower,
                "upper": min((each for each in (own.upper, total.upper) if each is not None), default=None),
                "total_expected": finite(total.expected),
                "total_lower": total.lower,
                "total_upper": total.upper,
                "running": units.census["right"],
                "shipped": sum(outlook.shipments[: place + 1]),
                "level": request.level,
                "method": answer.method,
                "side": request.side,
                "resamples": answer.resamples,
                "seed": str(seed) if answer.resamples else None,
                "model": who.formula,
                "conditional": answer.conditional or who.whole is not None,
                "notes": notes,
                "quantity": stored.record["data"]["quantity"],
            }
        )
    return rows


@np.errstate(all="ignore")
def answer(
    stored: StoredFit,
    outlook: Outlook,
    request: BoundRequest,
    root: int | None,
    seed: int | None,
    spread: Spread,
) -> list[Forecast]:
    """Return a row for each period, from each root that answers in turn. The `seed` is by default the fit's own."""
    model = stored.fitted.model
    if not model.has_cdf:
        raise InputError(f"{model.name} needs a cdf method to forecast.")
    if not figures.of(model.name).has_lives:
        raise InputError(
            f"{model.name} is a model of maxima, with no units to fail. `tracker predict` gives its return levels."
        )
    outlook.fleet(stored.fitted)  # which refuses before any work
    number = stored.job.seed if seed is None else seed
    return [
        row
        for who in respondents(stored, root, request.method)
        for row in _rows(stored, who, outlook, request, number, spread)
    ]
