"""A workbook's values, read in a process of its own.

calamine makes room for every cell between a sheet's corners and copies a shared text into each cell that has it,
so a small file can ask for any amount of memory. Failing to get it aborts the process, which must not be ours.
"""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from tracker import limits
from tracker.errors import InputError
from tracker.reading.formats.sheets.survey import Area, Damaged, Locked

SERVER = Path(__file__).with_name("server.py")


class Values:
    def __init__(self, requests: IO[bytes], answers: IO[bytes], content: bytes) -> None:
        self._requests, self._answers = requests, answers
        self._send(limits.WORKBOOK_MEMORY)
        self._send(content)
        titles = pickle.load(answers)
        if titles is None:
            raise Locked
        self.titles: list[str] = titles

    def _send(self, request: object) -> None:
        pickle.dump(request, self._requests)
        self._requests.flush()

    def open(self, title: str) -> None:
        """Begin to read a sheet. Other work can be done before `outline` waits for it."""
        self._send((title, None))

    def outline(self) -> tuple[int, int, list[Area]]:
        """The height and width from A1 of the sheet just opened, and its merged cells."""
        end, merges = pickle.load(self._answers)
        bottom, right = end or (-1, -1)
        return bottom + 1, right + 1, [Area(*first, *last) for first, last in merges or ()]

    def cells(self, title: str, height: int, width: int) -> Iterator[tuple[list[str], bytes]]:
        """Batches of texts along the rows, each with the kinds of its cells."""
        self._send((title, (height, width)))
        while batch := pickle.load(self._answers):
            texts, kinds = batch
            yield texts.decode().split("\0"), kinds


@contextmanager
def values_of(content: bytes, name: str) -> Iterator[Values]:
    command = [sys.executable, "-P", str(SERVER)]
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors)
        assert process.stdin and process.stdout
        try:
            yield Values(process.stdin, process.stdout, content)
        except (EOFError, OSError, pickle.UnpicklingError):
            errors.seek(0)
            last_words = errors.read()
            if any(sign in last_words.lower() for sign in (b"memory", b"cell limit")):
                raise InputError(
                    f"{name} takes more than {limits.WORKBOOK_MEMORY:,} bytes of memory to read, counting the "
                    "empty cells between those that are filled. Copy the data to a new workbook, or save it as CSV."
                ) from None
            raise Damaged(last_words.decode(errors="replace")) from None
        finally:
            process.kill()
            process.wait()
            process.stdout.close()
            with suppress(OSError):  # it may hold bytes that can no longer be sent
                process.stdin.close()
