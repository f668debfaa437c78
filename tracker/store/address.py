"""From what the user typed to a database URL, and back to a name that is safe to print."""

import os
import re
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from tracker.errors import InputError

Target = str | os.PathLike[str] | None

_FORMS = "Give the path of a SQLite file, or postgresql://user@host/database."


def resolve(target: Target) -> URL:
    text = os.fspath(target or os.environ.get("TRACKER_DB") or "tracker.db")
    if "://" not in text:
        if "password=" in text.lower():
            raise InputError(f"The database is neither a path nor a URL. {_FORMS}")
        return URL.create("sqlite", database=str(Path(text).expanduser()))
    # No message repeats the text, since it may hold a password.
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise InputError(f"The database URL cannot be understood. {_FORMS}") from None
    if "@" in f"{url.host}{url.database}" and url.get_backend_name() != "sqlite":
        raise InputError("The database URL has more than one @. Write an @ within a password as %40.")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return URL.create("sqlite", database=url.database)
    raise InputError(f"Results cannot be kept in this {url.get_backend_name()} database. {_FORMS}")


def label(url: URL) -> str:
    """The database's name without any password, whether before the @ or in the query."""
    if url.get_backend_name() == "sqlite":
        return str(url.database)
    query = {key: value for key, value in url.query.items() if "password" not in key.lower()}
    return URL.create(
        "postgresql", url.username, None, url.host, url.port, url.database, query
    ).render_as_string()


def schema(url: URL) -> str | None:
    """The Postgres schema that `?schema=NAME` asks for."""
    name = url.query.get("schema")
    if name is not None and not re.fullmatch(r"[a-z_][a-z0-9_]{0,62}", str(name)):
        raise InputError("A schema's name must be made of lower-case letters, digits and underscores.")
    return None if name is None else str(name)
