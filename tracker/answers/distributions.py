"""Fitted distributions, with the methods and conventions of SciPy's frozen ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from tracker.answers.loading import load
from tracker.answers.questions import NO_FAILURES, Asked, PredictionRequest, Respondent, in_use, respondents
from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.fitting.prose import listed
from tracker.inference import bounds
from tracker.inference.fitted import Fitted, Optimum
from tracker.models.factors import Condition, as_covariates
from tracker.models.lifetimes import Frozen, freeze
from tracker.models.vocabulary import CORNER, DECLARED
from tracker.options import AnyModel, Pairs
from tracker.store.address import Target
from tracker.store.lookup import FitRef
from tracker.store.records import Audit

Size = int | tuple[int, ...]
RandomState = int | np.random.Generator | np.random.RandomState | None

SHARES = (0.001, 0.01, 0.1, 0.5, 0.9, 0.99)  # whose quantiles are tried, to see what an edge leaves free
BLOCK = 20_000  # values at once, so that the arrays stay in the cache


@np.errstate(all="ignore")
def _elementwise(function: Callable[[Floats], Floats], given: ArrayLike) -> Floats | float:
    values = np.asarray(given, dtype=float)
    found, known = np.full(values.shape, np.nan), ~np.isnan(values)
    if (flat := values[known]).size:
        found[known] = np.concatenate([function(flat[at : at + BLOCK]) for at in range(0, len(flat), BLOCK)])
    return found[()]


@dataclass(frozen=True, eq=False, repr=False)
class FittedDistribution:
    """A fit's distribution at one root, with the methods of SciPy's frozen distributions.

    Each method takes a number and returns a number, or takes an array and returns an array of its shape. The
    attributes `model`, `params`, `root`, `at` and `verdict` say what it is, and `notes` say what must be known
    before it is used.
    """

    fit: int
    root: int | None  # None where an edge answers
    model: str  # the one that answers
    params: dict[str, float]
    at: Condition
    verdict: str
    notes: list[str]  # what must be known before it is used
    _frozen: Frozen = field(kw_only=True)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.5g}" for name, value in self.params.items())
        where = f"root {self.root}" if self.root else "an edge"
        use = f", at {self.at}" if self.at else ""
        return "\n".join(
            [f"{self.model}: {values}{use} (fit {self.fit}, {where}, {self.verdict})", *self.notes]
        )

    @overload
    def cdf(self, x: float) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Floats: ...
    def cdf(self, x: ArrayLike) -> Floats | float:
        """Return the share that has failed by `x`. If some units never fail, it stays below 1."""
        return _elementwise(self._frozen.cdf, x)

    @overload
    def sf(self, x: float) -> float: ...
    @overload
    def sf(self, x: ArrayLike) -> Floats: ...
    def sf(self, x: ArrayLike) -> Floats | float:
        """Return the reliability at `x`, 1 - cdf, which keeps its digits far into the tail."""
        return _elementwise(self._frozen.sf, x)

    @overload
    def pdf(self, x: float) -> float: ...
    @overload
    def pdf(self, x: ArrayLike) -> Floats: ...
    def pdf(self, x: ArrayLike) -> Floats | float:
        """Return the density at `x`."""
        return _elementwise(self._frozen.pdf, x)

    @overload
    def ppf(self, q: float) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Floats: ...
    def ppf(self, q: ArrayLike) -> Floats | float:
        """Return the value by which the share `q` has failed: infinite if so many never do, and NaN outside 0 to 1."""
        return _elementwise(self._frozen.ppf, q)

    @overload
    def rvs(self, size: None = None, random_state: RandomState = None) -> float: ...
    @overload
    def rvs(self, size: Size, random_state: RandomState = None) -> Floats: ...
    def rvs(self, size: Size | None = None, random_state: RandomState = None) -> Floats | float:
        """Return `size` random values, infinite for a unit that never fails. `random_state` is as in SciPy."""
        from scipy.stats import uniform  # slow to import, but seeds and sizes then mean what they do there

        return _elementwise(self._frozen.ppf, uniform.rvs(size=size, random_state=random_state))

    def mean(self) -> float:
        """Return the mean, which is infinite if some units never fail, or the tail is too heavy."""
        return self._frozen.mean()


def _of_root(record: Audit, number: int) -> list[str]:
    root = record["roots"][number - 1]
    if root["kind"] != "maximum":
        return [f"Root {number} is no maximum ({root['kind']}), so this is no estimate."]
    if root["spurious"]:
        return [f"Root {number} is spurious, so its estimates are not to be trusted: {root['note']}."]
    best = next(each for each in record["roots"] if each["kind"] == "maximum" and not each["spurious"])
    if root is best or root["rival"]:
        return []
    gap = best["loglik"] - root["loglik"]
    return [f"Root {number} lies {gap:.2f} below root {best['root']}, so the data do not support it."]


def _of_edge(fitted: Fitted, peak: Optimum, lives: Sequence[Asked]) -> list[str]:
    """Off a root the likelihood may be flat, and the point only one of many that predict differently."""
    found = bounds.estimates(peak, fitted.data, [each.target for each in lives], not bounds.at_corner(fitted))
    free = [f"{share:g}" for share, life in zip(SHARES, found, strict=True) if np.isnan(life)]
    if len(free) == len(SHARES):
        raise InputError(
            "These data determine no distribution. `tracker.predict` gives what bounds there are."
        )
    said = "Part of this distribution is arbitrary: the data do not determine its quantiles at"
    return [f"{said} {listed(free)}."] if free else []


@np.errstate(all="ignore")
def _answer(record: Audit, who: Respondent, use: Condition) -> FittedDistribution:
    fitted, edge = who.fitted, None
    if who.root is None:
        edge = fitted.favoured
        assert edge is not None, "it answers"
        model, peak, values = fitted.edge_model(edge), fitted.edge_optimum(edge), edge.params
    else:
        model, peak, values = fitted.model, fitted.optimum(who.root), fitted.params[who.root]
    # This refuses a condition that is out of reach.
    lives = PredictionRequest(SHARES).asked(model, peak.params, fitted.data, use)
    verdict, root, notes = str(record["verdict"]), who.keys["root"], list(who.notes)
    notes += _of_edge(fitted, peak, lives) if edge else []
    notes += _of_root(record, root) if root else []
    if verdict != "clear":
        notes.append(f"Fit {record['fit']} is {verdict}. {record['advice']}")
    if record["overridden"] and root == record["chosen"]:
        notes.append(f"The first choice of root in fit {record['fit']} was overridden.")
    params, name = dict(zip(model.parameters.names, values.tolist(), strict=True)), who.formula
    if edge and edge.less and edge.kind == CORNER:
        params = {**edge.less.fix, **params}
    elif edge and edge.kind in DECLARED:  # its parameters are those of another law
        name = model.name
    frozen = freeze(peak.model, peak.params, as_covariates(use))
    return FittedDistribution(record["fit"], root, name, params, use, verdict, notes, _frozen=frozen)


def stored_distribution(
    fit: FitRef, root: int | None, at: Pairs, covariate: float | None, model: AnyModel | None, db: Target
) -> FittedDistribution:
    """Return a stored fit's distribution. The arguments are those of `tracker.distribution`."""
    stored = load(db, fit, model)
    if not stored.fitted.model.has_cdf:
        raise InputError(f"{stored.fitted.model.name} needs a cdf method to give a distribution.")
    use = in_use(stored.fitted.model, covariate, at)
    with np.errstate(all="ignore"):
        who = respondents(stored, root, "profile")[0]
    if who.role == NO_FAILURES:
        raise InputError(
            f"No unit of fit {stored.record['fit']} has failed, so there is no estimate of the distribution. "
            "`tracker.predict` gives a lower bound on life."
        )
    return _answer(stored.record, who, use)
