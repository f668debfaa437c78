"""What a batch came to, without times and ids: what no disturbance may change."""

from typing import Any

from tracker.store.database import Database

_USED = (
    "JOIN dataset_uses u ON u.batch_id = fits.batch_id AND number = use JOIN datasets d ON d.id = dataset_id"
)
_OF_FITS = {
    "roots": "number, kind, loglik, hits",
    "decisions": "rule, root",
    "attempts": "number, outcome, root, iterations",
    "tests": "root, p_value",
    "traces": "attempt, iterates",
}


def contents(db: str, batch: int = 1) -> list[list[tuple[Any, ...]]]:
    """The rows of several tables, each led by its fit's position in the batch."""
    asked = {_USED: "state, verdict, hash"} | {
        f"JOIN {table} ON fit_id = fits.id": columns for table, columns in _OF_FITS.items()
    }
    with Database(db) as database, database.reading() as connection:
        queries = (
            f"SELECT position, {columns} FROM fits {join} WHERE fits.batch_id = {batch}"
            for join, columns in asked.items()
        )
        return [sorted(map(tuple, connection.exec_driver_sql(query)), key=repr) for query in queries]
