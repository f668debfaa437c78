"""From a spec to the batch that it stands for: every dataset meets every planned fit."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from tracker import limits, stopping
from tracker.batches.planning import own_models, sources, spec_format, spec_simulation
from tracker.batches.planning.plan import FitPlan, checked_seed
from tracker.batches.planning.planned import PlannedBatch, Series
from tracker.batches.planning.proposal import Proposal
from tracker.batches.planning.simulation import Recipe
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models.request import OwnModels
from tracker.models.user import UserModel
from tracker.reading import dataset
from tracker.reading.ambiguity import Ambiguity, as_keys
from tracker.reading.dataset import Dataset, Upload
from tracker.reading.options import Reading
from tracker.reading.table import listed
from tracker.store.address import Target
from tracker.store.writing.batches import Use


@contextmanager
def _at(name: str, **positions: int) -> Iterator[None]:
    stopping.check()
    try:
        yield
    except InputError as error:
        place = " on ".join(f"{key}[{position + 1}]" for key, position in positions.items())
        said = error.worded(as_keys) if isinstance(error, Ambiguity) else error
        raise InputError(f"{name}, {place}: {said}") from None


class Surroundings(Protocol):
    """What the names of files and models in a spec can reach."""

    def file(self, name: str) -> Path | Upload: ...

    def models(self, names: Sequence[str]) -> tuple[list[str], dict[str, UserModel]]: ...


@dataclass(frozen=True)
class _Folder:
    path: Path = Path()

    def file(self, name: str) -> Path:
        return self.path / Path(name).expanduser()

    def models(self, names: Sequence[str]) -> tuple[list[str], dict[str, UserModel]]:
        return own_models.resolve(names, self.path)


@dataclass(frozen=True)
class _Sent:
    """The files that came with the spec, and nothing of this machine's."""

    files: Mapping[str, Upload]

    def file(self, name: str) -> Upload:
        if name not in self.files:
            sent = f"only {listed([repr(each) for each in self.files])}" if self.files else "no file"
            raise InputError(
                f"No file named {name!r} was sent with the spec, and a server opens none of its own. "
                f"The request has {sent}. Send it under just that name."
            )
        return self.files[name]

    def models(self, names: Sequence[str]) -> tuple[list[str], dict[str, UserModel]]:
        return own_models.only_ours(names), {}


class Written(NamedTuple):
    """A spec whose form is right. None of its files has been read."""

    spec: spec_format.Spec
    text: str | None
    name: str  # in messages
    surroundings: Surroundings


def _read(spec: Any) -> Written:
    if isinstance(spec, Mapping):
        return Written(spec_format.validated(dict(spec), "spec"), None, "spec", _Folder())
    if isinstance(spec, str) and spec.startswith("example:"):
        content = dataset.example(spec.removeprefix("example:"), ".toml")
        return Written(*spec_format.parse(content, spec), spec, _Folder())
    path = Path(os.fspath(spec))
    return Written(*spec_format.parse(dataset.read_file(path), path.name), path.name, _Folder(path.parent))


def sent(source: Upload, files: Sequence[Upload]) -> Written:
    """A spec that came in a request, with its files."""
    spec, text = spec_format.parse(source.content, source.label)
    by_name = {each.name: each for each in files}
    if len(by_name) < len(files):
        raise InputError(
            "Two of the files have the same name, so the spec cannot tell them apart. Rename one."
        )
    surroundings, named = _Sent(by_name), {each.file for each in spec.datasets}
    missing = [name for name in named if name is not None and _is_file(name) and name not in by_name]
    if (unused := by_name.keys() - named) and not missing:  # a missing file is told of at its place
        raise InputError(f"{min(unused)!r} was sent, but {source.label} does not name it as a `file`.")
    return Written(spec, text, source.label, surroundings)


def _is_file(name: str) -> bool:
    return not name.startswith(("example:", "dataset:"))


def _first(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def _proposal(entry: spec_format.Fits, names: Sequence[str], own: OwnModels, **decided: Any) -> Proposal:
    shared = FitPlan(**entry.model_dump(exclude={"model", "components", "starts"}) | decided)
    return Proposal.across(shared, names, entry.components, own, entry.starts or ())


def _given(entry: spec_format.Data, around: Surroundings, needs: Sequence[Needs], db: Target) -> list[Use]:
    data: Any = f"example:{entry.example}" if entry.example else f"dataset:{entry.dataset}"
    if entry.file is not None:
        data = around.file(entry.file) if _is_file(entry.file) else entry.file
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
    spec, text, name, around = source if isinstance(source, Written) else _read(source)
    batch_seed = checked_seed(spec.seed if seed is None else seed)
    if replicates is not None:
        for data in (each for each in spec.datasets if each.simulate):
            data.replicates = limits.whole("The number of replicates", replicates, 1, limits.FITS)
    own: dict[str, UserModel] = {}
    proposals = []
    for position, fits in enumerate(spec.fits):
        with _at(name, fits=position):
            names, found = around.models(fits.model)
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
                (simulated,), found = around.models([data.simulate.model])
                own |= found
                uses = list(spec_simulation.uses(data, simulated, own))
            else:
                uses = _given(data, around, needs, db)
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
