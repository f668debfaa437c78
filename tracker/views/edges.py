"""A fit's edges, for the terminal and the pages."""

from collections.abc import Sequence

from rich.table import Table

from tracker.documents import words
from tracker.models.vocabulary import EDGE_MEANINGS
from tracker.store.records import LIVES, EdgeRecord, Fit
from tracker.views.terminal import Rows, table

SHOWN = 4
_STYLES = {"top": "bold", "simpler": "yellow", "rival": "yellow"}


def bearing(fit: Fit) -> list[EdgeRecord]:
    """The edges that bear on the verdict."""
    return [edge for edge in fit["edges"] if edge["role"] or edge["favoured"]][:SHOWN]


def where(edge: EdgeRecord) -> str:
    meaning = EDGE_MEANINGS[edge["kind"]]
    if edge["model"] is None or edge["stand_in"]:
        return meaning
    return f"{meaning}: {words.model({'model': edge['model'], 'components': edge['components']})}"


def label(edge: EdgeRecord) -> str:
    name = ", ".join(filter(None, [f"edge {edge['edge']}", edge["role"]]))
    return f"{name}: {EDGE_MEANINGS[edge['kind']]}"


def rows(fit: Fit, found: Sequence[EdgeRecord]) -> Rows:
    known = any(edge[life] is not None for edge in found for life in LIVES)
    lives = LIVES if known and not words.of_maxima(fit["model"]) else ()
    return ["edge", "<", "loglik", *map(str.upper, lives), "~where"], [
        [
            edge["edge"],
            edge["role"] or "",
            words.loglik(edge["loglik"]),
            *(words.figure(edge[life]) for life in lives),
            where(edge),
        ]
        for edge in found
    ]


def edges_table(fit: Fit, found: Sequence[EdgeRecord]) -> Table:
    return table(*rows(fit, found), [_STYLES.get(edge["role"] or "", "") for edge in found])
