"""The cautions that go with a prediction: where its figures come from, and what the data themselves show.

Each function but `from_an_edge` returns a list of sentences, which is empty if there is nothing to say.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from tracker.data.observations import Observations
from tracker.fitting.prose import listed, number
from tracker.inference.bounds import Bounds
from tracker.inference.fitted import Fitted
from tracker.models.edges import first_inspection
from tracker.models.factors import Condition, Factor
from tracker.models.formula import as_formula
from tracker.models.vocabulary import EDGE_MEANINGS
from tracker.roots.rules import HIGHER

REFUTED = 1e-3  # a count of failures contradicts a bound if the bound gives it a smaller chance than this
OUTLASTING = 0.2  # a mean gets a caution if more than this share of the units outlast the data
FURTHER = 0.25  # a forecast gets a caution if it reaches this share beyond the oldest age in the data
WIDER = 0.1  # a wider bound is mentioned if it differs by more than this share


class PredictedValue(NamedTuple):
    """One figure of a prediction: a life at a `quantile`, a reliability at a `time`, or else a mean."""

    name: str
    quantile: float | None
    time: float | None
    bounds: Bounds

    def claim(self, end: float) -> tuple[float, float]:
        """Return the age, and the share failed by that age, that the value `end` of this figure would imply."""
        if self.quantile is not None:
            return end, self.quantile
        assert self.time is not None
        return self.time, 1 - end


def from_an_edge(fitted: Fitted, source: Fitted) -> str:
    """Say that the figures of a fit with no chosen root come from `source`, which `answering` gave."""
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
    name = model.name if model.needs.covariate else as_formula(model.name, model.components)
    return f"{lead} {name}, the model that its verdict names, and hold only if that model is right."


def of_the_verdict(fitted: Fitted) -> list[str]:
    """Warn if the fit's verdict is unreliable."""
    if fitted.verdict != "unreliable":
        return []
    return ["This fit's verdict is unreliable, and so are these figures: `tracker show` says why."]


def of_older_rules(fitted: Fitted) -> list[str]:
    """Warn if an edge lies above the chosen root of a fit whose verdict took no account of edges."""
    if fitted.chosen is None or fitted.model.interior or not fitted.edges:
        return []
    if (above := fitted.edges[0].loglik - fitted.root(fitted.chosen).loglik) <= HIGHER:
        return []
    return [
        f"This fit was judged by older rules, which knew no edges, and one lies {above:.2f} above its chosen root "
        f"({EDGE_MEANINGS[fitted.edges[0].kind]}). The estimates are not to be trusted: fit the data again."
    ]


def _further(figure: PredictedValue, whole: Bounds) -> Iterator[str]:
    """Yield a phrase for each side on which the bounds of the `whole` model reach markedly further."""
    for sign, way, given, end in zip((-1, 1), ("down", "up"), figure.bounds[1:], whole[1:], strict=True):
        if given is None or end is None or sign * given == np.inf or sign * end <= sign * given:
            continue
        nearest = min(abs(given), abs(1 - given)) if figure.time is not None else abs(given)
        if np.isnan(end):
            yield f"perhaps {figure.name} {way}, to a bound that was not found"
        elif np.isinf(given) or abs(end - given) > WIDER * nearest:
            yield f"{figure.name} {way} {'without a bound' if np.isinf(end) else f'to {number(end)}'}"


def of_the_whole_model(figures: Sequence[PredictedValue], whole: Sequence[Bounds]) -> list[str]:
    """Warn if the fitted model, whose bounds are `whole`, allows more than the simpler one that gave the figures."""
    further = [text for pair in zip(figures, whole, strict=True) for text in _further(*pair)]
    if not further:
        return []
    return [f"The model that you fitted allows more, by its profile: {listed(further)}."]


