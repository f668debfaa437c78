"""What a prediction must say of where it comes from, and of what the data themselves show."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from tracker.data.observations import Observations
from tracker.fitting.prose import listed, number
from tracker.inference.bounds import Bounds
from tracker.inference.fitted import Fitted
from tracker.models.edges import first_inspection
from tracker.models.formula import as_formula
from tracker.models.vocabulary import EDGE_MEANINGS
from tracker.roots.rules import HIGHER

REFUTED = 1e-3  # the chance of a count of failures, under which it contradicts a bound
OUTLASTING = 0.2  # the share beyond the data, from which a mean is worth a warning
FURTHER = 0.25  # beyond the oldest age, from which a forecast is
WIDER = 0.1  # the share by which a bound must move to be worth a word


class PredictedValue(NamedTuple):
    """A life at a quantile, a reliability at a time, or with neither a mean."""

    name: str
    quantile: float | None
    time: float | None
    bounds: Bounds

    def claim(self, end: float) -> tuple[float, float]:
        """The age, and the share that has failed by then, if the figure had this value."""
        if self.quantile is not None:
            return end, self.quantile
        assert self.time is not None
        return self.time, 1 - end


def from_an_edge(fitted: Fitted, source: Fitted) -> str:
    lead = "This fit has no chosen root, so these figures come from"
    if steeper := fitted.beyond_the_corner:
        (threshold,) = steeper.edge.model.parameters.fixed.values()
        return (
            f"{lead} the one that its verdict names, with the threshold fixed at {threshold:.10g}. The bounds "
            "do not allow for its error, which matters for lives as short as the first few failures."
        )
    if source.chosen is None:
        assert source.favoured is not None
        return f"{lead} its edge ({EDGE_MEANINGS[source.favoured.kind]})."
    model = source.model
    name = model.name if model.factors else as_formula(model.name, model.components)
    return f"{lead} {name}, the model that its verdict names, and hold only if that model is right."


def of_the_verdict(fitted: Fitted) -> list[str]:
    said = "This fit's verdict is unreliable, and so are these figures: `tracker show` says why."
    return [said] * (fitted.verdict == "unreliable")


def of_older_rules(fitted: Fitted) -> list[str]:
    """For a fit whose verdict took no account of its edges."""
    if fitted.chosen is None or fitted.model.interior or not fitted.edges:
        return []
    if (above := fitted.edges[0].loglik - fitted.root(fitted.chosen).loglik) <= HIGHER:
        return []
    return [
        f"This fit was judged by older rules, which knew no edges, and one lies {above:.2f} above its chosen root "
        f"({EDGE_MEANINGS[fitted.edges[0].kind]}). The estimates are not to be trusted: fit the data again."
    ]


def _further(figure: PredictedValue, whole: Bounds) -> Iterator[str]:
    for sign, way, given, end in zip((-1, 1), ("down", "up"), figure.bounds[1:], whole[1:], strict=True):
        if given is None or end is None or sign * given == np.inf or sign * end <= sign * given:
            continue
        nearest = min(abs(given), abs(1 - given)) if figure.time is not None else abs(given)
        if np.isnan(end):
            yield f"perhaps {figure.name} {way}, to a bound that was not found"
        elif np.isinf(given) or abs(end - given) > WIDER * nearest:
            yield f"{figure.name} {way} {'without a bound' if np.isinf(end) else f'to {number(end)}'}"


def of_the_whole_model(figures: Sequence[PredictedValue], whole: Sequence[Bounds]) -> list[str]:
    """`whole` has the bounds in the model that was fitted, where the figures come from a simpler one."""
    further = [text for pair in zip(figures, whole, strict=True) for text in _further(*pair)]
    return [f"The model that you fitted allows more, by its profile: {listed(further)}."] * bool(further)


def of_certainty(data: Observations, figures: Sequence[PredictedValue], tail: float) -> list[str]:
    """Before a threshold that was fixed for the user, nothing can fail by construction."""
    notes = []
    for each in figures:
        if each.time is not None and each.time > 0 and each.bounds.lower == 1:
            note = f"Do not rely on the lower bound of 1 on {each.name}: it only restates that threshold."
            if not data.truncated and (units := int(data.count[data.lower >= each.time].sum())):
                note += f" By themselves, the {units:,} units that reached that age show {tail ** (1 / units):.3f}."
            notes.append(note)
    return notes


def before_any_inspection(fitted: Fitted, figures: Sequence[PredictedValue]) -> list[str]:
    data = fitted.data
    first = first_inspection(data, fitted.model.needs.above)
    if first is None or first > data.upper.min():
        return []
    floor = -np.inf if fitted.model.needs.above is None else fitted.model.needs.above
    early = [each.name for each in figures if floor < each.claim(each.bounds.estimate)[0] < first]
    said = (
        f"Nothing was seen before the first inspection, at {first:g}. For {listed(early)} the figures follow from "
        "the model's form and any fixed values, which the data cannot check there."
    )
    return [said] * bool(early)


def _surely_by(data: Observations, age: float) -> int:
    """The units that had failed by this age. Values that tie may be rounded, so the last such do not count."""
    by, exact = data.upper <= age, data.kinds["exact"]
    last = exact & (data.upper == data.upper[by & exact].max(initial=-np.inf))
    tied = int(data.count[last].sum())
    return int(data.count[by].sum()) - tied * (tied > 1)


def _contradiction(data: Observations, figure: PredictedValue) -> str | None:
    """A lower bound caps the share that has failed by some age, and an upper one the share that outlasts it."""
    for side, end in (("lower", figure.bounds.lower), ("upper", figure.bounds.upper)):
        if end is None or not np.isfinite(end):
            continue
        age, share = figure.claim(end)
        if side == "lower":
            count, fate = _surely_by(data, age), "had failed by"
        else:
            count, fate, share = _surely_by(data.mirrored, -age), "outlasted", 1 - share
        if count and betainc(count, data.units - count + 1, share) < REFUTED:
            return (
                f"The data contradict the {side} bound on {figure.name}: {count:,} of {data.units:,} units "
                f"{fate} {number(age)}. The model does not fit there, as `tracker plot` will show."
            )
    return None


def against_the_data(data: Observations, figures: Sequence[PredictedValue]) -> list[str]:
    """By counts that hold however the units were censored. Covariates and truncation would need a model."""
    if data.covariates or data.truncated:
        return []
    return [said for figure in figures if (said := _contradiction(data, figure))]


def of_a_mean(data: Observations, outlasting: float) -> list[str]:
    """`outlasting` is the share of the units that the estimate has outlive the data."""
    said = (
        f"By the estimate, {outlasting:.0%} of these units outlast the oldest in the data, at {number(data.ends[-1])}. "
        "So the mean rests on the model's form at ages that the data cannot check."
    )
    return [said] * (outlasting > OUTLASTING)


def of_a_forecast(data: Observations, horizon: float) -> list[str]:
    running, oldest = data.lower[data.kinds["right"]], float(data.ends[-1])
    reach = float(running.max(initial=0.0)) + horizon
    said = (
        f"Units will reach an age of {number(reach)}, and the data end at {number(oldest)}. The interval does not "
        "allow for a way of failing that has not yet been seen."
    )
    return [said] * (reach > oldest + FURTHER * abs(oldest))


def of_more_failures(given: int | None, whole: int | None) -> list[str]:
    """`whole` is the upper limit in the model that was fitted, where the forecast comes from a simpler one."""
    if given is None or whole is None or whole <= (1 + WIDER) * given:
        return []
    return [f"The model that you fitted allows more, by its profile: up to {whole:,} failures in all."]
