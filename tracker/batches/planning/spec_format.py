"""The format of a spec, and what to say when a file departs from it."""

import re
import tomllib
from difflib import get_close_matches
from itertools import pairwise
from typing import Annotated, Any, Self, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from tracker import limits
from tracker.errors import InputError
from tracker.reading.formats.decoding import decode
from tracker.reading.options import Reading

T = TypeVar("T")
Axis = Annotated[list[T], BeforeValidator(lambda v: v if isinstance(v, list) else [v]), Field(min_length=1)]
Several = Annotated[list[T], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Simulate(Section):
    model: str = "weibull"
    components: int = 1
    params: dict[str, float]
    fix: dict[str, float] = {}
    covariate: Axis[Annotated[float, Field(gt=0)]] | None = None
    regress: dict[str, str] = {}
    covariates: dict[str, Axis[float | str]] = {}
    causes: Axis[str] | None = None
    masked: Annotated[float, Field(ge=0, lt=1)] = 0.0
    entry: Axis[float] | None = None
    truncated_at: Axis[float] | None = None


class Censor(Section):
    time: float | None = None
    failures: Annotated[int, Field(ge=1)] | None = None
    uniform: Pair | None = None


class Grouping(Section):
    width: Annotated[float, Field(gt=0)] | None = None
    edges: Annotated[list[float], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.width is None) == (self.edges is None):
            raise ValueError("give either width or edges")
        if any(low >= high for low, high in pairwise(self.edges or ())):
            raise ValueError("the edges must rise")
        return self


class Data(Section):
    name: str | None = None
    file: str | None = None
    example: str | None = None
    dataset: int | str | None = None
    column: str | None = None
    covariate: str | None = None
    status_column: str | None = None
    count_column: str | None = None
    lower_column: str | None = None
    upper_column: str | None = None
    entry_column: str | None = None
    truncation_column: str | None = None
    cause_column: str | None = None
    start_date_column: str | None = None
    end_date_column: str | None = None
    as_of: Annotated[str | None, BeforeValidator(str)] = None  # TOML has dates of its own
    date_order: str | None = None
    layout: str | None = None
    ages: str | None = None
    failed: str | int | list[str | int] | None = None
    statuses: Any = None  # as from Python
    drop: Several[str] = []
    group_by: str | None = None
    lines: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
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


class TestOfFit(Section):
    statistic: Axis[str] = ["cvm"]
    method: str | None = None
    information: str = "observed"
    resamples: int = 999


class Bound(Section):
    method: str = "calibrated"
    quantiles: Axis[float] = [0.1]
    side: str = "both"
    level: float = 0.95
    resamples: int = 999
    at: dict[str, float | str] = {}

    @model_serializer(mode="wrap")
    def _as_written(self, as_table: SerializerFunctionWrapHandler) -> Any:
        return self.method if self.model_fields_set == {"method"} else as_table(self)


class Fits(Section):
    model: Axis[str] = ["weibull"]
    components: Axis[int] = [1]
    fix: dict[str, float] = {}
    regress: dict[str, str] = {}
    solvers: Several[str] = []
    starts: Axis[int] | None = None
    start: Several[dict[str, float]] = []
    box: dict[str, Pair] = {}
    sampling: str = "uniform"
    probes: bool = True
    rule: str = "largest-regular"
    thresholds: dict[str, float] = {}
    tests: Several[
        Annotated[TestOfFit, BeforeValidator(lambda v: {"statistic": v} if isinstance(v, str) else v)]
    ] = [TestOfFit()]
    bounds: Several[
        Annotated[Bound, BeforeValidator(lambda v: {"method": v} if isinstance(v, str) else v)]
    ] = []
    traces: str | None = None
    time_limit: float | None = None


class Spec(Section):
    name: str | None = None
    seed: int | str | None = None
    tags: Several[str] = []
    traces: str = "full"
    time_limit: float | None = None
    datasets: Axis[Data]
    fits: Axis[Fits]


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
    try:
        return Spec.model_validate(table)
    except ValidationError as error:
        errors = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(
            "\n".join(dict.fromkeys(f"{name}, {_complaint(each)}" for each in errors[:10]))
        ) from None


def parse(content: bytes, name: str) -> tuple[Spec, str]:
    """The spec, and its text."""
    text = decode(content, name).replace("\r\n", "\n").replace("\r", "\n")
    # Python will neither read nor print a very long number.
    if re.search(r"(?<![0-9a-fA-F_])[0-9a-fA-F_]{1000}", text):
        raise InputError(f"{name} has a number of 1,000 digits or more. Give a smaller one.")
    try:
        return validated(tomllib.loads(text), name), text
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid TOML: {error}.") from None
