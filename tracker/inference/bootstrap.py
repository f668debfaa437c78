"""The parametric bootstrap: resamples are drawn from a model, observed as the data were, and fitted again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tracker.arrays import Floats, Ints, ParallelArrays, Texts, positions_by_label
from tracker.data.observations import Covariates, Observations
from tracker.errors import InputError
from tracker.inference import edf
from tracker.inference.fitted import FRESH_STARTS, Fitted, Landscape, Optimum, local_optima
from tracker.inference.rounding import judged
from tracker.inference.schemes import Plans, Records, Scheme, scheme_of
from tracker.models.curves import Window
from tracker.models.model import Model
from tracker.roots.ascent import Maximiser
from tracker.roots.rounds import Spread

CHUNK = 100  # resamples in one task
VALUES = 100  # if a resample has more values than this, a chunk has fewer resamples
LARGER_STARTS = 10  # random starts for the larger model of a likelihood-ratio test

# Takes resamples, and returns a row of values for each. It may leave out a resample that has none.
Measure = Callable[[Sequence[Observations], np.random.Generator], Floats]
# Takes a sample's position and the sample, and returns more starts in the fit's own model.
MoreStarts = Callable[[int, Observations], Floats]


@dataclass
class _Drawn(ParallelArrays):
    """Groups of units, each from one parcel, for all of which the same record is written."""

    parcel: Ints
    row: Ints  # of the data, for the covariates and the window
    count: Ints
    life: Floats  # of one of them


def _categorical(chances: Floats, rng: np.random.Generator) -> Ints:
    """Draw a column for each row, with these relative chances."""
    below = np.cumsum(chances, axis=1)
    return (below < rng.random((len(chances), 1)) * below[:, -1:]).sum(axis=1)


def draw_lives(
    model: Model,
    params: Floats,
    size: int,
    covariates: Covariates,
    window: Window | None,
    rng: np.random.Generator,
) -> tuple[Floats, Ints | None]:
    """Draw `size` lives from a model at one point, for units with these covariates and truncation windows.

    Returns the lives, which are infinite for units that never fail, and the position of each unit's cause, or
    None if the model does not tell causes apart.
    """
    values = model.curves.given(covariates).sample(params, size, rng, window)
    if not model.causes:
        return values, None
    assert model.mixing is not None
    ages = np.where(np.isfinite(values), values, model.origin + 1.0)
    chances = model.mixing.memberships(
        params[None], Observations(ages, ages, np.ones(size, dtype=np.int64), covariates)
    )
    return values, _categorical(np.nan_to_num(chances[0, :, : len(model.causes)]), rng)


def _window(data: Observations, rows: Ints) -> Window | None:
    return Window(*(end[rows] for end in data.window)) if data.truncated else None


def _quantiles(model: Model, params: Floats, data: Observations, rows: Ints, q: Floats) -> Floats:
    """Return the q-quantile of life for a unit of each of these rows, given its covariates and window."""
    curves = model.curves.given({name: column[rows] for name, column in data.covariates.items()})
    window = _window(data, rows)
    point = params[None]
    return (curves.quantile(point, q) if window is None else curves.quantile_within(point, q, window))[0]


def _shares(model: Model, params: Floats, data: Observations, rows: Ints, x: Floats) -> Floats:
    """The inverse of `_quantiles`, with 0 and 1 at open ends."""
    curves = model.curves.given({name: column[rows] for name, column in data.covariates.items()})
    window, point, at = _window(data, rows), params[None], np.where(np.isinf(x), data.ends[-1], x)
    shares = curves.cdf(point, at) if window is None else curves.cdf_within(point, at, window)
    return np.where(np.isinf(x), x > 0, np.nan_to_num(shares[0]))


def _share_of(part: Floats, whole: Floats) -> Floats:
    return np.nan_to_num(part / whole).clip(0, 1)


def _observed(
    model: Model, params: Floats, scheme: Scheme, plans: Plans, rng: np.random.Generator
) -> tuple[_Drawn, Records]:
    """Draw the lives of all the parcels, and return the groups of units that are written alike, with their records.

    The work grows with the number of distinct records, and not with the units. One unit of each parcel gets a
    life. The others fall below, within or above its cell as a multinomial does. Those below and those above are
    parcels in their turn, each on its own part of the scale of probability.
    """
    data, parcel, count = scheme.data, np.arange(len(plans.row)), plans.count
    start, stop = np.zeros(len(parcel)), np.ones(len(parcel))
    drawn, records = [], []
    while parcel.size:
        q, own = start + (stop - start) * rng.random(len(parcel)), plans[parcel]
        life = _quantiles(model, params, data, own.row, q)
        found = scheme.records(own, life)
        drawn.append(_Drawn(parcel, own.row, count.copy(), life))
        records.append(found)
        if not (more := count > 1).any():
            break
        parcel, others, start, stop, q = parcel[more], count[more] - 1, start[more], stop[more], q[more]
        low, high = (_shares(model, params, data, own.row[more], x[more]) for x in (found.low, found.high))
        low, high = low.clip(start, q), high.clip(q, stop)
        below = rng.binomial(others, _share_of(low - start, stop - start))
        above = rng.binomial(others - below, _share_of(stop - high, stop - low))
        drawn[-1].count[more] -= below + above
        count = np.r_[below, above]
        parcel, count, start, stop = (
            each[count > 0] for each in (np.r_[parcel, parcel], count, np.r_[start, high], np.r_[low, stop])
        )
    return _Drawn.join(drawn), Records.join(records)


def _followed(
    model: Model, params: Floats, data: Observations, scheme: Scheme, plans: Plans, rng: np.random.Generator
) -> tuple[_Drawn, Records]:
    """Follow each unit of start-stop data through its rows, and return the rows that it reaches, with their records.

    Each row draws a life at its own covariates, given that the unit has reached the row's entry. The unit fails in
    the first row whose life ends within that row. Its last row goes on for as long as its plan says.
    """
    assert scheme.data.unit is not None and data.unit is not None
    histories = data.histories.taking(np.searchsorted(np.unique(data.unit), scheme.data.unit[plans.row]))
    rows, starts, places = histories.rows, histories.starts, np.arange(len(histories.rows))
    parcel = np.repeat(np.arange(len(starts)), histories.lengths)
    entry, stop = data.window[0][rows], data.lower[rows]
    stop[starts + histories.lengths - 1] = np.inf

    lives = _quantiles(model, params, data, rows, rng.random(len(rows)))
    fatal = np.minimum.reduceat(np.where(lives > stop, len(rows), places), starts)
    whole = scheme.records(plans, lives[fatal])[parcel]

    # A test that ends at some number of failures may end before the unit has entered the row in which it would fail.
    has_failed = np.isfinite(whole.upper)
    is_entered = has_failed | (entry < whole.lower) | (places == starts[parcel])
    is_reached = is_entered & (places <= fatal[parcel])
    fails_here = has_failed & (places == fatal[parcel])
    survived_to = np.where(has_failed, stop, np.minimum(whole.lower, stop))

    def written(bound: Floats, of_survivor: Floats | float) -> Floats:
        return np.where(fails_here, bound.clip(entry, stop), of_survivor)

    records = Records(
        lower=written(whole.lower, survived_to),
        upper=written(whole.upper, np.inf),
        low=written(whole.low, survived_to),
        high=written(whole.high, np.inf),
    )
    drawn = _Drawn(parcel, rows, np.ones(len(rows), dtype=np.int64), lives)
    return drawn[is_reached], records[is_reached]


def _with_causes(
    model: Model, params: Floats, data: Observations, cells: Observations, rng: np.random.Generator
) -> tuple[Ints, Ints, Texts]:
    """Divide the units of each cell among the labels that may be written for their cause.

    Returns each part's cell, count and label. Each cause is masked as often, and among the same others, as it
    seems to be in the data.
    """
    assert model.mixing is not None and data.cause is not None
    failed, causes = ~data.kinds["right"], len(model.causes)
    labels, label = np.unique(data.cause[failed], return_inverse=True)
    due = model.mixing.memberships(params[None], data)[0, failed, :causes] * data.count[failed, None]
    written = np.array([np.bincount(label, each, len(labels)) for each in due.T], dtype=float)
    written = _share_of(written, written.sum(axis=1, keepdims=True))
    chances = np.nan_to_num(model.mixing.memberships(params[None], cells)[0, :, :causes]) @ written
    counts = rng.multinomial(cells.count, _share_of(chances, chances.sum(axis=1, keepdims=True)))
    place, which = np.nonzero(counts)
    return place, counts[place, which], labels[which]


@np.errstate(all="ignore")
def draw(
    model: Model, params: Floats, data: Observations, count: int, rng: np.random.Generator
) -> list[Observations]:
    """Draw `count` resamples from a model at one point. Each has the data's units, observed as those were.

    Values are rounded only if the data are marked as `Rounded`. Raises `InputError` if the data cannot be
    resampled.
    """
    scheme = scheme_of(data, model.curves.floor(params))
    plans = scheme.plans(count, rng)
    if data.unit is None:
        drawn, records = _observed(model, params, scheme, plans, rng)
    else:
        drawn, records = _followed(model, params, data, scheme, plans, rng)
    entry, truncated_at = (end[drawn.row] for end in data.window)
    records.upper = np.minimum(records.upper, truncated_at)  # an open cell within a window holds a failure
    labels = None
    if model.causes:
        lone = (drawn.count == 1) & np.isfinite(records.upper)  # its own life spares an integral
        low = np.where(lone, drawn.life, np.maximum(records.low, entry))
        high = np.where(lone, drawn.life, np.minimum(records.high, truncated_at))
        cells = Observations(low, high, drawn.count, data.rows(drawn.row).covariates)
        place, counts, labels = _with_causes(model, params, data, cells, rng)
        drawn, records = drawn[place], records[place]
        drawn.count = counts
    samples = []
    for part in positions_by_label(plans.sample[drawn.parcel]):
        lower, each = records.lower[part], data.rows(drawn.row[part])
        if (endless := lower == np.inf).any():  # nothing says when to stop watching a unit that never fails
            lower = np.where(endless, lower[~endless].max(initial=data.ends[-1]), lower)
        made = Observations.of(
            lower,
            records.upper[part],
            drawn.count[part],
            covariates=each.covariates,
            entry=each.entry,
            truncated_at=each.truncated_at,
            cause=None if labels is None else labels[part],
            unit=None if data.unit is None else drawn.parcel[part],
        )
        samples.append(judged(replace(made, causes=model.causes) if model.causes else made, scheme.rounding))
    return samples


def _fresh_starts(model: Model, sample: Observations, rng: np.random.Generator) -> Floats:
    return model.starts.random(sample, FRESH_STARTS if model.components > 1 else 1, rng)


class ResampleFits:
    """The fits of many resamples, in every model of a landscape, and the top of each resample.

    The top is the highest regular maximum or edge, and `loglik` has its log-likelihood, which is minus infinity
    where no climb found a bounded one. `maximisers` and `optima` have an entry for each model of the landscape.
    """

    def __init__(
        self,
        landscape: Landscape,
        samples: Sequence[Observations],
        rng: np.random.Generator,
        more: MoreStarts | None = None,
    ) -> None:
        """Each resample is climbed from the data's optima, and in the fit's own model from further starts too."""
        self.landscape, self.samples = landscape, samples
        self.maximisers = [Maximiser(each.model, landscape.data, samples) for each in landscape.optima]
        self.optima = []
        self.loglik = np.full(len(samples), -np.inf)
        # Where each sample's top is: the position of its model, and its row among that model's optima.
        self._model, self._row = np.full((2, len(samples)), -1)
        for index, maximiser in enumerate(self.maximisers):
            starts = [self._starts(index, position, rng, more) for position in range(len(samples))]
            owner = np.repeat(np.arange(len(samples)), [len(each) for each in starts])
            found = local_optima(maximiser, np.concatenate(starts), landscape.thresholds, owner)
            self.optima.append(found)
            higher = found.regular & (found.loglik > self.loglik[found.owner])
            rows = np.flatnonzero(higher)[::-1]  # so that each sample's highest is written last
            whose = found.owner[rows]
            self.loglik[whose], self._model[whose], self._row[whose] = found.loglik[rows], index, rows

    def _starts(self, index: int, position: int, rng: np.random.Generator, more: MoreStarts | None) -> Floats:
        (model, known, _), sample = self.landscape.optima[index], self.samples[position]
        starts = [model.starts.covering(known, sample)]
        if index == 0 and sample.failures:
            starts.append(_fresh_starts(model, sample, rng))
            if more:
                starts.append(more(position, sample))
        return np.concatenate(starts)

    def at_tops(self, function: Callable[[Model, Floats], Floats]) -> Floats:
        """Evaluate a function of a model and its points at each sample's top; NaN where a sample has none."""
        values = np.full(len(self.samples), np.nan)
        for index, (maximiser, found) in enumerate(zip(self.maximisers, self.optima, strict=True)):
            if (here := self._model == index).any():
                values[here] = function(maximiser.model, found.params[self._row[here]])
        return values


