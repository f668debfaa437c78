"""From a spec to the grid that it stands for: every dataset meets every planned fit."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from tracker import limits
from tracker.batches import own_models, sources, spec_format
from tracker.batches.plan import FitPlan, checked_seed
from tracker.batches.planned import PlannedBatch, Series
from tracker.batches.simulation import Recipe
from tracker.errors import InputError
from tracker.models import likelihood, values
from tracker.models.catalog import OwnModels, make_model
from tracker.models.protocol import Model
from tracker.reading import dataset
from tracker.reading.dataset import Dataset
from tracker.store.address import Target
from tracker.store.values import finite
from tracker.store.writing.batches import Use


@contextmanager
def _at(name: str, key: str, position: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}, {key}[{position + 1}]: {error}") from None


def _read(spec: Any) -> tuple[spec_format.Spec, str | None, str, Path]:
    """The spec, its text, its name in messages, and the folder of its paths."""
    if isinstance(spec, Mapping):
        return spec_format.validated(dict(spec), "spec"), None, "spec", Path()
    if isinstance(spec, str) and spec.startswith("example:"):
        return *spec_format.parse(dataset.example(spec.removeprefix("example:"), ".toml"), spec), spec, Path()
    path = Path(os.fspath(spec))
    return *spec_format.parse(dataset.read_file(path), path.name), path.name, path.parent


def _plans(entry: spec_format.Fits, names: Sequence[str], traces: str, own: OwnModels) -> list[FitPlan]:
    options = entry.model_dump(exclude={"model", "components", "fix", "starts", "traces"})
    shared = FitPlan(**options, traces=traces)
    counts: Sequence[int | None] = entry.starts or [None]
    crossed = shared.across(names, entry.components, entry.fix, own)
    return [replace(plan, starts=starts).checked(own) for plan in crossed for starts in counts]


def _simulated(entry: spec_format.Data, name: str, own: OwnModels) -> Iterator[Series]:
    assert entry.simulate and entry.n
    simulate = entry.simulate
    model = make_model(name, simulate.components, simulate.fix, own)
    if not model.has_cdf:
        raise InputError(f"{name} needs a cdf method to be simulated.")
    if model.has_covariate != bool(simulate.covariate):
        raise InputError(f"{model.name} {'needs' if model.has_covariate else 'takes no'} simulate.covariate.")
    params = model.order(values.point(model, simulate.params)[None])
    b10 = None if model.has_covariate else finite(float(model.quantile(params, np.array([0.1]))[0, 0]))
    censor, group = (
        part.model_dump(exclude_none=True) if part else {} for part in (entry.censor, entry.group)
    )
    truth = dict(zip(model.names, params[0].tolist(), strict=True))
    for n in entry.n:
        recipe = Recipe(
            model.name,
            model.components,
            model.fixed,
            list(truth.values()),
            n,
            simulate.covariate,
            censor,
            group,
            b10,
        )
        kind = f"simulated {model.name}" + ", censored" * bool(censor) + ", grouped" * bool(group)
        title = f"{entry.name or kind}, n={n}"
        yield Series(Use(title, "simulation", "simulated", None, asdict(recipe), truth), entry.replicates)


def _given(entry: spec_format.Data, folder: Path, models: Sequence[Model], db: Target) -> Series:
    data: Any = f"example:{entry.example}" if entry.example else f"dataset:{entry.dataset}"
    if entry.file is not None:
        data = (
            entry.file
            if entry.file.startswith(("example:", "dataset:"))
            else folder / Path(entry.file).expanduser()
        )
    loaded = sources.load(data, models, db, entry.model_dump())
    return Series(Use(entry.name or loaded.name, loaded.source, loaded.note, loaded.observations))


def load(
    source: Any, db: Target, seed: int | str | None, replicates: int | None, traces: str | None
) -> PlannedBatch:
    """Check everything that can be checked before any work. The last three override the spec's own."""
    spec, text, name, folder = _read(source)
    batch_seed = checked_seed(spec.seed if seed is None else seed)
    if replicates is not None:
        for data in (each for each in spec.datasets if each.simulate):
            data.replicates = limits.whole("The number of replicates", replicates, 1, limits.FITS)
    own: dict[str, likelihood.Model] = {}
    plans: list[FitPlan] = []
    for position, fits in enumerate(spec.fits):
        with _at(name, "fits", position):
            names, found = own_models.resolve(fits.model, folder)
            own |= found
            plans += _plans(fits, names, traces or fits.traces or spec.traces, own)
    models = [plan.make_model(own) for plan in plans]
    series: list[Series] = []
    for position, data in enumerate(spec.datasets):
        with _at(name, "datasets", position):
            if data.simulate:
                (simulated,), found = own_models.resolve([data.simulate.model], folder)
                own |= found
                more = list(_simulated(data, simulated, own))
                sample = Recipe(**more[0].use.recipe or {}).draw(batch_seed, len(series), 1, own)
                dataset.require_met(
                    Dataset(sample, "", "its first sample", ""), [model.needs for model in models]
                )
            else:
                more = [_given(data, folder, models, db)]
                assert more[0].use.observations is not None
                sample = more[0].use.observations
            for plan in plans:
                plan.require_suited(sample, own)
            series += more
    stored = {**spec.model_dump(exclude_unset=True), "seed": str(batch_seed), "text": text}
    return PlannedBatch(
        spec.name or name.removesuffix(".toml"), stored, batch_seed, spec.tags, series, plans, own
    )
