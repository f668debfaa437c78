"""Receiving a POST: its form is read whole and as it was meant, and a form that comes twice acts once."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from urllib.parse import parse_qsl

from fastapi import Request, Response
from python_multipart.multipart import parse_options_header
from starlette.datastructures import FormData, MutableHeaders, UploadFile
from starlette.requests import ClientDisconnect
from starlette.types import Message

from tracker import limits
from tracker.errors import InputError
from tracker.service.refusals import Refused
from tracker.store.values import user

SEND_SECONDS = 300.0
ONCE = "once"  # the field by which a page tells its form from any other that has the same content
MULTIPART, ENCODED = "multipart/form-data", "application/x-www-form-urlencoded"
TAIL_BYTES = 4096  # of a body, within which its closing boundary is looked for


def _too_large() -> Refused:
    return Refused(
        413,
        f"This server takes at most {limits.UPLOAD_BYTES:,} bytes in one request. "
        "Leave out the sheets and columns that are not needed, or use the command.",
    )


def _decoded(latin: str) -> str:
    """Return the text of bytes that were read as Latin-1. They are taken for UTF-8 wherever they can be."""
    try:
        return latin.encode("latin-1").decode()
    except UnicodeDecodeError:
        return latin


def _encoded_form(body: bytes) -> FormData:
    """Read a form whose text may be escaped with % signs, as a browser sends it, or raw, as `curl -d` does."""
    try:
        pairs = parse_qsl(
            body.decode("latin-1"), True, encoding="latin-1", max_num_fields=limits.UPLOAD_FIELDS
        )
    except ValueError:
        raise InputError(f"This server takes at most {limits.UPLOAD_FIELDS} fields in one request.") from None
    return FormData([(_decoded(name), _decoded(value)) for name, value in pairs])


async def _read(request: Request) -> FormData:
    received, tail = 0, b""

    async def receive() -> Message:
        nonlocal received, tail
        message = await request.receive()
        body = message.get("body", b"")
        received, tail = received + len(body), (tail + body)[-TAIL_BYTES:]
        if received > limits.UPLOAD_BYTES:
            raise _too_large()
        return message

    # A media type has no letter case, but Starlette knows only the lower.
    media, semicolon, rest = request.headers.get("content-type", "").partition(";")
    media, headers = media.strip().lower(), MutableHeaders(raw=list(request.headers.raw))
    headers["content-type"] = media + semicolon + rest
    counted = Request({**request.scope, "headers": headers.raw}, receive)
    if media != MULTIPART:
        if (body := await counted.body()) and media != ENCODED:
            raise Refused(415, f"Send the fields as a form: {MULTIPART} or {ENCODED}.")
        return _encoded_form(body)
    form = await counted.form(max_files=limits.UPLOAD_FILES, max_fields=limits.UPLOAD_FIELDS)
    if received and b"--%s--" % parse_options_header(headers["content-type"])[1][b"boundary"] not in tail:
        await form.close()
        raise InputError(
            "The form ends without its closing boundary, so it may have been cut short. Send it again."
        )
    return form


async def form_of(request: Request) -> FormData:
    """Read a request's form, or refuse it. Large files wait on disk until the form is closed."""
    if int(request.headers.get("content-length", "0")) > limits.UPLOAD_BYTES:
        raise _too_large()
    try:
        async with asyncio.timeout(SEND_SECONDS):
            return await _read(request)
    except (TimeoutError, ClientDisconnect):
        raise Refused(408, f"The request did not all arrive within {SEND_SECONDS:g} seconds.") from None
    except OSError as error:
        raise Refused(
            507,
            f"The server cannot keep the upload in its temporary folder: {error.strerror}. Tell whoever runs it.",
        ) from None


@asynccontextmanager
async def received(request: Request) -> AsyncIterator[Request]:
    """Give the request, with any form in `state.form`, and that form's field `once` apart in `state.once`."""
    if request.method != "POST":
        yield request
        return
    if request.query_params:
        raise InputError(f"Send {min(request.query_params)!r} as a form field, and not in the address.")
    form = await form_of(request)
    request.state.once = form.get(ONCE)
    request.state.form = FormData([(name, value) for name, value in form.multi_items() if name != ONCE])
    try:
        yield request
    finally:
        await form.close()


async def _digest(request: Request) -> str:
    """Return a digest of all that a POST asks for."""
    digest = hashlib.sha256(request.url.path.encode())
    for name, value in request.state.form.multi_items():
        if isinstance(value, UploadFile):
            digest.update(ascii((name, value.filename, hashlib.sha256(await value.read()).digest())).encode())
            await value.seek(0)
        else:
            digest.update(ascii((name, value)).encode())
    return digest.hexdigest()


@dataclass
class _Sending:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    digest: str = ""
    answer: Response | None = None


class Repeats:
    """The answers to the last POSTs that had a key, which is an `Idempotency-Key` header or a form's field `once`."""

    def __init__(self) -> None:
        self._sent: dict[tuple[str, ...], _Sending] = {}

    async def answer(self, request: Request, act: Callable[[], Awaitable[Response]]) -> Response:
        """Act on a request, unless it repeats one that was accepted. It then gets the same answer as that one did."""
        header = request.headers.get("idempotency-key")
        if request.method != "POST" or not (header or request.state.once):
            return await act()
        digest = await _digest(request)
        # Someone who goes back to a form and changes it has asked for something new.
        key = (user(), header) if header else (user(), str(request.state.once)[:100], digest)
        sending = self._sent.setdefault(key, _Sending())
        if len(self._sent) > limits.REPEATS_KEPT:
            del self._sent[next(iter(self._sent))]
        async with sending.turn:  # the second click of two arrives while the first is at work
            if sending.answer is None:
                if (answer := await act()).status_code >= 400:
                    return answer
                sending.digest, sending.answer = digest, answer
            elif sending.digest != digest:
                raise Refused(
                    422, "This Idempotency-Key came with another request before. Give each its own."
                )
            return sending.answer
