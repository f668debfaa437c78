"""Bytes as text."""

import codecs
import re

from tracker.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
SAMPLE = 65_536
CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


def _marked(content: bytes) -> str | None:
    return next((encoding for mark, encoding in MARKS.items() if content.startswith(mark)), None)


def _unicode(content: bytes) -> str:
    """Without a mark, UTF-16 shows in the zero byte of each ASCII character."""
    even, odd = content[:SAMPLE:2].count(0), content[1:SAMPLE:2].count(0)
    if abs(even - odd) > min(len(content), SAMPLE) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _attempt(content: bytes, encoding: str) -> str | None:
    try:
        text = content.decode(encoding).lstrip("\ufeff")
    except ValueError:
        return None
    return None if "\0" in text or CONTROL.search(text, 0, SAMPLE) else text


def _code_page(content: bytes) -> str:
    """A wrong guess garbles only names, since every candidate spells numbers in ASCII."""
    sample = content[:SAMPLE]
    # Detectors misjudge a few accents among digits; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{3}", sample) and _attempt(content, "cp1252"):
        return "cp1252"
    from charset_normalizer import from_bytes

    pages = [
        "cp1252",
        "cp1250",
        "cp1251",
        "cp1253",
        "cp850",
        "mac_roman",
        "cp932",
        "gb18030",
        "cp949",
        "big5",
    ]
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def decode(content: bytes, name: str) -> str:
    """Text that must be Unicode, such as a spec."""
    text = _attempt(content, _marked(content) or _unicode(content))
    if text is None:
        raise InputError(f"{name} is not UTF-8 or UTF-16 text. Save it in UTF-8.")
    return text


def decode_data(content: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text of a data file, and a note if its encoding had to be guessed."""
    marked = _marked(content)
    if encoding is not None:
        try:
            b"0".decode(str(encoding), "ignore")
        except (LookupError, ValueError):
            raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from None
        if (text := _attempt(content, marked or str(encoding))) is None:
            raise InputError(f"{name} is not {encoding} text. Give another --encoding, or none.")
        return text, []
    if (text := _attempt(content, marked or _unicode(content))) is not None:
        return text, []
    if not marked and b"\0" not in content and (text := _attempt(content, page := _code_page(content))):
        return text, [f"encoding taken to be {page}"]
    raise InputError(
        f"{name} is not an .xlsx workbook, nor text in a known encoding. "
        "Save it as CSV in UTF-8, or give --encoding."
    )
