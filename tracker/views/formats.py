"""Results as JSON and CSV."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from typing import Any

from tracker.views.words import Record, harmless


def as_json(result: Any) -> str:
    return json.dumps(result, indent=2, allow_nan=False) + "\n"


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return json.dumps(value) if value else ""
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + harmless(value)
    return value


def _flat(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, _cell(value)


def as_csv(records: Sequence[Record]) -> str:
    """Nested keys are joined with dots, and a list is JSON within its cell."""
    rows = [dict(_flat(record)) for record in records]
    header = list(dict.fromkeys(key for row in rows for key in row))
    out = io.StringIO()
    if rows:
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows([row.get(key) for key in header] for row in rows)
    return out.getvalue()


def per_root(fit: Record) -> list[Record]:
    """A fit as CSV rows: one for each root, or one for the fit if it has none."""
    about = {
        key: fit[key]
        for key in ("fit", "batch", "dataset", "name", "model", "components", "state", "verdict")
    }
    return [{**about, **root} for root in fit["roots"]] or [about]


def without_spec(batch: Record) -> list[Record]:
    return [{key: value for key, value in batch.items() if key != "spec"}]
