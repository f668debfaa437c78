"""The format of a spec, and what to say when a file departs from it."""

import math
import re
import tomllib
from difflib import get_close_matches
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    SerializerFunctionWrapHandler,
    Tag,
    ValidationError,
    ValidationInfo,
    create_model,
    field_validator,
    model_serializer,
    model_validator,
)

from tracker import limits
from tracker.batches.planning.settings import FitSettings
from tracker.errors import InputError
from tracker.inference.options import RESAMPLES
from tracker.options import options_of
from tracker.reading.formats.decoding import decode
from tracker.reading.options import Reading
from tracker.store.values import storable

T = TypeVar("T")


def _as_list(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


Several = Annotated[list[T], BeforeValidator(_as_list)]
Axis = Annotated[list[T], BeforeValidator(_as_list), Field(min_length=1)]  # each value gives further fits
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
# One value, or a list of them, which makes a factor.
Levels = Annotated[
    Annotated[T, Tag("float")] | Annotated[list[T], Field(min_length=1), Tag("list[]")],
    Discriminator(lambda given: "list[]" if isinstance(given, list) else "float"),
]
TRUTH = "truth"  # as a start


class Section(BaseModel):
    """A table of a spec. It refuses an unknown key, and a value of another type."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


def _with_keys_of(group: type, section: type[Section]) -> Any:
    """Return the section with a further key for each option of a group. A subclass restates keys of a special form."""
    keys: dict[str, Any] = {}
    for name, argument in options_of(group).items():
        if argument.is_mapping:
            keys[name] = (argument.annotation, {})
        elif argument.repeats:
            keys[name] = (Several[get_args(argument.annotation)[0]], [])  # type: ignore[misc]
        else:
            keys[name] = (argument.annotation, argument.default)
    return create_model(f"{group.__name__}Keys", __base__=section, **keys)


class _DataSource(Section):
    name: str | None = None
    file: str | None = None
    example: str | None = None
    dataset: int | str | None = None


class _Models(Section):
    model: Axis[str] = ["weibull"]
    components: Axis[int] = [1]


_ReadingKeys: Any = _with_keys_of(Reading, _DataSource)
_FitKeys: Any = _with_keys_of(FitSettings, _Models)


class Simulate(Section):
    """The model from which a dataset is drawn."""

    model: str = "weibull"
    components: int = 1
    params: dict[str, Levels[float]]
    fix: dict[str, float] = {}
    covariate: Axis[Annotated[float, Field(gt=0)]] | None = None
    regress: dict[str, str] = {}
    equal: Axis[str] | None = None
    covariates: dict[str, Axis[float | str]] = {}
    causes: Axis[str] | None = None
    masked: Annotated[float, Field(ge=0, lt=1)] = 0.0
    entry: Axis[float] | None = None
    truncated_at: Axis[float] | None = None

    @model_validator(mode="after")
    def _plain_names(self) -> Self:
        groups = [value for values in self.covariates.values() for value in values if isinstance(value, str)]
        for name in (*(self.causes or ()), *self.covariates, *groups):
            if name != storable(name):
                raise ValueError(
                    f"the name {name!a} has a character that cannot be stored, so leave that out"
                )
        return self


class Censor(Section):
    """When a simulated test ends."""

    time: Levels[float] | None = None
    failures: Levels[Annotated[int, Field(ge=1)]] | None = None
    uniform: Pair | None = None
    fraction: Levels[Annotated[float, Field(ge=0, lt=1)]] | None = None

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        if self.time is not None and self.fraction is not None:
            raise ValueError("time and fraction both say when the test ends, so give one of them")
        return self

    @field_validator("uniform")
    @classmethod
    def _a_range(cls, ends: list[float] | None) -> list[float] | None:
        if ends and ends[0] > ends[1]:
            raise ValueError("give the lower end of the range first")
        if ends and math.isinf(ends[1] - ends[0]):
            raise ValueError("the range is wider than a number can hold")
        return ends


class Grouping(Section):
    """The intervals in which simulated values are recorded."""

    width: Annotated[float, Field(gt=0)] | None = None
    edges: Annotated[list[float], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.width is None) == (self.edges is None):
            raise ValueError("give either width or edges")
        if any(low >= high for low, high in pairwise(self.edges or ())):
            raise ValueError("the edges must rise")
        return self


class Data(_ReadingKeys):
    """An entry of `[[datasets]]`: where its data come from, and how a file is read."""

    as_of: Annotated[str | None, BeforeValidator(str)] = None  # TOML has dates of its own
    failed: str | int | list[str | int] | None = None
    statuses: Any = None  # as from Python
    only: Any = None  # as from Python
    simulate: Simulate | None = None
    n: Axis[Annotated[int, Field(ge=1, le=limits.ROWS)]] | None = None
    replicates: Annotated[int, Field(ge=1)] = 1
    censor: Censor | None = None
    group: Grouping | None = None

    @field_validator("only", "statuses")
    @classmethod
    def _as_texts(cls, given: Any, about: ValidationInfo) -> list[str]:
        name = str(about.field_name)
        return list(getattr(Reading.of({name: given}), name))

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = self.model_fields_set
        if len(given & {"file", "example", "dataset", "simulate"}) != 1:
            raise ValueError("give one of file, example, dataset and simulate")
        for_simulations = {"n", "replicates", "censor", "group"}
        if (
            stray := given - (for_simulations | {"name", "simulate"})
            if self.simulate
            else given & for_simulations
        ):
            raise ValueError(f"{min(stray)} {'does not go' if self.simulate else 'goes only'} with simulate")
        if self.simulate and not self.n:
            raise ValueError("a simulation needs its sample size, n")
        return self

    @property
    def censoring(self) -> dict[str, Any]:
        """The keys of `censor` that are given."""
        return self.censor.model_dump(exclude_none=True) if self.censor else {}

    @property
    def factors(self) -> list[tuple[str, str, list[float]]]:
        """The factors other than n: for each, whether it is of `params` or `censor`, its name and its levels."""
        censor = {key: value for key, value in self.censoring.items() if key != "uniform"}
        tables = {"params": self.simulate.params if self.simulate else {}, "censor": censor}
        return [
            (part, key, given)
            for part in tables
            for key, given in tables[part].items()
            if isinstance(given, list)
        ]

    @property
    def scenarios(self) -> int:
        """The number of kinds of dataset that the entry simulates."""
        return len(self.n or ()) * math.prod(len(levels) for _, _, levels in self.factors)


class TestOfFit(Section):
    """A test that is run with each fit."""

    statistic: Axis[str] = ["cvm"]
    method: str | None = None
    information: str = "observed"
    resamples: int = RESAMPLES


class Bound(Section):
    """Bounds that are found with each fit."""

    method: str = "calibrated"
    quantiles: Axis[float] = [0.1]
    side: str = "both"
    level: float = 0.95
    resamples: int = RESAMPLES
    at: dict[str, float | str] = {}

    @model_serializer(mode="wrap")
    def _as_written(self, as_table: SerializerFunctionWrapHandler) -> Any:
        return self.method if self.model_fields_set == {"method"} else as_table(self)


class Fits(_FitKeys):
    """An entry of `[[fits]]`: the options of `fit`, of which three may be lists, and what only a spec can ask for."""

    name: str | None = None
    starts: Axis[int] | None = None
    start: Several[
        Annotated[
            Annotated[dict[str, float], Tag("list[]")] | Annotated[Literal["truth"], Tag("str")],
            Discriminator(lambda given: "str" if isinstance(given, str) else "list[]"),
        ]
    ] = []
    box: dict[str, Pair] = {}
    probes: bool = True
    tests: Several[
        Annotated[TestOfFit, BeforeValidator(lambda v: {"statistic": v} if isinstance(v, str) else v)]
    ] = [TestOfFit()]
    bounds: Several[
        Annotated[Bound, BeforeValidator(lambda v: {"method": v} if isinstance(v, str) else v)]
    ] = []
    claims: Several[dict[str, int | float | str]] = []
    prove: bool = False
    traces: str | None = None  # else as the whole spec says


class Spec(Section):
    """A whole spec. Every dataset meets every fit."""

    name: str | None = None
    seed: int | str | None = None
    tags: Several[str] = []
    traces: str = "full"
    time_limit: float | None = None
    datasets: Axis[Data]
    fits: Axis[Fits]

    @property
    def has_named_arms(self) -> bool:
        """Whether any entry of `[[fits]]` has a name."""
        return any(entry.name is not None for entry in self.fits)

    @property
    def is_seeded_by_factors(self) -> bool:
        """Whether it has named arms, factors or a censored fraction. Any other spec is seeded by position."""
        return self.has_named_arms or any(
            data.factors or "fraction" in data.censoring for data in self.datasets
        )


def _section(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section, get_args(annotation))), None)


def _complaint(error: Any) -> str:
    """A validation error in words. Lists count from 1, as a person counts the tables in a file."""
    path, section = "", Spec
    for part in error["loc"]:
        if isinstance(part, int):
            path += f"[{part + 1}]"
        elif not re.fullmatch(r"int|str|float|list\[.*", part):  # the branch of a union is no key
            path += f".{part}"
            if part in section.model_fields and part != error["loc"][-1]:
                section = _section(section.model_fields[part].annotation) or section  # type: ignore[assignment]
    what = error["msg"].removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        near = get_close_matches(str(error["loc"][-1]).lower(), section.model_fields, n=1)
        what = "unknown key. " + (
            f"Did you mean {near[0]}?" if near else f"The keys are {', '.join(section.model_fields)}."
        )
    elif error["type"] == "missing":
        what = "this key is required."
    elif error["type"] != "value_error":
        what += f", not {str(error['input'])[:40]!r}"
    return f"{path[1:]}: {what[0].lower()}{what[1:]}{'' if what.endswith(('.', '?')) else '.'}"


def validated(table: Any, name: str) -> Spec:
    """Return the spec that a table holds, or raise an `InputError` that lists its faults under this `name`."""
    try:
        return Spec.model_validate(table)
    except ValidationError as error:
        errors = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(
            "\n".join(dict.fromkeys(f"{name}, {_complaint(each)}" for each in errors[:10]))
        ) from None


def _table_of(text: str) -> dict[str, Any]:
    """Read a spec's TOML. The numbers of a claim stay as text, since their last zeros say how exact they are."""
    table = tomllib.loads(text)
    as_written = tomllib.loads(text, parse_float=lambda digits: digits.replace("_", ""))
    for entry, written in zip(_as_list(table.get("fits")), _as_list(as_written.get("fits")), strict=True):
        if isinstance(entry, dict) and "claims" in entry:
            entry["claims"] = written["claims"]
    return table


def parse(content: bytes, name: str) -> tuple[Spec, str]:
    """Return the spec that a TOML file holds, and its text."""
    text = decode(content, name).replace("\r\n", "\n").replace("\r", "\n")
    # Python will neither read nor print a very long number.
    if re.search(r"(?<![0-9a-fA-F_])[0-9a-fA-F_]{1000}", text):
        raise InputError(f"{name} has a number of 1,000 digits or more. Give a smaller one.")
    try:
        return validated(_table_of(text), name), text
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid TOML: {error}.") from None
