"""Runs migrations on the connection that the program hands over, or else on the user's database."""

from typing import Any

from alembic import context
from sqlalchemy import Connection

from tracker.errors import TrackerError
from tracker.store.database import Database, migrating
from tracker.store.schema import VERSION_TABLE, metadata


def ours(name: str | None, kind: str, parents: Any) -> bool:
    """Whether Alembic should look at this object. A shared database may hold other people's tables."""
    return kind != "table" or name in metadata.tables


def run(connection: Connection) -> None:
    """Run the migrations that are due, within the connection's transaction."""
    context.configure(
        connection=connection,
        target_metadata=metadata,
        version_table=VERSION_TABLE,
        include_name=ours,
        render_as_batch=True,
    )
    context.run_migrations()


if "connection" in context.config.attributes:
    run(context.config.attributes["connection"])
else:
    try:
        target = context.get_x_argument(as_dictionary=True).get("db")
        with Database(target, create=True) as database, migrating(database) as opened:
            run(opened)
    except TrackerError as error:
        raise SystemExit(str(error)) from None
