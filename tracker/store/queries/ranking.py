"""The fits of a batch, ranked by information criteria at their chosen roots."""

from math import inf

from sqlalchemy import Connection, select

from tracker.inference.closed_form import CRITERIA, criteria
from tracker.store import schema
from tracker.store.lookup import require
from tracker.store.queries.fits import listing
from tracker.store.records.fits import FitRow, RankedFit
from tracker.store.schema import datasets, tests
from tracker.store.search.matching import Filter
from tracker.store.values import among


def _ranks(scores: list[float | None]) -> list[int | None]:
    """The rank of each score: 1 for the lowest, and the same for equal ones."""
    ordered = sorted(score for score in scores if score is not None)
    return [None if score is None else ordered.index(score) + 1 for score in scores]


def ranking(connection: Connection, batch_id: int, by: str) -> list[RankedFit]:
    """A batch's fits, best first by this criterion within each group. Those without a chosen root have no rank."""
    groups: dict[str | None, list[FitRow]] = {}
    for row in listing(connection, Filter(batch=batch_id))[::-1]:
        groups.setdefault(row["group"], []).append(row)
    return [row for rows in groups.values() for row in _ranked(connection, rows, by)]


def _ranked(connection: Connection, rows: list[FitRow], by: str) -> list[RankedFit]:
    ids, units = [row["fit"] for row in rows], require(connection, datasets, rows[0]["dataset"] or 0).units
    ratios = select(tests).where(among(tests.c.fit_id, ids), tests.c.statistic == "lr").order_by(tests.c.id)
    tested = {test.fit_id: test for test in connection.execute(ratios)}
    p_values = {fit: test.p_value for fit, test in tested.items()}
    against = {fit: test.settings.get("against_model") for fit, test in tested.items()}
    scores = [criteria(row["loglik"], row["free_params"], units) for row in rows]
    ranks = {name: _ranks([score[name] for score in scores]) for name in CRITERIA}
    plans = select(schema.fits.c.id, schema.fits.c.options).where(among(schema.fits.c.id, ids))
    options = dict(connection.execute(plans).all())
    return [
        {
            **rows[place],
            "aic": scores[place]["aic"],
            "aicc": scores[place]["aicc"],
            "bic": scores[place]["bic"],
            "lr_p_value": p_values.get(rows[place]["fit"]),
            "lr_against": against.get(rows[place]["fit"]),
            "aic_rank": ranks["aic"][place],
            "aicc_rank": ranks["aicc"][place],
            "bic_rank": ranks["bic"][place],
            "fix": options[rows[place]["fit"]]["fix"],
        }
        for place in sorted(range(len(rows)), key=lambda place: ranks[by][place] or inf)
    ]
