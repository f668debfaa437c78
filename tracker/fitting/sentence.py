"""The verdict in words. The sentence leads with the first concern, and each command in it can be run as it stands."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.fitting import figures, prose
from tracker.fitting.assessment import Tie
from tracker.inference import bounds
from tracker.inference.fitted import Steeper
from tracker.models import formula
from tracker.models.advice import about_the_data
from tracker.models.catalog import of_maxima
from tracker.models.edges import first_inspection
from tracker.models.model import Drift, Ending, Model, SimplerTop
from tracker.models.placeholders import FIT
from tracker.models.suggestion import Suggestion, if_known
from tracker.models.vocabulary import CORNER, EARLY, LIMIT, NEVER, OTHER, ROOTED, SHARE, Outcome
from tracker.roots.edges import Edge
from tracker.roots.rounds import Findings
from tracker.roots.rules import Judgement, Maximum, outranked
from tracker.roots.starts import SearchOptions
from tracker.roots.verify import Root

# The account of a search that found no maximum: the facts, from which the model's advice makes a sentence.


LAST_STEPS = 5  # of an attempt, over which a parameter's drift is judged


def _simpler(edges: Sequence[Edge]) -> SimplerTop | None:
    rooted = (edge for edge in edges if edge.kind in ROOTED)
    return next(
        (SimplerTop(edge.less.name, edge.params, edge.loglik, edge.less.fix) for edge in rooted if edge.less),
        None,
    )


def _drift(model: Model, data: Observations, findings: Findings) -> Drift | None:
    attempts = findings.attempts
    bounded = np.isfinite(attempts.loglik) & ~np.isin(attempts.outcome, (Outcome.UNBOUNDED, Outcome.ERROR))
    if not bounded.any():
        return None
    highest = np.flatnonzero(bounded)[attempts.loglik[bounded].argmax()]
    before, after = attempts.trace[highest]["params"][-LAST_STEPS:][[0, -1]]
    move = np.nan_to_num(
        (after - before) / model.geometry.scales(np.array([before, after]), data).max(axis=0)
    )
    marked = list(zip(model.parameters, np.sign(move) * (np.abs(move) > np.abs(move).max() / 3), strict=True))
    rising, falling = ([each for each, sign in marked if sign == way] for way in (1, -1))
    return Drift(float(attempts.loglik[highest]), rising, falling)


@np.errstate(all="ignore")
def explain_no_maximum(
    model: Model, data: Observations, options: SearchOptions, findings: Findings, edges: Sequence[Edge]
) -> str:
    if bounds.weibayes_applies(model, data):
        return (
            "There are no failures, so there is no estimate. With the values that you fixed, the Weibayes method "
            f"still bounds life from below: `tracker predict {FIT} --level 0.9 --side lower`."
        )
    if options.user_only:
        return (
            "Only your own starts were tried, and none reached a maximum. Add --starts 100 to search widely."
        )
    if not options.probes:
        return "No attempt reached a maximum, and the probes were off. Fit with them to learn why."
    if reason := about_the_data(model, data):
        return reason
    outcomes = Counter(map(Outcome, findings.attempts.outcome.tolist()))
    collapses = findings.attempts.end[findings.attempts.outcome == Outcome.UNBOUNDED]
    ending = Ending(outcomes, _simpler(edges), _drift(model, data, findings), collapses)
    return model.advice.no_maximum(model, data, ending)


# The verdict in words. It leads with the first concern, and each command in it can be run as it stands.


PARTING = np.array([0.01, 0.1, 0.5, 0.9])  # the quantiles at which rivals are compared
AMPLE = 250  # failures for each component, beside which a spike is no sign of a small sample
APART = 0.1  # of a life, or of the data's span where lives can be negative


def _name(edge: Edge) -> str:
    assert edge.less is not None
    count = edge.less.components
    return edge.less.name if count == 1 else f"{edge.less.name} with {count} groups"


def _newly_fixed(edge: Edge, model: Model) -> list[str]:
    return [name for name in edge.model.parameters.fixed if name not in model.parameters.fixed]


def command(edge: Edge) -> Suggestion | None:
    """The command that fits an edge's model, if it has a maximum there."""
    if edge.less is None or edge.kind in (CORNER, OTHER) or not edge.model.parameters.free:
        return None
    return Suggestion(edge.less.name, edge.less.components, {**edge.less.fix, **edge.less.stand_in})


