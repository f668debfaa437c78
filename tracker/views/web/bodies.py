"""Taking in a request's body, within limits that hold whether or not it declares its length."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import Request
from starlette.datastructures import FormData
from starlette.requests import ClientDisconnect
from starlette.types import Message

from tracker import limits
from tracker.errors import InputError
from tracker.views.web.refusals import Refused

SEND_SECONDS = 300.0

_FORMS = ("multipart/form-data", "application/x-www-form-urlencoded")


def _too_large() -> Refused:
    return Refused(
        413,
        f"This server takes at most {limits.UPLOAD_BYTES:,} bytes in one request. "
        "Leave out the sheets and columns that are not needed, or use the command.",
    )


def _counting(request: Request) -> Request:
    received = 0

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > limits.UPLOAD_BYTES:
            raise _too_large()
        return message

    return Request(request.scope, receive)


async def _form(request: Request) -> FormData:
    if request.query_params:
        raise InputError(f"Send {min(request.query_params)!r} as a form field, and not in the address.")
    if int(request.headers.get("content-length", "0")) > limits.UPLOAD_BYTES:
        raise _too_large()
    try:
        async with asyncio.timeout(SEND_SECONDS):
            form = await request.form(max_files=limits.UPLOAD_FILES, max_fields=limits.UPLOAD_FIELDS)
            # A body of any other kind is left unread, and would pass for an empty form.
            if request.headers.get("content-type", "").partition(";")[0].strip() not in _FORMS and (
                await request.body()
            ):
                raise Refused(415, f"Send the fields as a form: {' or '.join(_FORMS)}.")
            return form
    except (TimeoutError, ClientDisconnect):
        raise Refused(408, f"The request did not all arrive within {SEND_SECONDS:g} seconds.") from None


@asynccontextmanager
async def received(request: Request) -> AsyncIterator[Request]:
    """The request, with any form in `state.form`. Large files wait on disk until it ends."""
    if request.method != "POST":
        yield request
        return
    request.state.form = form = await _form(_counting(request))
    try:
        yield request
    finally:
        await form.close()
