"""Samples drawn from a model, for units with given covariates and windows."""

from dataclasses import replace

import numpy as np

from tracker.arrays import Floats, Ints, Texts
from tracker.data.group import Covariates
from tracker.data.observations import Observations
from tracker.inference.schemes import scheme_of
from tracker.models.curves import Window
from tracker.models.model import Model


def _pick(chances: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row, with these relative chances."""
    below = np.cumsum(chances, axis=1)
    return (below < rng.random((len(chances), 1)) * below[:, -1:]).sum(axis=1)


def lives(
    model: Model,
    params: Floats,
    size: int,
    covariates: Covariates,
    window: Window | None,
    rng: np.random.Generator,
) -> tuple[Floats, Ints | None]:
    """Each unit's life, which is infinite if it never fails; and its cause, if the model tells causes apart."""
    values = model.curves.given(covariates).sample(params, size, rng, window)
    if not model.causes:
        return values, None
    assert model.mixing is not None
    ages = np.where(np.isfinite(values), values, model.origin + 1.0)
    chances = model.mixing.memberships(params[None], Observations(ages, ages, np.ones(size, dtype=np.int64)))
    return values, _pick(np.nan_to_num(chances[0, :, : len(model.causes)]), rng)


def _as_recorded(
    model: Model, params: Floats, data: Observations, causes: Ints, rng: np.random.Generator
) -> Texts:
    """Each cause is masked as often, and among the same others, as it seems to be in the data."""
    assert model.mixing is not None and data.cause is not None
    failed = ~data.kinds["right"]
    labels, label = np.unique(data.cause[failed], return_inverse=True)
    due = (
        model.mixing.memberships(params[None], data)[0, failed, : len(model.causes)]
        * data.count[failed, None]
    )
    written = np.array([np.bincount(label, each, len(labels)) for each in due.T], dtype=float)
    return labels[_pick(written[causes], rng)]


def draw(
    model: Model, params: Floats, data: Observations, count: int, rng: np.random.Generator
) -> list[Observations]:
    """Resamples, each with the units of the data, observed as those were."""
    observe, units = scheme_of(data), np.repeat(np.arange(len(data)), data.count)
    each, every = data.rows(units), data.rows(np.tile(units, count))
    window = Window(*every.window) if data.truncated else None
    values, causes = lives(model, params, len(every), every.covariates, window, rng)
    labels = None if causes is None else _as_recorded(model, params, data, causes, rng).reshape(count, -1)
    samples = []
    for number, row in enumerate(values.reshape(count, -1)):
        lower, upper = observe(row, rng)
        if (endless := lower == np.inf).any():  # nothing says when to stop watching a unit that never fails
            lower = np.where(endless, lower[~endless].max(initial=data.ends[-1]), lower)
        sample = Observations.of(
            lower,
            np.minimum(upper, each.window[1]),  # an open cell of a right-truncated unit holds a failure
            covariates=each.covariates,
            entry=each.entry,
            truncated_at=each.truncated_at,
            cause=None if labels is None else labels[number],
        )
        samples.append(replace(sample, causes=model.causes) if model.causes else sample)
    return samples
