"""From a spec to the batch that it stands for: every dataset meets every planned fit."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from tracker import limits, stopping
from tracker.batches.planning import claims, own_code, sources, spec_format
from tracker.batches.planning.plan import FitPlan, checked_seed
from tracker.batches.planning.planned import PlannedBatch, Proposal, Series
from tracker.batches.planning.scenarios import simulated_uses, stream_of
from tracker.batches.planning.spec_format import TRUTH
from tracker.build import versions
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.methods import OwnCode
from tracker.models.user import UserModel
from tracker.models.user_family import UserFamily
from tracker.reading import dataset
from tracker.reading.ambiguity import Ambiguity, as_keys
from tracker.reading.dataset import Dataset, Upload
from tracker.reading.options import Reading
from tracker.reading.table import listed
from tracker.store import studies
from tracker.store.address import Target, with_home
from tracker.store.values import storable
from tracker.store.writing import Use
from tracker.studies.simulation import Recipe
from tracker.studies.truth import true_values, truth_for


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
    """What the names of files and methods in a spec can reach."""

    @property
    def own(self) -> OwnCode:
        """The user's code that has been named so far."""

    def file(self, name: str) -> Path | Upload: ...

    def name(self, key: str, given: str) -> str:
        """Return the name of the method that a key of `[[fits]]` gives, once any code that it needs is in `own`."""


class _Folder(own_code.Loader):
    """The folder of a spec, with this machine's other files and modules."""

    def __init__(self, path: Path = Path()) -> None:
        super().__init__(path)
        self.path = path  # as the user gave it, for messages

    def file(self, name: str) -> Path:
        return self.path / with_home(name)


@dataclass(frozen=True)
class _Sent:
    """The files that came with the spec, and nothing of this machine's."""

    files: Mapping[str, Upload]
    own: OwnCode = field(default_factory=dict)

    def file(self, name: str) -> Upload:
        if name not in self.files:
            sent = f"only {listed([repr(each) for each in self.files])}" if self.files else "no file"
            raise InputError(
                f"No file named {name!r} was sent with the spec, and a server opens none of its own. "
                f"The request has {sent}. Send it under just that name."
            )
        return self.files[name]

    def name(self, key: str, given: str) -> str:
        return own_code.only_ours(key, given)


class Written(NamedTuple):
    """A spec whose form is right. None of its files has been read."""

    spec: spec_format.Spec
    text: str | None
    name: str  # in messages
    surroundings: Surroundings


def _as_text(part: Any, folder: _Folder, key: Any = None) -> Any:
    """Return a part of a spec that was given in Python, with the name of each function or class in its place."""
    if isinstance(part, list):
        return [_as_text(each, folder, key) for each in part]
    if isinstance(part, dict):
        return {name: _as_text(each, folder, name) for name, each in part.items()}
    is_object = callable(part) or isinstance(part, UserModel | UserFamily)
    return folder.name(key, part) if key in own_code.KINDS and is_object else part


def _read(spec: Any) -> Written:
    if isinstance(spec, Mapping):
        folder = _Folder()
        return Written(spec_format.validated(_as_text(dict(spec), folder), "spec"), None, "spec", folder)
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


def _proposal(entry: spec_format.Fits, around: Surroundings, **decided: Any) -> Proposal:
    names = [around.name("model", each) for each in entry.model]
    decided |= {
        "solvers": [around.name("solvers", each) for each in entry.solvers],
        "sampling": around.name("sampling", entry.sampling),
        "rule": around.name("rule", entry.rule),
        "claims": claims.read(entry.claims) if entry.claims else (),
        "start": [each for each in entry.start if each != TRUTH],
    }
    counts = entry.starts or ()
    if TRUTH in entry.start and counts == [0] and not entry.probes:
        counts = ()  # which is the same search, and has something to run before the truth is known
    shared = FitPlan(**entry.model_dump(exclude={"name", "model", "components", "starts"}) | decided)
    return Proposal.across(shared, names, entry.components, around.own, counts)


def _for_simulation(plan: FitPlan, entry: spec_format.Fits, use: Use, own: OwnCode) -> FitPlan:
    """Complete a plan with what it estimates, and with its start at the truth if it asks for one."""
    recipe = Recipe(**use.recipe) if use.recipe else None
    if TRUTH in entry.start:
        if recipe is None:
            raise InputError('These data are not simulated, so start = "truth" has no values to start from.')
        if (known := true_values(recipe, plan.request(own))) is None:
            raise InputError(
                f'start = "truth" needs the model that is simulated, which is {recipe.model} with components = '
                f"{recipe.components}. Its parameters, relations to covariates and constants in `fix` must be the same."
            )
        parameters = plan.make_model(own).parameters
        start = dict(zip(parameters.names, parameters.pin(known[0][None])[0].tolist(), strict=True))
        plan = replace(plan, start=[start, *plan.start]).checked(own)
    return replace(plan, truth=truth_for(recipe, plan.request(own))) if recipe else plan


def _arm_names(entries: Sequence[spec_format.Fits], plans: Sequence[Sequence[FitPlan]]) -> list[str]:
    """Name each plan of each entry of `[[fits]]`. A named entry that lists models or starts has an arm for each."""
    described = iter(studies.arm_names([plan.as_json() for own in plans for plan in own]))
    names: list[str] = []
    for entry, own in zip(entries, plans, strict=True):
        usual = [next(described) for _ in own]
        if entry.name is None:
            names += usual
            continue
        if not 0 < len(name := storable(entry.name).strip()) <= limits.ARM_CHARACTERS:
            raise InputError(f"The name of an arm must have from 1 to {limits.ARM_CHARACTERS} characters.")
        varied = studies.arm_names([plan.as_json() for plan in own], with_model=False)
        names += [f"{name}: {each}" for each in varied] if len(own) > 1 else [name]
    given = [entry.name.strip() for entry in entries if entry.name is not None]
    if twice := [name for each in (given, names) for name, count in Counter(each).items() if count > 1]:
        raise InputError(
            f"Two arms have the name {twice[0]!r}. Give each entry of [[fits]] a name of its own."
        )
    return names