def _fit_it(edge: Edge) -> str:
    if (fit := command(edge)) is None:
        return ""
    held = ", whose new fixed values only put those units before the inspection" * (edge.kind == EARLY)
    return f" Fit it with {fit}{held}."


@dataclass(frozen=True)
class VerdictWriter:
    model: Model
    data: Observations
    roots: Sequence[Root]
    maxima: Sequence[Maximum]
    edges: Sequence[Edge]
    lives: Floats  # B1 and B10 at each edge; NaN where it leaves them free
    judgement: Judgement
    tie: Tie | None
    no_maximum: str | None  # the model's own account of a search that found none
    steeper: Steeper | None

    def edge(self, number: int | None) -> Edge | None:
        return self.edges[number - 1] if number else None

    @property
    def best(self) -> Maximum | None:
        return next((maximum for maximum in self.maxima if not maximum.spurious), None)

    def _early_share(self, edge: Edge) -> tuple[float, float]:
        first = first_inspection(self.data, self.model.needs.above)
        assert first is not None and edge.less is not None
        stand_in = {edge.model.parameters[name].component for name in edge.less.stand_in}
        pairs = zip(edge.model.parameters, edge.params, strict=True)
        return first, sum(
            value for each, value in pairs if each.domain == "weight" and each.component in stand_in
        )

    def what(self, edge: Edge) -> str:
        """Where an edge lies, as a clause."""
        if edge.kind == EARLY:
            first, share = self._early_share(edge)
            return f"{share:.1%} of the units had failed by the first inspection, at {first:g}, nobody knows how early"
        if edge.kind == NEVER:
            return f"some units never fail, as in {_name(edge)}"
        if edge.kind in (OTHER, CORNER):
            return "a parameter has run off to a limit"
        if edge.model.name == self.model.name and edge.kind == SHARE:
            shares = [f"{name}=1" for name in _newly_fixed(edge, self.model)]
            return f"no unit is spared, as with {prose.listed(shares)}"
        return f"the model becomes {_name(edge)}"

    def estimates(self, number: int) -> str:
        edge, lives = self.edges[number - 1], self.lives[number - 1]
        hidden = edge.less.stand_in if edge.less else {}
        pairs = zip(edge.model.parameters.names, edge.params.tolist(), strict=True)
        parts = [
            f"{name} {prose.number(value)}"
            for name, value in pairs
            if name not in hidden and edge.kind != OTHER
        ]
        first = first_inspection(self.data, self.model.needs.above)
        names = () if self.model.factors or of_maxima(self.model.name) else ("B1", "B10")
        for name, share, life in zip(names, PARTING, lives.tolist(), strict=False):
            if not np.isnan(life):
                parts.append(f"{name} {'never' if np.isinf(life) else prose.number(life)}")
            elif first is not None and edge.model.curves.cdf(edge.params[None], np.array([first])) > share:
                parts.append(f"{name} under {first:g}")
            else:
                parts.append(f"{name} not determined")
        return ", ".join([f"log-likelihood {edge.loglik:.4f}", *parts])

    def _test_of(self, fewer: Edge) -> str:
        """The command that tests the simpler model against this one, where one command can fit both."""
        model, less = self.model, fewer.less
        if less is None or fewer.kind in (EARLY, OTHER) or less.fix or model.parameters.fixed or model.causes:
            return ""
        if formula.shows_components(model.name) or fewer.model.name != model.name:
            whole = formula.as_formula(model.name, model.components)
            first, more = less.name, ["--model", whole, "--components", "1"]
        else:
            first, more = model.name, ["--components", f"{fewer.model.components}-{model.components}"]
        return f" To test it: {Suggestion(first).written('select', [*more, '--resamples', '199'])}."

    def _fewer(self) -> str:
        judgement = self.judgement
        assert judgement.fewer is not None
        fewer, named = self.edges[judgement.fewer - 1], judgement.favoured or judgement.fewer
        lead = "The data do not clearly show this much structure"
        if not judgement.winner:
            assert self.best is not None
            drop = max(self.best.loglik - fewer.loglik, 0.0)
            text = f"{lead}: the simpler {_name(fewer)} is only {drop:.2f} below root {self.best.root}"
        else:
            text = f"{lead}: the likelihood is highest, or nearly, where {self.what(self.edges[named - 1])}"
        text += f" ({self.estimates(named)})."
        if fit := _fit_it(self.edges[named - 1]):
            text += fit
        elif self.no_maximum:
            text += f" {self.no_maximum}"
        if named != judgement.fewer:
            text += f" The plain {_name(fewer)} is {self.edges[named - 1].loglik - fewer.loglik:.2f} lower."
        return text + self._test_of(fewer)

    def _edge(self) -> str:
        number = self.judgement.winner
        assert number is not None
        edge = self.edges[number - 1]
        if self.steeper and self.steeper.mirrored:
            return f"{self.no_maximum or ''} The data lie beyond that corner, so it gives no estimate or bound.".strip()
        if self.steeper:
            return self._under_the_corner(self.steeper.edge, edge)
        named = next((n for n in self.judgement.rival_edges if command(self.edges[n - 1])), None)
        if self.no_maximum and not named:
            if edge.less is None and np.isnan(self.lives[number - 1]).all():
                return self.no_maximum
            if edge.less is None or edge.kind in (LIMIT, CORNER):
                return f"{self.no_maximum} At that edge: {self.estimates(number)}."
        above = f", {edge.loglik - self.best.loglik:.2f} above root {self.best.root}," if self.best else ""
        text = (
            f"The likelihood is highest at an edge{above} where {self.what(edge)}: {self.estimates(number)}."
        )
        if fit := _fit_it(edge):
            return text + fit
        text += " No maximum is an estimate here, but bounds can still be had."
        if other := self.edge(named):
            text += f" It is only {edge.loglik - other.loglik:.2f} lower where {self.what(other)}.{_fit_it(other)}"
        return text

    def _under_the_corner(self, steeper: Edge, corner: Edge) -> str:
        lives = steeper.model.curves.quantile(steeper.params[None], PARTING[:2])[0]
        pairs = zip([*steeper.model.parameters.names, "B1", "B10"], [*steeper.params, *lives], strict=True)
        known = [name for name in steeper.model.parameters.fixed if name in self.model.parameters.names]
        return (
            "The shape is under 1: the likelihood runs to the shape 1 corner, where the threshold meets the first "
            f"failure (log-likelihood {corner.loglik:.4f}), and has no bound beyond it. With the threshold fixed just "
            f"short of that failure it is {steeper.loglik - corner.loglik:.2f} higher: "
            f"{', '.join(f'{name} {prose.number(value)}' for name, value in pairs)}.{_fit_it(steeper)}"
        ) + f" Or give a known threshold: {if_known(known)}." * bool(known)

    def _ties(self) -> str:
        assert self.tie is not None
        what = "A component" if self.model.components > 1 else "The fit"
        return (
            f"{what} collapses on the {self.tie.units:,} values of {self.tie.value:.10g}, "
            "where the likelihood has no bound. If the values are rounded, give each as the interval that it stands "
            "for, in the columns lower and upper. If they are units that were still running, mark them so."
        )

    def _spike(self, explained: bool) -> str:
        also = "" if self.best else ", and so is every other"
        if explained:
            return f"The highest maximum is spurious{also}."
        if self.data.failures >= AMPLE * self.model.components:
            return f"The highest maximum is spurious{also}: the data barely show this much structure."
        return (
            f"The highest maximum is spurious{also}, so the sample is too small for this model: "
            "fit fewer components or gather more failures."
        )

    def _parting(self, points: Sequence[tuple[Model, Floats]]) -> str:
        """Where the first point's lives differ from the others'."""
        if self.model.factors or not self.model.has_cdf:
            return ""
        name = self.model.name
        shares = 1 - PARTING[::-1] if of_maxima(name) else PARTING
        top, *others = (model.curves.quantile(params[None], shares)[0] for model, params in points)
        unit = self.data.span if self.model.needs.above is None else np.fmin(top, np.min(others, axis=0))
        gaps = np.nan_to_num(np.abs(np.array(others) - top) / unit, nan=0.0, posinf=np.inf)
        far = np.array(others)[gaps.argmax(axis=0), np.arange(len(PARTING))]
        parts = [
            f"{figures.quantile(name, share)} "
            f"({' against '.join('never' if np.isinf(x) else prose.number(x) for x in pair)})"
            for share, gap, *pair in zip(shares, gaps.max(axis=0), top, far, strict=True)
            if gap > APART
        ]
        first, last = (figures.quantile(name, share) for share in shares[[0, -1]])
        return (
            f" They part at {prose.listed(parts)}."
            if parts
            else f" From {first} to {last} they nearly agree."
        )

    def _rival(self) -> str:
        assert self.best is not None
        roots, edges = (
            self.judgement.rivals,
            [self.edges[number - 1] for number in self.judgement.rival_edges],
        )
        who = [f"root{'s' * (len(roots) > 1)} {prose.listed(list(map(str, roots)))}"] * bool(roots)
        who += [f"an edge where {self.what(edge)}," for edge in edges]
        several, text = len(roots) + len(edges) > 1, prose.listed(who)
        points = [(self.model, self.roots[number - 1].params) for number in (self.best.root, *roots)]
        points += [(edge.model, edge.params) for edge in edges if edge.kind != EARLY]
        early = " Before that inspection they part without limit." * any(edge.kind == EARLY for edge in edges)
        return (
            f"{text[0].upper()}{text[1:]} fit{'s' * (not several)} almost as well as root {self.best.root} and the "
            f"data cannot tell them apart, so check that your conclusion holds at {'each' if several else 'both'}."
            f"{early or self._parting(points)}"
        )

    def _set_aside(self) -> str:
        first, top = self.maxima[0], self.edge(self.judgement.winner) or self.best
        aside = f"Root {first.root} is set aside, since it puts wear-out and not early defects in the limited share"
        if top and not outranked(self.maxima, top.loglik, self.model.parameters.free):
            return f"{aside}."
        return (
            f"{aside}; yet it fits clearly better than anything else. If only some units can wear out, choose it "
            "with `tracker choose`. If not, this model does not suit the data."
        )

    def _given(self) -> str:
        """Where a component that the user fixed whole puts B1 before the first inspection."""
        first = first_inspection(self.data, self.model.needs.above)
        root = self.best and self.roots[self.best.root - 1]
        if (
            first is None
            or root is None
            or not any(each.fixed and each.failures > 1 for each in root.supports)
        ):
            return ""
        if self.model.factors or self.model.curves.quantile(root.params[None], PARTING[:1]) >= first:
            return ""
        return f"Lives under {first:g}, the first inspection, follow from the fixed values and not from the data."

    @np.errstate(all="ignore")
    def sentence(self) -> str:
        judgement, aside = self.judgement, bool(self.maxima) and self.maxima[0].set_aside
        concerns, parts = judgement.concerns, []
        if judgement.fewer:
            parts.append(self._fewer())
        if judgement.winner and (
            not judgement.fewer or judgement.winner not in (judgement.favoured, judgement.fewer)
        ):
            parts.append(self._edge())
        if self.tie and (self.model.components > 1 or self.steeper):
            parts.append(self._ties())
        if "spike" in concerns:
            parts.append(self._spike(explained=bool(parts)))
        if (judgement.rivals or judgement.rival_edges) and not judgement.winner:
            parts.append(self._rival())
        if judgement.verdict == "clear":
            assert self.best is not None
            highest = "that is not set aside" if aside else "found"
            parts.append(
                f"Root {self.best.root} is the highest maximum {highest}, and no regular one comes close to it."
            )
        parts += [self._set_aside() if aside else "", self._given()]
        return " ".join(filter(None, parts)) or self.no_maximum or ""
