"""The fits of a batch, ranked by information criteria at their chosen roots."""

from math import inf

from sqlalchemy import Connection, select

from tracker.fitting.criteria import CRITERIA, criteria
from tracker.store import schema
from tracker.store.queries import fits
from tracker.store.schema import datasets, tests
from tracker.store.values import Record


def ranking(connection: Connection, batch_id: int, by: str) -> list[Record]:
    """Best first. Fits without a chosen root come last, and have no rank."""
    rows = fits.listing(connection, fits.Filter(batch=batch_id))[::-1]
    units = connection.execute(
        select(datasets.c.units).where(datasets.c.id == rows[0]["dataset"])
    ).scalar_one()
    rows = [{**row, **criteria(row["loglik"], row["free_params"], units)} for row in rows]
    ratios = select(tests.c.fit_id, tests.c.p_value).join(schema.fits, schema.fits.c.id == tests.c.fit_id)
    ratios = ratios.where(schema.fits.c.batch_id == batch_id, tests.c.statistic == "lr")
    p_values = dict(connection.execute(ratios).all())
    for row in rows:
        row["lr_p_value"] = p_values.get(row["fit"])
    for name in CRITERIA:
        scored = sorted(row[name] for row in rows if row[name] is not None)
        for row in rows:
            row[f"{name}_rank"] = None if row[name] is None else scored.index(row[name]) + 1
    return sorted(rows, key=lambda row: row[f"{by}_rank"] or inf)
