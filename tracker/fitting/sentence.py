"""The verdict in words. It leads with the first concern, and each command in it can be run as it stands.

`VerdictWriter.sentence` puts together one passage for each concern. Where a search found no maximum,
`explain_no_maximum` gives the reason, which those passages then quote.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.fitting import figures, prose
from tracker.fitting.assessment import Tie
from tracker.inference import bounds
from tracker.inference.fitted import FixedThresholdFit
from tracker.models import formula
from tracker.models.advice import about_the_data
from tracker.models.edges import first_inspection
from tracker.models.model import SAME_HEIGHT, Drift, Ending, Model, SimplerTop
from tracker.models.suggestion import Suggestion, if_known
from tracker.models.vocabulary import (
    BY_TRUNCATION,
    CONCAVE,
    CORNER,
    DECLARED,
    EARLY,
    EDGE_MEANINGS,
    FIT,
    GIVEN,
    LIMIT,
    NEVER,
    OTHER,
    ROOTED,
    SEARCH,
    SHARE,
    Outcome,
)
from tracker.roots.edges import Edge
from tracker.roots.rounds import Findings
from tracker.roots.rules import Judgement, Maximum, outranked
from tracker.roots.starts import SearchOptions
from tracker.roots.verify import Root

LAST_STEPS = 5  # a parameter's drift is judged over so many of an attempt's last iterates
# Rivals are compared at these quantiles; B1 and B10 come first.
COMPARED_SHARES = np.array([0.01, 0.1, 0.5, 0.9])
APART = 0.1  # two lives differ if they are this share of the shorter apart, or of the data's span if signed
AMPLE = 250  # with so many failures for each component, a spurious maximum is no sign of a small sample


def _best_simpler_fit(edges: Sequence[Edge]) -> SimplerTop | None:
    """Return the highest edge that is a maximum of a simpler model."""
    rooted = (edge for edge in edges if edge.kind in ROOTED)
    return next(
        (SimplerTop(edge.less.name, edge.params, edge.loglik, edge.less.fix) for edge in rooted if edge.less),
        None,
    )


def _point(edge: Edge) -> str:
    pairs = zip(edge.model.parameters.names, edge.params.tolist(), strict=True)
    return ", ".join(f"{name}={prose.number(value)}" for name, value in pairs)


def _drift(model: Model, data: Observations, findings: Findings) -> Drift | None:
    """Find which parameters were rising and which were falling as the highest bounded attempt ended."""
    attempts = findings.attempts
    if not (bounded := attempts.is_bounded).any():
        return None
    highest = np.flatnonzero(bounded)[attempts.loglik[bounded].argmax()]
    trace = attempts.trace[highest]
    before, after = trace["params"][-LAST_STEPS:][[0, -1]]
    lower = np.flatnonzero(trace["loglik"] < trace["loglik"][-1] - SAME_HEIGHT)
    # On a plateau, an attempt's last steps follow the noise of numerical derivatives.
    if model.other_families and lower.size:
        before = trace["params"][lower[-1]]
    scales = model.geometry.scales(np.array([before, after]), data).max(axis=0)
    # As a law grows sharp, a scale that is settling down still moves by many of its shrinking spreads.
    positive = model.parameters.columns("positive")
    scales[positive] = np.maximum(scales, np.maximum(before, after))[positive]
    moves = np.nan_to_num((after - before) / scales)
    marked = np.abs(moves).max() / 3
    rising = [each for each, move in zip(model.parameters, moves, strict=True) if move > marked]
    falling = [each for each, move in zip(model.parameters, moves, strict=True) if move < -marked]
    return Drift(float(attempts.loglik[highest]), rising, falling)


@np.errstate(all="ignore")
def explain_no_maximum(
    model: Model, data: Observations, options: SearchOptions, findings: Findings, edges: Sequence[Edge]
) -> str:
    """Say why a search found no maximum, and what to do about it.

    Reasons that lie in the options or in the data come first. Otherwise the model's own advice explains how the
    attempts ended.
    """
    if bounds.weibayes_applies(model, data):
        return (
            "There are no failures, so there is no estimate. With the values that you fixed, the Weibayes method "
            f"still bounds life from below: `tracker predict {FIT} --level 0.9 --side lower`."
        )
    if (findings.attempts.outcome == Outcome.ERROR).all() and (error := findings.attempts.error[0]):
        return f"Every attempt failed, so the likelihood was not searched. The first error was: {error}"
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
    drift = _drift(model, data, findings)
    # Such an edge lies further on than any attempt went.
    if drift and edges and edges[0].kind in (OTHER, *BY_TRUNCATION):
        drift = drift._replace(loglik=max(drift.loglik, edges[0].loglik))
    ending = Ending(outcomes, _best_simpler_fit(edges), drift, collapses)
    return model.advice.no_maximum(model, data, ending)


def _joined(*sentences: str | None) -> str:
    """Join the sentences that are not empty."""
    return " ".join(filter(None, sentences))


def _life(value: float) -> str:
    return "never" if np.isinf(value) else prose.number(value)


def _model_name(edge: Edge) -> str:
    assert edge.less is not None
    count = edge.less.components
    return edge.less.name if count == 1 else f"{edge.less.name} with {count} groups"


def _early_share(edge: Edge) -> float:
    """Return the weight of the components that, at an EARLY edge, have failed by the first inspection."""
    assert edge.less is not None
    stand_ins = {edge.model.parameters[name].component for name in edge.less.stand_in}
    pairs = zip(edge.model.parameters, edge.params, strict=True)
    return sum(value for each, value in pairs if each.domain == "weight" and each.component in stand_ins)


def _how_to_fit(edge: Edge) -> str:
    """Give the command that fits an edge's model, or nothing if that model has no maximum at the edge."""
    if edge.less is None or edge.kind in (*DECLARED, OTHER) or not edge.model.parameters.free:
        return ""
    fix, model = {**edge.less.fix, **edge.less.stand_in}, edge.model
    command = Suggestion(
        edge.less.name, edge.less.components, fix, model.regress, equal=model.parameters.equal
    )
    if edge.kind == EARLY:
        return f"Fit it with {command}, whose new fixed values only put those units before the inspection."
    return f"Fit it with {command}."


