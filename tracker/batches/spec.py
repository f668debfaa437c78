"""From a spec to the batch that it stands for: every dataset meets every planned fit."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from tracker import limits
from tracker.batches import own_models, sources, spec_format, spec_simulation
from tracker.batches.plan import FitPlan, checked_seed
from tracker.batches.planned import PlannedBatch, Series
from tracker.batches.proposal import Proposal
from tracker.batches.simulation import Recipe
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models.request import OwnModels
from tracker.models.user import UserModel
from tracker.reading import dataset
from tracker.reading.ambiguity import Ambiguity, as_keys
from tracker.reading.dataset import Dataset
from tracker.reading.options import Reading
from tracker.store.address import Target
from tracker.store.writing.batches import Use


@contextmanager
def _at(name: str, **positions: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        place = " on ".join(f"{key}[{position + 1}]" for key, position in positions.items())
        said = error.worded(as_keys) if isinstance(error, Ambiguity) else error
        raise InputError(f"{name}, {place}: {said}") from None


def _read(spec: Any) -> tuple[spec_format.Spec, str | None, str, Path]:
    """The spec, its text, its name in messages, and the folder of its paths."""
    if isinstance(spec, Mapping):
        return spec_format.validated(dict(spec), "spec"), None, "spec", Path()
    if isinstance(spec, str) and spec.startswith("example:"):
        return *spec_format.parse(dataset.example(spec.removeprefix("example:"), ".toml"), spec), spec, Path()
    path = Path(os.fspath(spec))
    return *spec_format.parse(dataset.read_file(path), path.name), path.name, path.parent


def _first(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def _proposal(entry: spec_format.Fits, names: Sequence[str], own: OwnModels, **decided: Any) -> Proposal:
    shared = FitPlan(**entry.model_dump(exclude={"model", "components", "starts"}) | decided)
    return Proposal.across(shared, names, entry.components, own, entry.starts or ())


def _given(entry: spec_format.Data, folder: Path, needs: Sequence[Needs], db: Target) -> list[Use]:
    data: Any = f"example:{entry.example}" if entry.example else f"dataset:{entry.dataset}"
    if entry.file is not None:
        data = (
            entry.file
            if entry.file.startswith(("example:", "dataset:"))
            else folder / Path(entry.file).expanduser()
        )
    loaded = sources.load(data, needs, db, Reading.of(entry.model_dump()))
    return [
        Use.of(each, entry.name and entry.name + (f" ({each.group[1]})" if each.group else ""))
        for each in loaded
    ]


def _first_sample(use: Use, seed: int, series: int, needs: Sequence[Needs], own: OwnModels) -> Observations:
    """The sample against which a simulation is checked. It has every cause, whichever it happens to show."""
    recipe = Recipe(**use.recipe or {})
    sample = recipe.draw(seed, series, 1, own)
    wanting = [replace(each, causes=each.causes and not recipe.causes) for each in needs]
    dataset.require_met(Dataset(sample, "", "its first sample", ""), wanting)
    return replace(sample, causes=tuple(recipe.causes))


def load(
    source: Any,
    db: Target,
    seed: int | str | None,
    replicates: int | None,
    traces: str | None,
    time_limit: float | None = None,
) -> PlannedBatch:
    """Check everything that can be checked before any work. The last four override the spec's own."""
    spec, text, name, folder = _read(source)
    batch_seed = checked_seed(spec.seed if seed is None else seed)
    if replicates is not None:
        for data in (each for each in spec.datasets if each.simulate):
            data.replicates = limits.whole("The number of replicates", replicates, 1, limits.FITS)
    own: dict[str, UserModel] = {}
    proposals = []
    for position, fits in enumerate(spec.fits):
        with _at(name, fits=position):
            names, found = own_models.resolve(fits.model, folder)
            own |= found
            volume, limit = (
                traces or fits.traces or spec.traces,
                _first(time_limit, fits.time_limit, spec.time_limit),
            )
            proposals.append(_proposal(fits, names, own, traces=volume, time_limit=limit))
    needs = [each for proposal in proposals for each in proposal.needs]
    series: list[Series] = []
    for position, data in enumerate(spec.datasets):
        with _at(name, datasets=position):
            if data.simulate:
                (simulated,), found = own_models.resolve([data.simulate.model], folder)
                own |= found
                uses = list(spec_simulation.uses(data, simulated, own))
            else:
                uses = _given(data, folder, needs, db)
        for use in uses:
            with _at(name, datasets=position):
                sample = use.observations or _first_sample(use, batch_seed, len(series), needs, own)
            plans: list[FitPlan] = []
            for place, proposal in enumerate(proposals):
                with _at(name, fits=place, datasets=position):
                    plans += proposal.for_data(sample, drawn=bool(data.simulate))
            series.append(Series(use, plans, data.replicates))
    stored = {**spec.model_dump(exclude_unset=True), "seed": str(batch_seed), "text": text}
    return PlannedBatch(spec.name or name.removesuffix(".toml"), stored, batch_seed, spec.tags, series, own)
