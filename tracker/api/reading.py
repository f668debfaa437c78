"""The Python API's look at how data are read."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, TypedDict, Unpack, overload

from tracker import results
from tracker.api.arguments import AnyModel, Pairs, by_column
from tracker.batches.planning import own_models, sources
from tracker.batches.planning.plan import FitPlan
from tracker.data.needs import Needs
from tracker.reading.dataset import Dataset
from tracker.reading.options import Reading, is_none
from tracker.results import Result, Rows
from tracker.store.address import Target
from tracker.store.observations import census_of
from tracker.store.records import Understanding


class FileOptions(TypedDict, total=False):
    """How to read a file. Each is the command's option of the same name."""

    column: str | None
    covariate: str | None
    status_column: str | None
    count_column: str | None
    lower_column: str | None
    upper_column: str | None
    entry_column: str | None
    truncation_column: str | None
    cause_column: str | None
    start_date_column: str | None
    end_date_column: str | None
    as_of: str | date | None
    date_order: str | None
    layout: str | None
    ages: str | None
    failed: str | int | Sequence[str | int] | None
    statuses: Pairs
    lines: str | None
    sheet: str | int | None
    encoding: str | None
    decimal: str | None
    drop: str | Sequence[str] | None
    only: Pairs


class ReadingOptions(FileOptions, total=False):
    group_by: str | None  # apart, since it turns a result into a list


class _OfRead(FileOptions, total=False):
    model: AnyModel | None
    regress: Pairs
    db: Target


def require_known(options: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    if unknown := options.keys() - known.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")


def _record(dataset: Dataset) -> Understanding:
    rows = [{"line": line, **next(row.records())} for line, row in dataset.first]
    keys = ["line", *dataset.observations.columns()]
    return {
        "name": dataset.name,
        "source": dataset.source,
        "note": dataset.note,
        "hash": dataset.observations.hash,
        **census_of(dataset.observations),
        "quantity": dataset.quantity,
        "pooled": list(dataset.pooled),
        "group": dataset.group[1] if dataset.group else None,
        "columns": [
            {"column": title, "role": role, "reason": reason} for title, role, reason in dataset.columns
        ],
        "rows": [{key: row.get(key) for key in keys} for row in rows],
    }


@overload
def read(data: Any, *, group_by: None = None, **options: Unpack[_OfRead]) -> Result[Understanding]: ...
@overload
def read(data: Any, *, group_by: str, **options: Unpack[_OfRead]) -> Rows[Result[Understanding]]: ...
def read(
    data: Any,
    *,
    model: AnyModel | None = None,
    regress: Pairs = None,
    db: Target = None,
    **options: Unpack[ReadingOptions],
) -> Result[Understanding] | Rows[Result[Understanding]]:
    """How each column of the data is understood, and what results; with `group_by`, a list. Nothing is stored.

    With a `model` or `regress`, they are read as that fit would read them. In doubt it raises `InputError`, whose
    message has the options for each reading.
    """
    require_known(options, ReadingOptions.__annotations__)
    reading = Reading.of(options)
    if model is None and not regress:
        causes = reading.cause_column is not None and not is_none(reading.cause_column)
        needs = Needs("competing risks", causes=causes, allows_covariate=True)
    else:
        (name,), own = own_models.resolve([model or "weibull"])
        needs = FitPlan(name, regress=by_column("--regress", "RELATION", regress)).request(own).needs()
    found = [results.one("read", _record(each)) for each in sources.load(data, [needs], db, reading)]
    return found[0] if reading.group_by is None else results.rows("read groups", found)