@np.errstate(all="ignore")
def _chunk(
    source: Optimum, data: Observations, measure: Measure, count: int, seed: np.random.SeedSequence
) -> Floats:
    rng = np.random.default_rng(seed)
    return measure(draw(source.model, source.params, data, count, rng), rng)


def measured(
    source: Optimum,
    data: Observations,
    measure: Measure,
    resamples: int,
    seed: np.random.SeedSequence,
    stream: int,
    spread: Spread,
    most: int = CHUNK,
) -> Floats:
    """Draw so many resamples of the data at `source`, and return the rows that `measure` gives for them.

    The work is spread in chunks of at most `most` resamples. Chunks and their seeds depend on the problem
    alone, so the result does not depend on the workers. Each `stream` of a seed gives other resamples.
    """
    size = max(1, min(most, most * VALUES // scheme_of(data).size))  # which refuses before any work
    if not source.model.has_cdf:
        raise InputError(
            f"{source.model.name} needs a cdf method to be resampled. "
            "For bounds on the parameters, use --method profile."
        )
    if source.model.curves.jumps(source.params):
        raise InputError(
            f"The cdf of {source.model.name} has steps, and resamples can be drawn only from a continuous one. "
            "For bounds on the parameters, use --method profile."
        )
    counts = [min(size, resamples - first) for first in range(0, resamples, size)]
    keys = ((*seed.spawn_key, 0, stream, chunk) for chunk in range(len(counts)))
    seeds = (np.random.SeedSequence(seed.entropy, spawn_key=key) for key in keys)
    calls = [(source, data, measure, count, own) for count, own in zip(counts, seeds, strict=True)]
    parts = [part for part in spread(_chunk, calls) if len(part)]
    if not parts:
        raise InputError(f"None of {resamples} resamples has a maximum: the data are too few for this model.")
    return np.concatenate(parts)


def _statistics(
    fitted: Fitted, root: int, samples: Sequence[Observations], rng: np.random.Generator
) -> Floats:
    model, known = fitted.working, fitted.points(dict.fromkeys([root, *fitted.contenders]))
    starts = [
        np.concatenate([model.starts.covering(known, sample), _fresh_starts(model, sample, rng)])
        for sample in samples
    ]
    params, loglik = fitted.chooser.choose(samples, starts)
    chosen = np.flatnonzero(np.isfinite(loglik)).tolist()
    return np.array([edf.statistics(model, params[i], samples[i]) for i in chosen])


def edf_statistics(
    fitted: Fitted, root: int, resamples: int, seed: np.random.SeedSequence, spread: Spread
) -> Floats:
    """Return the null distribution of `options.STATISTICS`, with a row for each resample that has a root to choose.

    Resamples are drawn at this root, and each is measured at the root that the fit's rule chooses for it.
    """
    measure = partial(_statistics, fitted, root)
    return measured(fitted.optimum(root), fitted.data, measure, resamples, seed, root, spread)


def _ratios(
    smaller: Landscape, larger: Landscape, samples: Sequence[Observations], rng: np.random.Generator
) -> Floats:
    null, model = ResampleFits(smaller, samples, rng), larger.optima[0].model
    own, precursor = null.optima[0], model.starts.precursor(larger.data)
    builds_on_smaller = (
        precursor is not None
        and precursor.model is not None
        and precursor.model.parameters.names == smaller.optima[0].model.parameters.names
    )

    def more(position: int, sample: Observations) -> Floats:
        fewer = own.params[(own.owner == position) & own.regular][:1]
        warm = model.starts.one_more(fewer, sample).values() if builds_on_smaller and len(fewer) else ()
        return np.concatenate(
            [*warm, model.starts.estimates(sample), model.starts.random(sample, LARGER_STARTS, rng)]
        )

    gain = ResampleFits(larger, samples, rng, more).loglik - null.loglik
    return 2 * gain[np.isfinite(null.loglik)].clip(0)[:, None]


def likelihood_ratios(
    smaller: Landscape, larger: Landscape, resamples: int, seed: np.random.SeedSequence, spread: Spread
) -> Floats:
    """Return the null distribution of twice the difference of the two tops, from resamples at the smaller's.

    The larger model gets the probes of the default search on each resample. Otherwise the data would have had a
    better search than the resamples, and the test would reject too often.
    """
    measure = partial(_ratios, smaller, larger)
    return measured(smaller.top, smaller.data, measure, resamples, seed, 0, spread)[:, 0]
