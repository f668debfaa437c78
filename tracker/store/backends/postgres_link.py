"""One psycopg connection, which notices a silent server and carries any text in any encoding.

This module alone imports psycopg, which is an optional dependency.
"""

import codecs
import json
import re
from collections.abc import Generator
from functools import cache, lru_cache
from typing import Any

import psycopg
from psycopg.adapt import Buffer, Dumper, Loader
from psycopg.types.json import set_json_dumps, set_json_loads

from tracker.store import patience
from tracker.store.values import as_json
from tracker.waiting import Wait

_HOLD_ANY_LETTER = ("UTF8", "SQL_ASCII")

# No text in Postgres can hold a NUL. It is written with two of the code points that Unicode sets aside for a
# program's own use, and so is the first of those itself.
_MARK = "\ufdd0"
_MARKED_NUL, _MARKED_MARK = "\ufdd0\ufdd1", "\ufdd0\ufdd2"


class _Silent(psycopg.OperationalError):
    """The server has not answered for too long.

    Keepalives cannot notice a frozen server or proxy, since its operating system still answers them.
    """


class _Link(psycopg.Connection[Any]):
    """A connection that tells the user when it waits, and gives up after twice the bound in `patience`."""

    label = ""

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """Pass on the driver's steps, and time the silences between them.

        The driver wakes its steps ten times a second, with 0 if the socket is not ready.
        """
        ready, wait = None, None
        while True:
            try:
                wanted = steps.send(ready)
            except StopIteration as end:
                return end.value
            ready = yield wanted
            if ready:
                wait = None
                continue
            wait = wait or Wait()
            wait.tell(f"waiting for {self.label} to answer. Another session may hold a lock.")
            if (bound := patience.bound.get()) and wait.seconds > 2 * bound:
                raise _Silent(f"the server has not answered for {2 * bound:g} s")

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return super().wait(self._watched(gen), *arguments, **options)
        except _Silent:
            self.pgconn.finish()
            raise


def _without_nul(text: str) -> str:
    return text.replace(_MARK, _MARKED_MARK).replace("\0", _MARKED_NUL)


def _with_nul(text: str) -> str:
    return text.replace(_MARKED_NUL, "\0").replace(_MARKED_MARK, _MARK)


class _PlainReader(Loader):
    """Reads text with any NUL restored."""

    def load(self, data: Buffer) -> str:
        return _with_nul(str(data, "utf-8"))


class _PlainWriter(Dumper):
    """Writes text with a stand-in for any NUL."""

    def dump(self, obj: str) -> bytes:
        return _without_nul(obj).encode()


def _codec(encoding: str) -> str:
    try:
        return codecs.lookup(encoding.replace("WIN", "cp").replace("KOI8", "koi8_")).name
    except LookupError:
        return "ascii"


@lru_cache(4096)
def _kept(sign: str, codec: str) -> str:
    """A character as it is if the encoding surely has it, or else its numeric reference.

    Python's tables for East Asian encodings agree with Postgres's only on the common letters.
    """
    encoded = sign.encode(codec, "ignore")
    surely = len(encoded) == 1 or (len(encoded) == 2 and sign.isalpha())
    return sign if surely and encoded.decode(codec, "ignore") == sign else f"&#{ord(sign)};"


def _escaped(text: str, codec: str = "ascii") -> str:
    """Text in which each character that the encoding lacks is written as in HTML: a beta in LATIN1 is &#946;."""
    return re.sub(r"[^\0-\x7f]", lambda sign: _kept(sign[0], codec), text.replace("&#", "&#38;#"))


def _restored(stored: "str | Buffer") -> str:  # in psycopg 3.2, Buffer is a string
    text = stored if isinstance(stored, str) else bytes(stored).decode()
    return re.sub(r"&#(\d{2,6});", lambda reference: chr(int(reference[1])), text)


def _dumps(value: object) -> str:
    return _escaped(as_json(value))


def _loads(stored: str | bytes) -> Any:
    return json.loads(_restored(stored))


class _Reader(Loader):
    """Reads text with its escaped characters restored."""

    def load(self, data: Buffer) -> str:
        return _with_nul(_restored(data))


@cache
def _writer(codec: str) -> type[Dumper]:
    class Writer(Dumper):
        """Writes text with escapes for the characters that the encoding lacks."""

        def dump(self, obj: str) -> bytes:
            return _escaped(_without_nul(obj), codec).encode()

    return Writer


def _carry_text(link: _Link, writer: type[Dumper], reader: type[Loader]) -> None:
    link.adapters.register_dumper(str, writer)
    link.adapters.register_loader("text", reader)
    link.adapters.register_loader("varchar", reader)


def _escape_what_it_lacks(link: _Link, codec: str) -> None:
    _carry_text(link, _writer(codec), _Reader)
    set_json_dumps(_dumps, link)
    set_json_loads(_loads, link)


def connect(label: str, *arguments: str, **settings: Any) -> _Link:
    """Connect with psycopg's arguments and settings. `label` names the database in messages."""
    settings["client_encoding"] = "utf8"
    settings["prepare_threshold"] = None  # PgBouncer would hand a prepared statement's name to another client
    link = _Link.connect(*arguments, **settings)
    link.label = label
    if (encoding := link.info.parameter_status("server_encoding") or "UTF8") in _HOLD_ANY_LETTER:
        _carry_text(link, _PlainWriter, _PlainReader)
    else:
        _escape_what_it_lacks(link, _codec(encoding))
    return link
