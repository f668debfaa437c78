"""From what the user typed to a database URL, and back to a name that is safe to print."""

import os
import re
from itertools import dropwhile
from pathlib import Path
from urllib.parse import unquote

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from tracker.errors import InputError

Target = str | os.PathLike[str] | None

_FORMS = "Give the path of a SQLite file, or postgresql://user@host/database."
_SECRET_KEY = re.compile(r"pass(?!file)|pwd|secret|token|scram", re.IGNORECASE)
_ASSIGNED_SECRET = re.compile(r"(password|passwd|pwd)\s*=", re.IGNORECASE)
_MAY_HOLD_AT = ("user", "password", "sslpassword", "application_name", "options", "host", "passfile")
_KEYWORD = re.compile(  # the beginnings of libpq's options, and of our `schema`
    r"schema|host|port|dbname|user|pass|require|channel_|connect_|client_|options|application_|fallback_|keepalives"
    r"|tcp_|replication|gss|ssl|krb|service|target_|load_|m(in|ax)_protocol|oauth_|scram_"
)


def with_home(path: str) -> Path:
    """The path with a leading ~ or ~USER replaced by that home folder, or InputError if there is none."""
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError):
        raise InputError(
            f"There is no home folder for {Path(path).parts[0]}. If the name itself begins with ~, give its whole path."
        ) from None


def _is_mistyped_url(text: str) -> bool:
    """Whether a text without :// may hold a password, and is not plausibly the path of a file."""
    if _ASSIGNED_SECRET.search(text):
        return True
    if not re.search(r":.*@", re.sub(r"^[A-Za-z]:(?=[\\/])", "", text), re.DOTALL):
        return False
    folder = os.path.dirname(os.path.expanduser(text))  # noqa: PTH111, PTH120  (a Path drops "./")
    return not (os.path.isfile(text) or (folder.strip("/") and os.path.isdir(folder)))  # noqa: PTH112, PTH113


def _require_password_apart(text: str, url: URL) -> None:
    """Refuse a URL in which all or some of a password was read as another part."""
    query = text.partition("@")[2].partition("?")[2] if url.password else text.partition("?")[2]
    stray = [pair for pair in query.split("&") if "@" in pair and pair.partition("=")[0] not in _MAY_HOLD_AT]
    if stray or "@" in f"{url.host}{url.database}":
        raise InputError("The database URL has more than one @. Write an @ within a password as %40.")
    after_password = dropwhile(lambda pair: "password=" not in pair, query.split("&"))
    if not all(map(_KEYWORD.match, filter(None, after_password))):
        raise InputError(
            "The database URL has an unknown option after its password. Write an & within one as %26."
        )
    if _ASSIGNED_SECRET.search(unquote(label(url))) or ":" in (url.username or ""):
        raise InputError(f"The database URL has a password out of its place. {_FORMS}")


def _of_file(name: str) -> URL:
    """The URL of a SQLite file, or InputError if the system cannot look for a file of that name."""
    try:
        Path(name).stat()
    except (FileNotFoundError, NotADirectoryError):
        pass  # whether that is a fault depends on the command
    except OSError as error:
        raise InputError(f"The database {name} cannot be used: {error.strerror}.") from None
    except ValueError:
        raise InputError("The database's path has a character that no file's name can have.") from None
    return URL.create("sqlite", database=name)


def resolve(target: Target) -> URL:
    """The URL of the database that the user named, or else of $TRACKER_DB, or else of tracker.db.

    An address that cannot be used raises InputError. No message repeats the address, since it may hold a password.
    """
    text = os.fspath(target or os.environ.get("TRACKER_DB") or "tracker.db")
    if "://" not in text:
        if _is_mistyped_url(text):
            raise InputError(f"The database is neither a path nor a URL. {_FORMS}")
        return _of_file(str(with_home(text)))
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise InputError(f"The database URL cannot be understood. {_FORMS}") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        _require_password_apart(text, url)
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError(f"Results cannot be kept in this {url.get_backend_name()} database. {_FORMS}")
    if _is_mistyped_url(str(url.database)):
        raise InputError(f"The database is neither a path nor a URL. {_FORMS}")
    return _of_file(str(url.database))


def anchored(target: Target) -> str:
    """An address that names the same database even after the working folder or the environment has changed."""
    url = resolve(target)
    if url.get_backend_name() == "sqlite":
        return str(Path(str(url.database)).absolute())
    return os.fspath(target or os.environ["TRACKER_DB"])


def label(url: URL) -> str:
    """The database's name without any password, whether before the @ or in the query."""
    if url.get_backend_name() == "sqlite":
        return str(url.database)
    query = {key: value for key, value in url.query.items() if not _SECRET_KEY.search(key)}
    return URL.create(
        "postgresql", url.username, None, url.host, url.port, url.database, query
    ).render_as_string()


def schema(url: URL) -> str | None:
    """The Postgres schema that `?schema=NAME` asks for."""
    name = url.query.get("schema")
    if name is not None and not re.fullmatch(r"[a-z_][a-z0-9_]{0,62}", str(name)):
        raise InputError("A schema's name must be made of lower-case letters, digits and underscores.")
    return None if name is None else str(name)