@dataclass(frozen=True)
class VerdictWriter:
    """Words the verdict on one fit. Roots and edges are numbered from 1, as in the `Judgement`."""

    model: Model
    data: Observations
    roots: Sequence[Root]
    maxima: Sequence[Maximum]
    edges: Sequence[Edge]
    edge_lives: Floats  # B1 and B10 at each edge; NaN where the edge leaves them free
    judgement: Judgement
    tie: Tie | None
    no_maximum: str | None  # from `explain_no_maximum`, if the search found no maximum
    beyond_the_corner: FixedThresholdFit | None
    basis: str
    is_confined: bool  # whether the random starts came from the user's box or scheme

    @np.errstate(all="ignore")
    def sentence(self) -> str:
        """Return the whole text: a passage for each concern, in the order of `rules.CONCERNS`, and any caveats."""
        judgement = self.judgement
        has_set_aside = bool(self.maxima) and self.maxima[0].set_aside
        winner_is_told = judgement.fewer and judgement.winner in (judgement.favoured, judgement.fewer)
        passages = []
        if judgement.fewer:
            passages.append(self._on_fewer(judgement.fewer))
        if judgement.winner and not winner_is_told:
            passages.append(self._on_winning_edge(judgement.winner, _joined(*passages)))
            passages.append(self._on_own_formula(self._edge(judgement.winner)))
        if self.tie and (self.model.components > 1 or self.beyond_the_corner):
            passages.append(self._on_tie(self.tie))
        if "spike" in judgement.concerns:
            passages.append(self._on_spike(explained=bool(passages)))
        if (judgement.rivals or judgement.rival_edges) and not judgement.winner:
            passages.append(self._on_rivals())
        if judgement.verdict == "clear":
            assert self._best is not None
            passages.append(self._on_clear(self._best.root, has_set_aside))
        if self.basis == GIVEN and (self.maxima or judgement.fewer):
            passages.append(
                "The likelihood was not searched, so a better maximum or an edge may lie elsewhere. "
                "Add --starts 100 to search it."
            )
        if self.basis == SEARCH and self.is_confined and self.maxima:
            passages.append(
                "You chose where the random starts lie, so a better maximum far from them may have been missed. "
                "Fit again with the default starts to look for one."
            )
        if has_set_aside:
            passages.append(self._on_set_aside())
        passages.append(self._on_fixed_component())
        return _joined(*passages) or self.no_maximum or ""

    @property
    def _best(self) -> Maximum | None:
        """The highest regular maximum."""
        return next((maximum for maximum in self.maxima if not maximum.spurious), None)

    @property
    def _has_lives(self) -> bool:
        return self.model.has_cdf and not self.model.factors and figures.of(self.model.name).has_lives

    @property
    def _first_inspection(self) -> float | None:
        return first_inspection(self.data, self.model.needs.above)

    def _on_clear(self, root: int, has_set_aside: bool) -> str:
        """Say what a clear verdict rests on."""
        which = "that is not set aside" if has_set_aside else "found"
        if self.basis == CONCAVE:
            basis = "There can be no other, since the log-likelihood is concave."
        elif self.model.interior and self.data.truncated:
            basis = "Nor does an edge that truncation opens. By Hirose's rule, the limits of this law do not count."
        elif self.model.interior:
            basis = "The likelihood was searched, and by Hirose's rule an edge of this law does not count."
        elif self.model.has_undeclared_corners:
            basis = "But an edge with the end of this law's support against a value may have been missed."
        else:
            basis = "Nor does an edge, in a scan toward every boundary of the parameters."
        return f"Root {root} is the highest maximum {which}, and no regular one comes close to it. {basis}"

    def _edge(self, number: int) -> Edge:
        return self.edges[number - 1]

    def _where(self, edge: Edge) -> str:
        """Describe an edge, in a clause that can follow "where"."""
        if edge.kind == EARLY:
            return (
                f"{_early_share(edge):.1%} of the units had failed by the first inspection, "
                f"at {self._first_inspection:g}, nobody knows how early"
            )
        if edge.kind == NEVER:
            return f"some units never fail, as in {_model_name(edge)}"
        if edge.kind in DECLARED:
            return EDGE_MEANINGS[edge.kind] if edge.kind != CORNER else "a parameter has run off to a limit"
        if edge.kind == OTHER:
            if self.model.has_moving_end:
                return "a parameter has run off, or the end of the support has met a value"
            return "a parameter has run off to a limit"
        if edge.kind == SHARE and edge.model.name == self.model.name:
            given = self.model.parameters.fixed
            shares = [f"{name}=1" for name in edge.model.parameters.fixed if name not in given]
            return f"no unit is spared, as with {prose.listed(shares)}"
        return f"the model becomes {_model_name(edge)}"

    def _estimates(self, number: int) -> str:
        """List the log-likelihood, the parameters and the B-lives at an edge."""
        edge, first = self._edge(number), self._first_inspection
        parts = [f"log-likelihood {edge.loglik:.4f}"]
        if edge.kind != OTHER:
            hidden = {*edge.less.stand_in} if edge.less else set()
            if edge.kind in DECLARED:
                hidden |= edge.model.parameters.fixed.keys()
            pairs = zip(edge.model.parameters.names, edge.params.tolist(), strict=True)
            parts += [f"{name} {prose.number(value)}" for name, value in pairs if name not in hidden]
        if not self._has_lives:
            return ", ".join(parts)
        lives = self.edge_lives[number - 1].tolist()
        for name, share, life in zip(("B1", "B10"), COMPARED_SHARES[:2], lives, strict=True):
            if not np.isnan(life):
                parts.append(f"{name} {_life(life)}")
            elif first is not None and edge.model.curves.cdf(edge.params[None], np.array([first])) > share:
                parts.append(f"{name} under {first:g}")
            else:
                parts.append(f"{name} not determined")
        return ", ".join(parts)

    def _on_fewer(self, number: int) -> str:
        """Say that the simpler model at this edge fits almost as well as the top."""
        fewer = self._edge(number)
        shown_number = self.judgement.favoured or number
        shown = self._edge(shown_number)
        if self.judgement.winner:
            why = f"the likelihood is highest, or nearly, where {self._where(shown)}"
        else:
            assert self._best is not None
            drop = max(self._best.loglik - fewer.loglik, 0.0)
            why = f"the simpler {_model_name(fewer)} is only {drop:.2f} below root {self._best.root}"
        sentences = [
            f"The data do not clearly show this much structure: {why} ({self._estimates(shown_number)}).",
            _how_to_fit(shown) or self.no_maximum,
        ]
        if shown_number != number:
            sentences.append(f"The plain {_model_name(fewer)} is {shown.loglik - fewer.loglik:.2f} lower.")
        return _joined(*sentences, self._how_to_test(fewer))

    def _how_to_test(self, fewer: Edge) -> str:
        """Give the command that tests the simpler model against this one, if one command can fit both."""
        model, less = self.model, fewer.less
        if less is None or fewer.kind in (EARLY, OTHER) or less.fix or model.parameters.fixed or model.causes:
            return ""
        if model.regress or model.parameters.ties:
            return "To test it, make that fit, and give its number and this one's to `tracker lrt`."
        if formula.shows_components(model.name) or fewer.model.name != model.name:
            whole = formula.as_formula(model.name, model.components)
            first, more = less.name, ["--model", whole, "--components", "1"]
        else:
            first, more = model.name, ["--components", f"{fewer.model.components}-{model.components}"]
        return f"To test it: {Suggestion(first).written('select', [*more, '--resamples', '199'])}."

    def _on_winning_edge(self, number: int, said: str) -> str:
        """Say that this edge is the highest, and offer a model that can be fitted. `said` is the text so far."""
        edge = self._edge(number)
        if beyond := self.beyond_the_corner:
            return self._on_corner(edge, beyond)
        fittable = next(filter(_how_to_fit, map(self._edge, self.judgement.rival_edges)), None)
        # The reason why a threshold law has no maximum is about its corner or its limit, and about no other edge.
        has_corner = self.model.interior and "threshold" not in self.model.parameters.fixed
        is_explained = not has_corner or edge.kind in (LIMIT, CORNER) or not self.data.truncated
        if self.no_maximum and is_explained and not fittable:
            reason = "" if self.no_maximum in said else self.no_maximum
            if edge.less is None and np.isnan(self.edge_lives[number - 1]).all():
                return reason
            if edge.less is None or edge.kind in (LIMIT, CORNER, *BY_TRUNCATION):
                which = f", where {self._where(edge)}" if edge.kind in BY_TRUNCATION else ""
                return _joined(reason, f"At that edge{which}: {self._estimates(number)}.")
        above = f", {edge.loglik - self._best.loglik:.2f} above root {self._best.root}," if self._best else ""
        lead = f"The likelihood is highest at an edge{above} where {self._where(edge)}: {self._estimates(number)}."
        if advice := _how_to_fit(edge):
            return _joined(lead, advice)
        sentences = [lead, "No maximum is an estimate here, but bounds can still be had."]
        if fittable:
            drop = edge.loglik - fittable.loglik
            sentences += [
                f"It is only {drop:.2f} lower where {self._where(fittable)}.",
                _how_to_fit(fittable),
            ]
        return _joined(*sentences)

    def _on_own_formula(self, edge: Edge) -> str:
        """Ask for a check of an edge of a user's likelihood, whose value nothing else can confirm."""
        if edge.kind != OTHER or self.model.distribution is not None:
            return ""
        return (
            f"This rests on your loglik at {_point(edge)}. Check it there, since a formula can lose its digits far "
            "out, and then show an edge that is not there."
        )

    def _on_corner(self, corner: Edge, beyond: FixedThresholdFit) -> str:
        """Say that the corner wins only because the shape is under 1, and offer the fit with a fixed threshold."""
        if beyond.mirrored:
            return _joined(
                self.no_maximum, "The data lie beyond that corner, so it gives no estimate or bound."
            )
        fit = beyond.edge
        lives = fit.model.curves.quantile(fit.params[None], COMPARED_SHARES[:2])[0]
        pairs = zip([*fit.model.parameters.names, "B1", "B10"], [*fit.params, *lives], strict=True)
        estimates = ", ".join(f"{name} {prose.number(value)}" for name, value in pairs)
        sentences = [
            "The shape is under 1: the likelihood runs to the shape 1 corner, where the threshold meets the first "
            f"failure (log-likelihood {corner.loglik:.4f}), and has no bound beyond it. With the threshold fixed just "
            f"short of that failure it is {fit.loglik - corner.loglik:.2f} higher: {estimates}.",
            _how_to_fit(fit),
        ]
        if known := [name for name in fit.model.parameters.fixed if name in self.model.parameters.names]:
            sentences.append(f"Or give a known threshold: {if_known(known)}.")
        return _joined(*sentences)

    def _on_tie(self, tie: Tie) -> str:
        what = "A component" if self.model.components > 1 else "The fit"
        return (
            f"{what} collapses on the {tie.units:,} values of {tie.value:.10g}, "
            "where the likelihood has no bound. If the values are rounded, give each as the interval that it stands "
            "for, in the columns lower and upper. If they are units that were still running, mark them so."
        )

    def _on_spike(self, explained: bool) -> str:
        """Say that the highest maximum is spurious, and why, unless an earlier passage has `explained` it."""
        also = "" if self._best else ", and so is every other"
        if explained:
            return f"The highest maximum is spurious{also}."
        if self.data.failures >= AMPLE * self.model.components:
            return f"The highest maximum is spurious{also}: the data barely show this much structure."
        return (
            f"The highest maximum is spurious{also}, so the sample is too small for this model: "
            "fit fewer components or gather more failures."
        )

    def _on_rivals(self) -> str:
        """Name the roots and edges that fit almost as well as the best root, and say where their lives differ."""
        assert self._best is not None
        roots, edges = self.judgement.rivals, [self._edge(number) for number in self.judgement.rival_edges]
        places = [f", as at {_point(edge)}" if edge.kind == OTHER else "" for edge in edges]
        names = [f"an edge (where {self._where(edge)}{at})" for edge, at in zip(edges, places, strict=True)]
        if roots:
            noun = "roots" if len(roots) > 1 else "root"
            names.insert(0, f"{noun} {prose.listed([str(root) for root in roots])}")
        subject = prose.listed(names)
        verb, which = ("fit", "each") if len(roots) + len(edges) > 1 else ("fits", "both")
        lead = (
            f"{subject[0].upper()}{subject[1:]} {verb} almost as well as root {self._best.root} and the "
            f"data cannot tell them apart, so check that your conclusion holds at {which}."
        )
        if any(edge.kind == EARLY for edge in edges):
            return _joined(lead, "Before that inspection they part without limit.")
        undetermined = np.isnan(self.edge_lives[[number - 1 for number in self.judgement.rival_edges]]).any(
            axis=0
        )
        if undetermined.any() and self._has_lives:
            free = prose.listed(
                [name for name, is_free in zip(("B1", "B10"), np.ravel(undetermined), strict=True) if is_free]
            )
            return _joined(lead, f"Such an edge may leave {free} without a bound on one side.")
        points = [(self.model, self.roots[number - 1].params) for number in (self._best.root, *roots)]
        points += [(edge.model, edge.params) for edge in edges]
        has_run_off = any(edge.kind in (OTHER, *BY_TRUNCATION) for edge in edges)
        return _joined(lead, self._where_lives_differ(points, has_run_off))

    def _where_lives_differ(self, points: Sequence[tuple[Model, Floats]], has_run_off: bool) -> str:
        """Name the quantiles at which the first point differs from another, with the farthest value of each.

        If some point `has_run_off`, only B1 and B10 are known to be more than a mark of how far it was followed.
        """
        if self.model.factors or not self.model.has_cdf:
            return ""
        known = figures.of(self.model.name)
        shares = COMPARED_SHARES if known.has_lives else 1 - COMPARED_SHARES[::-1]
        if has_run_off:
            if not known.has_lives:
                return ""
            shares = shares[:2]
        lives = np.array([model.curves.quantile(params[None], shares)[0] for model, params in points])
        best, others = lives[0], lives[1:]
        is_signed = self.model.curves.floor(points[0][1]) is None
        unit = self.data.span if is_signed else np.fmin(best, others.min(axis=0))
        gaps = np.nan_to_num(np.abs(others - best) / unit, nan=0.0, posinf=np.inf)
        farthest = others[gaps.argmax(axis=0), np.arange(len(shares))]
        parts = [
            f"{known.quantile(share)} ({_life(own)} against {_life(other)})"
            for share, gap, own, other in zip(shares, gaps.max(axis=0), best, farthest, strict=True)
            if gap > APART
        ]
        if parts:
            return f"They part at {prose.listed(parts)}."
        first, last = (known.quantile(share) for share in shares[[0, -1]])
        return f"From {first} to {last} they nearly agree."

    def _on_set_aside(self) -> str:
        """Say that the highest maximum is set aside, and what to do if it fits clearly better than the top."""
        top = self._edge(self.judgement.winner) if self.judgement.winner else self._best
        lead = (
            f"Root {self.maxima[0].root} is set aside, since it puts wear-out and not early defects "
            "in the limited share"
        )
        if top and not outranked(self.maxima, top.loglik, self.model.parameters.free):
            return f"{lead}."
        return (
            f"{lead}; yet it fits clearly better than anything else. If only some units can wear out, choose it "
            "with `tracker choose`. If not, this model does not suit the data."
        )

    def _on_fixed_component(self) -> str:
        """Warn if a component that the user fixed entirely holds failures, and B1 precedes the first inspection."""
        first = self._first_inspection
        if first is None or self._best is None or self.model.factors:
            return ""
        root = self.roots[self._best.root - 1]
        if not any(each.fixed and each.failures > 1 for each in root.supports):
            return ""
        if self.model.curves.quantile(root.params[None], COMPARED_SHARES[:1]) >= first:
            return ""
        return f"Lives under {first:g}, the first inspection, follow from the fixed values and not from the data."
