"""Results for programs: JSON, and flat rows for CSV and data frames. Their shapes are released, and never change."""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence

from tracker.documents.words import NONE, harmless
from tracker.options import many
from tracker.store.records import BatchStatus, Fit, Refit, name_of

CsvRow = Mapping[str, object]  # any record


def as_json(result: object) -> str:
    """Return a result as strict JSON."""
    return json.dumps(result, indent=2, allow_nan=False) + "\n"


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return json.dumps(value) if value else ""
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        is_like_formula = value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{harmless(value)}" if is_like_formula else harmless(value)
    return value


def _flat(record: CsvRow, prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, _cell(value)


def as_csv(records: Sequence[CsvRow], last: Sequence[str] = ()) -> str:
    """Return records as CSV. Nested keys are joined with dots, and a list is JSON within its cell.

    The keys in `last` go after all others, even those that only a later record has.
    """
    rows = [dict(_flat(record)) for record in records]
    header = list(dict.fromkeys(key for row in rows for key in row))
    header.sort(key=lambda column: column.partition(".")[0] in last)
    out = io.StringIO()
    if rows:
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows([row.get(key) for key in header] for row in rows)
    return out.getvalue()


def table_as_csv(titles: Sequence[str], rows: Sequence[Sequence[str]], caution: str, notes: str) -> str:
    """Return a table as CSV, with its figures as they are shown.

    Two columns are added. The `caution` is repeated in every row, and the `notes` are in the first row only.
    """

    def written(text: str) -> object:
        if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", text := text.strip()):
            return text
        return "" if text == NONE else _cell(text)

    out = io.StringIO()
    lines = [[*titles, "caution", "notes"]]
    lines += [[*row, caution, "" if place else notes] for place, row in enumerate(rows)]
    csv.writer(out, lineterminator="\n").writerows(map(written, line) for line in lines)
    return out.getvalue()


def per_root(fit: Fit) -> list[CsvRow]:
    """Return a fit as flat rows: one for each root, or one for the fit if it has none."""
    about = {**name_of(fit), "state": fit["state"], "verdict": fit["verdict"]}
    return [{**about, **root} for root in fit["roots"]] or [about]


def per_claim(fit: Fit) -> list[CsvRow]:
    """Return a row for each claim that a fit has judged, or one for the fit if it failed."""
    about = {**name_of(fit), "state": fit["state"], "verdict": fit["verdict"]}
    return [{**about, **claim} for claim in fit["claims"]] or [about]


def per_continued_root(fit: Refit) -> list[CsvRow]:
    """Return a refit's rows as for any fit, with the parent's root that each continues."""
    row = fit["refit"]
    sources = {each["root"]: each["parent_root"] for each in row["continuations"] if each["root"]}
    about = {"parent": row["parent"], "moved": row["moved"]}
    numbers = [root["root"] for root in fit["roots"]] or [0]
    return [
        {**each, **about, "parent_root": sources.get(number)}
        for number, each in zip(numbers, per_root(fit), strict=True)
    ]


def per_group(fits: Sequence[Fit]) -> list[CsvRow]:
    """Return a row for each root of each group's fit."""
    return [{"group": fit["group"], **row} for fit in fits for row in per_root(fit)]


def without_specs(statuses: BatchStatus | Sequence[BatchStatus]) -> list[CsvRow]:
    """Return the status of each batch as a row, without the spec, which no row could hold."""
    return [{key: value for key, value in batch.items() if key != "spec"} for batch in many(statuses)]
