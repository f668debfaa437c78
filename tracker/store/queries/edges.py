"""Queries of a fit's edges."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row

from tracker.models.vocabulary import OTHER
from tracker.roots.rules import Level
from tracker.store.lookup import rows_of_fit
from tracker.store.records.roots import EdgeRecord
from tracker.store.schema import edges


def of_fit(connection: Connection, fit: Row[Any]) -> list[EdgeRecord]:
    """Highest first."""
    return [
        {
            "edge": row.number,
            "kind": row.kind,
            "model": None if row.kind == OTHER else row.model,
            "params_of": row.model or fit.model,
            "components": row.components or fit.components,
            "fix": row.fix if row.model else fit.options["fix"],
            "stand_in": row.stand_in,
            "free_params": row.free_params,
            "loglik": row.loglik,
            "params": row.params,
            "b1": row.b1,
            "b10": row.b10,
            "lacks": row.lacks,
            "contends": row.contends,
            "role": row.role,
            "favoured": row.favoured,
        }
        for row in rows_of_fit(connection, edges, fit.id, "number")
    ]


def levels(found: Sequence[EdgeRecord]) -> list[Level]:
    return [Level(e["edge"], e["loglik"], e["free_params"], e["lacks"], e["contends"]) for e in found]