def _require_within_limits(spec: spec_format.Spec) -> None:
    """Refuse a design that is too large before its scenarios are made, which would itself take long."""
    count = sum(data.scenarios for data in spec.datasets)
    if count > limits.SCENARIOS and any(data.factors for data in spec.datasets):
        raise InputError(
            f"The factors of this spec make {count:,} scenarios, and the limit is {limits.SCENARIOS:,}. "
            "Give them fewer levels, or split the spec."
        )


def _design(spec: spec_format.Spec, seed: int, series: Sequence[Series], own: OwnCode) -> str | None:
    """The digest that is equal for launches of one study, whatever their replicates. None if nothing is simulated."""
    if not any(each.use.recipe for each in series):
        return None
    running = {"traces", "time_limit"}
    parts = [
        [data.model_dump(exclude={"replicates"}) for data in spec.datasets],
        [entry.model_dump(exclude=running) for entry in spec.fits],
        [each.use.observations.hash for each in series if each.use.observations],
        {reference: (code.record["digest"], code.state) for reference, code in own.items()},
        [seed, versions()["build"]],
    ]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def _given(entry: spec_format.Data, around: Surroundings, needs: Sequence[Needs], db: Target) -> list[Use]:
    data: Any = f"example:{entry.example}" if entry.example else f"dataset:{entry.dataset}"
    if entry.file is not None:
        data = around.file(entry.file) if _is_file(entry.file) else entry.file
    loaded = sources.load(data, needs, db, Reading.of(entry.model_dump()))
    return [
        Use.of(each, entry.name and entry.name + (f" ({each.group[1]})" if each.group else ""))
        for each in loaded
    ]


def _first_sample(use: Use, seed: int, series: int, needs: Sequence[Needs], own: OwnCode) -> Observations:
    """The sample against which a simulation is checked. It has every cause, whichever it happens to show."""
    recipe = Recipe(**use.recipe or {})
    with np.errstate(over="ignore"):
        sample = recipe.draw(seed, series, 1, own)
    if not ((sample.lower < np.inf) & (sample.upper > -np.inf)).all():
        raise InputError(
            "its first sample has values that no number can hold. Check the sizes in simulate and in group."
        )
    wanting = [replace(each, causes=each.causes and not recipe.causes) for each in needs]
    dataset.require_met(Dataset(sample, "", "its first sample", ""), wanting)
    return replace(sample, causes=tuple(recipe.causes))


def _stream(use: Use, earlier: Sequence[Series]) -> int:
    """What seeds the fits of one kind of dataset. Two simulations must not share it, or they would be one sample."""
    if use.observations is not None:
        return stream_of(use.observations.hash)
    stream = int((use.recipe or {})["stream"])
    if twins := [each.use.name for each in earlier if each.plans[0].stream == stream]:
        raise InputError(
            f"This simulates the same as {twins[0]!r}. For more samples of that, raise its replicates."
        )
    return stream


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
    _require_within_limits(spec)
    own, proposals = around.own, []
    for position, fits in enumerate(spec.fits):
        with _at(name, fits=position):
            volume, limit = (
                traces or fits.traces or spec.traces,
                _first(time_limit, fits.time_limit, spec.time_limit),
            )
            proposals.append(_proposal(fits, around, traces=volume, time_limit=limit))
    needs = [each for proposal in proposals for each in proposal.needs]
    series: list[Series] = []
    by_factors = spec.is_seeded_by_factors
    labels = studies.distinct(
        [storable(data.name or "") or f"dataset {place + 1}" for place, data in enumerate(spec.datasets)]
    )
    varied = [(part, key) for data in spec.datasets for part, key, _ in data.factors]
    is_alone = sum(1 for data in spec.datasets if data.simulate) == 1
    for position, data in enumerate(spec.datasets):
        with _at(name, datasets=position):
            if data.simulate:
                model = around.name("model", data.simulate.model)
                label = None if is_alone else labels[position]
                uses = list(simulated_uses(data, model, own, by_factors, label, varied))
            else:
                uses = _given(data, around, needs, db)
        for use in uses:
            with _at(name, datasets=position):
                sample = use.observations or _first_sample(use, batch_seed, len(series), needs, own)
                stream = _stream(use, series) if by_factors else None
            by_entry = []
            for place, (entry, proposal) in enumerate(zip(spec.fits, proposals, strict=True)):
                with _at(name, fits=place, datasets=position):
                    found = proposal.for_data(sample, drawn=bool(data.simulate))
                    by_entry.append(
                        [replace(_for_simulation(each, entry, use, own), stream=stream) for each in found]
                    )
            plans = [plan for each in by_entry for plan in each]
            if spec.has_named_arms:
                arms = [plan.arm for plan in series[0].plans] if series else _arm_names(spec.fits, by_entry)
                plans = [replace(plan, arm=arm) for plan, arm in zip(plans, arms, strict=True)]
            series.append(Series(use, plans, data.replicates))
    stored = {**spec.model_dump(exclude_unset=True), "seed": str(batch_seed), "text": text}
    title, design = spec.name or name.removesuffix(".toml"), _design(spec, batch_seed, series, own)
    return PlannedBatch(title, stored, batch_seed, spec.tags, series, own, design=design)
