"""The process's standard output and error, which may be files on a disk that is full."""

import io
import sys
from typing import Any, TextIO

from tracker.errors import TrackerError


class _Redirected(io.FileIO):
    """A redirected stream that drops all that it is given once a write has failed.

    Python would otherwise try the write again as it exits, print a traceback and change the exit status. The first
    failure is raised only if the stream `is_result`, since a lost warning is no reason to stop the work.
    """

    def __init__(self, descriptor: int, is_result: bool) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._is_result, self._has_failed = is_result, False

    def write(self, content: Any) -> int:
        if self._has_failed:
            return len(content)
        try:
            return super().write(content)
        except OSError as error:
            self._has_failed = True
            if not self._is_result:
                return len(content)
            if isinstance(error, BrokenPipeError):  # the reader has had enough, and Typer exits quietly
                raise
            raise TrackerError(f"Cannot write the output, so it is incomplete: {error.strerror}.") from None


def _guarded(stream: TextIO, is_result: bool) -> TextIO:
    if stream.isatty():
        return stream
    # Without a buffer, as under PYTHONUNBUFFERED, Python does not notice a write that was only partly done.
    buffer = io.BufferedWriter(_Redirected(stream.fileno(), is_result))
    return io.TextIOWrapper(buffer, stream.encoding, stream.errors, line_buffering=True)


def guard() -> None:
    """Make a failure to write the output a `TrackerError`, and let a failure to write a message pass."""
    if sys.stdout is not None:
        sys.stdout = _guarded(sys.stdout, is_result=True)
    if sys.stderr is not None:
        sys.stderr = _guarded(sys.stderr, is_result=False)
