"""From a spec to the batch that it stands for: every dataset meets every planned fit."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from tracker import limits, stopping
from tracker.batches.planning import claims, own_code, sources, spec_format
from tracker.batches.planning.plan import FitPlan, checked_seed
from tracker.batches.planning.planned import PlannedBatch, Proposal, Series
from tracker.batches.planning.simulation import Recipe
from tracker.batches.planning.spec_format import Data
from tracker.data import observations
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.methods import OwnCode
from tracker.models import parameters
from tracker.models.factors import wanted
from tracker.models.model import Model
from tracker.models.request import ModelRequest
from tracker.models.user import UserModel
from tracker.models.user_family import UserFamily
from tracker.reading import dataset
from tracker.reading.ambiguity import Ambiguity, as_keys
from tracker.reading.dataset import Dataset, Upload
from tracker.reading.options import Reading
from tracker.reading.table import listed
from tracker.store.address import Target
from tracker.store.values import finite
from tracker.store.writing import Use

# From a spec's `simulate` table to the recipes of its datasets, checked so that every sample can be drawn.


def _require_covariates(recipe: Recipe) -> None:
    if set(recipe.regress) != set(recipe.covariates):
        raise InputError("simulate.regress and simulate.covariates must name the same columns.")
    for asked in wanted(recipe.regress):
        given = recipe.covariates[asked.column]
        numbers = [value for value in given if not isinstance(value, str)]
        if len(numbers) not in (len(given), 0 if asked.grouping else None):
            raise InputError(
                f"simulate.covariates.{asked.column} must hold numbers, or for groups only words."
            )
        if any(isinstance(value, str) and not value.strip() for value in given):
            raise InputError(f"simulate.covariates.{asked.column} has a blank group. Give it a name.")
        if asked.above is not None and min(numbers) <= asked.above:
            raise InputError(
                f"simulate.covariates.{asked.column} must be above {asked.above:g} for {asked.relation}."
            )


def _require_causes(recipe: Recipe, recorded: bool) -> None:
    if recorded and (len(recipe.causes) < 2 or tuple(recipe.causes) != observations.named_in(recipe.causes)):
        raise InputError(
            f'{recipe.model} needs simulate.causes: two or more names in sorted order, as in ["a", "b"].'
        )
    if not recorded and (recipe.causes or recipe.masked):
        raise InputError(
            f"{recipe.model} records no causes. The model that does is competing(weibull), or its like."
        )


def _require_observable(recipe: Recipe, model: Model) -> None:
    """Every unit must fail or be censored, and within its window."""
    entry, truncated_at = recipe.window() or (np.full(1, -np.inf), np.full(1, np.inf))
    if (entry >= truncated_at).any() or (
        model.needs.above is not None and truncated_at.min() <= model.needs.above
    ):
        raise InputError("Each simulate.truncated_at must lie above its entry, and where a unit can fail.")
    if recipe.censor and recipe.truncated_at:
        raise InputError(
            "Right-truncated data hold only failures, so simulate.truncated_at does not go with censor."
        )
    earliest = min([recipe.censor.get("time", np.inf), *recipe.censor.get("uniform", ())])
    if recipe.entry and (earliest <= entry.max() or "failures" in recipe.censor):
        raise InputError("With simulate.entry, censor needs a time, or a uniform range, beyond every entry.")
    ends = model.factors or recipe.truncated_at or earliest < np.inf or "edges" in recipe.group
    if not ends and model.curves.levels_off(np.array(recipe.params)):
        raise InputError(f"Some units of {model.name} never fail, so the test needs an end: add censor.time.")


@np.errstate(all="ignore")
def _require_drawable(recipe: Recipe, model: Model) -> None:
    """Each window must hold some of the distribution, and each condition must give lives that a number can hold."""
    point, curves = np.array([recipe.params]), model.curves.given(recipe.columns())
    if model.factors:
        medians = curves.quantile(point, np.array([0.5]))
        if not np.isfinite(medians).all() or (model.accelerates and medians.min() <= 0):
            raise InputError(
                "These simulate.params give lives too large or too small to hold. Check the intercept and slopes."
            )
    if (window := recipe.window()) is not None:
        shares = curves.cdf_within(point, np.minimum(window.truncated_at, 1e150), window)[0]
        medians = curves.quantile_within(point, np.full(recipe.n, 0.5), window)[0]
        if np.isnan(shares).any() or not (medians > window.entry).all():
            raise InputError(
                f"No unit of this {model.name} can be seen in one of its windows. "
                "Check simulate.entry and simulate.truncated_at against simulate.params."
            )


def simulated_uses(entry: Data, name: str, own: OwnCode) -> Iterator[Use]:
    """One for each sample size."""
    assert entry.simulate and entry.n
    simulate = entry.simulate
    censor, group = (
        part.model_dump(exclude_none=True) if part else {} for part in (entry.censor, entry.group)
    )
    shared = simulate.model_dump(exclude={"model", "params", "causes"})
    for n in entry.n:
        recipe = Recipe(
            name, params=[], n=n, censor=censor, group=group, b10=None, causes=simulate.causes or [], **shared
        )
        _require_covariates(recipe)
        needs = ModelRequest(name, simulate.components, simulate.fix, simulate.regress, own).needs()
        _require_causes(recipe, needs.causes)
        model = recipe.make_model(own)
        if not model.has_cdf:
            raise InputError(f"{name} needs a cdf method to be simulated.")
        if needs.covariate != bool(simulate.covariate):
            raise InputError(f"{model.name} {'needs' if needs.covariate else 'takes no'} simulate.covariate.")
        params = model.geometry.order(parameters.checked_point(model.parameters, simulate.params)[None])
        b10 = None if model.factors else finite(float(model.curves.quantile(params, np.array([0.1]))[0, 0]))
        truth = dict(zip(model.parameters.names, params[0].tolist(), strict=True))
        recipe = replace(
            recipe,
            model=model.name,
            components=model.components,
            fix=model.parameters.fixed,
            params=list(truth.values()),
            b10=b10,
        )
        _require_observable(recipe, model)
        _require_drawable(recipe, model)
        recipe = replace(recipe, landmarks=recipe.landmarks_under(model))
        traits = {"truncated": simulate.entry or simulate.truncated_at, "censored": censor, "grouped": group}
        kind = ", ".join([f"simulated {model.name}", *(word for word, given in traits.items() if given)])
        yield Use(f"{entry.name or kind}, n={n}", "simulation", "simulated", None, asdict(recipe), truth)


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
        return self.path / Path(name).expanduser()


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
    }
    shared = FitPlan(**entry.model_dump(exclude={"model", "components", "starts"}) | decided)
    return Proposal.across(shared, names, entry.components, around.own, entry.starts or ())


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
    for position, data in enumerate(spec.datasets):
        with _at(name, datasets=position):
            if data.simulate:
                uses = list(simulated_uses(data, around.name("model", data.simulate.model), own))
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