def of_certainty(data: Observations, figures: Sequence[PredictedValue], tail: float) -> list[str]:
    """Disown each lower bound of 1 on a reliability, where a threshold was fixed on the user's behalf.

    Nothing can fail before that threshold, by construction. The note gives the binomial bound in its place,
    which misses with the chance `tail`.
    """
    notes = []
    for each in figures:
        if each.time is not None and each.time > 0 and each.bounds.lower == 1:
            note = f"Do not rely on the lower bound of 1 on {each.name}: it only restates that threshold."
            if not data.truncated and (units := int(data.count[data.lower >= each.time].sum())):
                note += f" By themselves, the {units:,} units that reached that age show {tail ** (1 / units):.3f}."
            notes.append(note)
    return notes


def before_any_inspection(fitted: Fitted, figures: Sequence[PredictedValue]) -> list[str]:
    """Warn of figures at ages before the first inspection, when nothing was observed."""
    data = fitted.data
    first = first_inspection(data, fitted.model.needs.above)
    if first is None or first > data.upper.min():
        return []
    floor = -np.inf if fitted.model.needs.above is None else fitted.model.needs.above
    early = [each.name for each in figures if floor < each.claim(each.bounds.estimate)[0] < first]
    if not early:
        return []
    return [
        f"Nothing was seen before the first inspection, at {first:g}. For {listed(early)} the figures follow from "
        "the model's form and any fixed values, which the data cannot check there."
    ]


def _surely_by(data: Observations, age: float) -> int:
    """Count the units that had surely failed by this age.

    If the latest of their exact values is tied, it may have been rounded down, so its units are not counted.
    """
    by, exact = data.upper <= age, data.kinds["exact"]
    last = exact & (data.upper == data.upper[by & exact].max(initial=-np.inf))
    tied = int(data.count[last].sum())
    failed = int(data.count[by].sum())
    return failed - tied if tied > 1 else failed


def _contradiction(data: Observations, figure: PredictedValue) -> str | None:
    """Say how the data contradict a bound on this figure, if they do.

    A lower bound caps the share that has failed by some age, and an upper bound caps the share that outlasts
    it.
    """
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
    """Warn of each bound that a plain count of units contradicts, by a binomial test.

    The counts hold however the units were censored. Data with covariates or truncation would need a model, and
    are not checked.
    """
    if data.covariates or data.truncated:
        return []
    return [said for figure in figures if (said := _contradiction(data, figure))]


def of_extrapolation(data: Observations, at: Condition, factors: Sequence[Factor]) -> list[str]:
    """Warn of each covariate whose value in use lies outside the range that the data have."""
    notes = []
    for column in (each.column for each in factors if not each.grouping and each.column in at):
        least, greatest, value = (
            data.covariates[column].min(),
            data.covariates[column].max(),
            float(at[column]),
        )
        if not least <= value <= greatest:
            notes.append(
                f"This is an extrapolation: {column} is {value:g} here, and from {least:g} to {greatest:g} "
                "in the data. The bounds hold only if the relation still does."
            )
    return notes


def of_a_mean(data: Observations, outlasting: float) -> list[str]:
    """Warn if a mean rests on extrapolation. `outlasting` is the estimated share of units that outlive the data."""
    if outlasting > OUTLASTING:
        return [
            f"By the estimate, {outlasting:.0%} of these units outlast the oldest in the data, at "
            f"{number(data.ends[-1])}. So the mean rests on the model's form at ages that the data cannot check."
        ]
    return []


def of_a_forecast(data: Observations, horizon: float) -> list[str]:
    """Warn if, within the `horizon`, running units will grow much older than any unit in the data."""
    running, oldest = data.lower[data.kinds["right"]], float(data.ends[-1])
    reach = float(running.max(initial=0.0)) + horizon
    if reach > oldest + FURTHER * abs(oldest):
        return [
            f"Units will reach an age of {number(reach)}, and the data end at {number(oldest)}. The interval does "
            "not allow for a way of failing that has not yet been seen."
        ]
    return []


def of_more_failures(given: int | None, whole: int | None) -> list[str]:
    """Warn if the fitted model's upper limit, `whole`, is well above the limit `given` by a simpler model."""
    if given is None or whole is None or whole <= (1 + WIDER) * given:
        return []
    return [f"The model that you fitted allows more, by its profile: up to {whole:,} failures in all."]
