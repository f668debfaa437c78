"""Decoding bytes as text, in an encoding that is given, marked or guessed. This module does not import NumPy."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from tracker.errors import InputError
from tracker.reading.ambiguity import Choice, Question

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp850", "mac_roman", "cp932", "gb18030", "cp949", "big5"]
SAMPLE = 65_536
PIECE = 2**18  # characters
CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


class Text(NamedTuple):
    """Bytes with their encoding, to be decoded a piece at a time.

    If a file were decoded whole, one rare character would make every other character take four bytes.
    """

    content: bytes
    encoding: str

    def pieces(self) -> Iterator[str]:
        """Iterate over the text in pieces, with every kind of line ending turned into a newline."""
        stream = io.TextIOWrapper(io.BytesIO(self.content), self.encoding)
        piece = stream.read(PIECE).lstrip("\ufeff")
        while following := stream.read(PIECE):
            yield piece
            piece = following
        yield piece.rstrip("\x1a")  # DOS ends a file with Ctrl-Z

    def blocks(self) -> Iterator[str]:
        """Iterate over the text in runs of whole lines, each without its last newline."""
        begun: list[str] = []
        for piece in self.pieces():
            lines, end, rest = piece.rpartition("\n")
            if end:
                yield "".join([*begun, lines])
                begun.clear()
            begun.append(rest)
        if last := "".join(begun):
            yield last


def _marked(content: bytes) -> str | None:
    return next((encoding for mark, encoding in MARKS.items() if content.startswith(mark)), None)


def _unicode(content: bytes) -> str:
    """Choose between UTF-8 and UTF-16 without a byte-order mark. UTF-16 has a zero byte in each ASCII character."""
    even, odd = content[:SAMPLE:2].count(0), content[1:SAMPLE:2].count(0)
    if abs(even - odd) > min(len(content), SAMPLE) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _ordered(encoding: str, content: bytes) -> str:
    """Add the byte order to "utf-16" or "utf-32", since a stream without a byte-order mark must be told it."""
    name = codecs.lookup(encoding).name
    if name not in ("utf-16", "utf-32"):
        return encoding
    return f"{name}-be" if content.startswith(b"\0") else f"{name}-le"


def _attempt(content: bytes, encoding: str) -> Text | None:
    """Return the text, or None if it cannot be decoded in this encoding or looks like binary data."""
    text = Text(content, encoding)
    try:
        binary = CONTROL.search(next(text.pieces()), 0, SAMPLE) or any(
            "\0" in piece for piece in text.pieces()
        )
    except ValueError:
        return None
    return None if binary else text


def _code_page(content: bytes) -> str:
    """Guess a legacy encoding. A wrong guess garbles only names, since every candidate spells numbers in ASCII."""
    sample = content[:SAMPLE]
    # Detectors misjudge a few accents among digits; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{3}", sample) and _attempt(content, "cp1252"):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=PAGES).best()
    return best.encoding if best else "cp1252"


def decode(content: bytes, name: str) -> str:
    """Decode a file that must be Unicode, such as a spec. `name` is for the error if it is not."""
    text = _attempt(content, _marked(content) or _unicode(content))
    if text is None:
        raise InputError(f"{name} is not UTF-8 or UTF-16 text. Save it in UTF-8.")
    return content.decode(text.encoding).lstrip("\ufeff")


def decode_data(content: bytes, name: str, encoding: str | None) -> tuple[Text, list[str]]:
    """Return the text of a data file, and a note if its encoding had to be guessed."""
    marked = _marked(content)
    if encoding is not None:
        try:
            b"0".decode(str(encoding), "ignore")
        except (LookupError, ValueError):
            raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from None
        if (text := _attempt(content, marked or _ordered(str(encoding), content))) is None:
            unaided = Choice("it has the encoding that its bytes suggest", {"encoding": None})
            raise Question(f"{name} is not {encoding} text.", [unaided])
        return text, []
    if (text := _attempt(content, marked or _unicode(content))) is not None:
        return text, []
    if not marked and b"\0" not in content and (text := _attempt(content, page := _code_page(content))):
        return text, [f"encoding taken to be {page}"]
    raise InputError(
        f"{name} is not a workbook, nor text in a known encoding. "
        "Save it as CSV in UTF-8, or give --encoding."
    )
