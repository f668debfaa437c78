"""A listing of fits with the columns that were asked for."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, and_, select

from tracker.errors import InputError
from tracker.store.records.fits import FitColumns, FitRow
from tracker.store.schema import fits, root_params, standings
from tracker.store.search import keys
from tracker.store.search.keys import ESTIMATES, KEYS, Keys, Source
from tracker.store.values import among, in_pages

_OF_ROWS = FitRow.__annotations__.keys()


def _checked(connection: Connection, columns: Keys) -> dict[str, str]:
    """Each column's key, by its title. `params` and `stderr` stand for all that the fits have."""
    source, found = Source(connection), {}
    for given in keys.listed("--columns", columns):
        try:
            name = given.lower() if given.lower() in ESTIMATES else source.name(given)
        except InputError as error:
            raise InputError(f"--columns: {error}") from None
        found[given.lower() if given.lower() in keys.SINGULARS else name] = name
    if not found:
        raise InputError("--columns names no key. Give some, as in fit,verdict,b10.")
    return found


def _further(
    connection: Connection, fit_ids: Sequence[int], names: Sequence[str]
) -> dict[int, dict[str, Any]]:
    """By fit, the keys that a row lacks."""
    source, p = Source(connection), root_params.c
    wanted = [source.key(name).column.label(name) for name in names if name in KEYS.keys() - _OF_ROWS]
    at_chosen = root_params.join(standings, and_(standings.c.fit_id == p.fit_id, standings.c.root == p.root))
    found: dict[int, dict[str, Any]] = defaultdict(dict)
    for page in in_pages(fit_ids):
        query = select(fits.c.id, *wanted).select_from(source.joined).where(among(fits.c.id, page))
        for row in connection.execute(query):
            found[row.id] |= row._asdict()
        query = select(root_params).select_from(at_chosen).where(among(p.fit_id, page)).order_by(p.position)
        for row in connection.execute(query) if set(names) - KEYS.keys() else ():
            found[row.fit_id] |= {f"params.{row.name}": row.value, f"stderr.{row.name}": row.stderr}
    return found


def picked(connection: Connection, rows: Sequence[FitRow], asked: Keys) -> list[FitColumns]:
    columns = _checked(connection, asked)
    further = _further(connection, [row["fit"] for row in rows], list(columns.values()))
    whole: list[dict[str, Any]] = [{**row, **further[row["fit"]]} for row in rows]
    shown: dict[str, str] = {}
    for title, name in columns.items():
        if name in ESTIMATES:
            shown |= {key: key for row in whole for key in row if key.startswith(f"{name}.")}
        else:
            shown[title] = name
    return [{title: row.get(name) for title, name in shown.items()} for row in whole]
