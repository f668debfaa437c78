"""The XML parts of a zipped workbook, read without trusting their size or their entities."""

import io
import zipfile
from collections.abc import Iterator
from typing import NoReturn
from xml.parsers import expat

from tracker import limits
from tracker.errors import InputError
from tracker.reading.formats.sheets.survey import Damaged

PIECE = 2**20
OVERLAP = 100  # bytes; more than anything that is searched for
Attributes = dict[str, str]


def _refuse_entities(*_: object) -> NoReturn:
    raise Damaged("No spreadsheet declares a document type, whose entities could expand without end.")


def new_parser() -> expat.XMLParserType:
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler, parser.buffer_text = _refuse_entities, True
    return parser


def local(tag: str) -> str:
    """Without the prefix of its namespace."""
    return tag.rpartition(":")[2]


class Archive:
    def __init__(self, content: bytes, name: str) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(content))
        self._entries = {entry.filename.replace("\\", "/").lower(): entry for entry in self._zip.infolist()}
        # zipfile never unpacks more than the size that an entry declares.
        if sum(entry.file_size for entry in self._zip.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(f"{name} unpacks to more than {limits.WORKBOOK_BYTES:,} bytes. Save it as CSV.")

    def __contains__(self, path: str) -> bool:
        return path.lower() in self._entries

    def pieces(self, path: str) -> Iterator[bytes]:
        """For searching: each piece repeats the end of the last."""
        with self._zip.open(self._entries[path.lower()]) as part:
            piece = b""
            while following := part.read(PIECE):
                yield (piece := piece[-OVERLAP:] + following)

    def check_entities(self, *paths: str) -> None:
        """Of parts that only calamine reads."""
        if any(b"<!DOCTYPE" in next(self.pieces(path), b"") for path in paths if path in self):
            _refuse_entities()

    def runs(self, path: str, end: bytes = b">") -> Iterator[bytes]:
        """For parsing: each piece stops after its last `end`, if it has one."""
        with self._zip.open(self._entries[path.lower()]) as part:
            rest = b""
            while following := part.read(PIECE):
                run, found, rest = (rest + following).rpartition(end)
                if not found:
                    run, rest = rest, b""
                yield run + found
            yield rest

    def feed(self, path: str, parser: expat.XMLParserType) -> None:
        for run in self.runs(path):
            parser.Parse(run)
        parser.Parse(b"", True)

    def elements(self, path: str, *tags: str) -> list[Attributes]:
        """The attributes of each element with one of these tags, and its own "<tag>" and "<text>"."""
        found: list[Attributes] = []
        texts: list[str] = []

        def start(tag: str, attributes: Attributes) -> None:
            texts.clear()
            if local(tag) in tags:
                found.append({local(key): value for key, value in attributes.items()} | {"<tag>": local(tag)})

        def end(tag: str) -> None:
            if local(tag) in tags:
                found[-1]["<text>"] = "".join(texts)

        parser = new_parser()
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = texts.append
        if path in self:
            self.feed(path, parser)
        return found
