"""Who may ask. The Host header must be ours, a token must be known, and a form must come from our own pages."""

import ipaddress
import re
import secrets
import socket
import tomllib
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse
from starlette.exceptions import HTTPException

from tracker.errors import InputError, TrackerError
from tracker.reading.dataset import read_file
from tracker.reading.formats.decoding import decode
from tracker.service import posts, rendering
from tracker.service.refusals import ask_for_token, refusal
from tracker.store.values import acting_as

SHARED = "shared token"  # anyone may hold that one, so the record names nobody

_FORM = "at least 8 characters: letters, digits, and . _ ~ -"
_LINE = 'Give each person a line: "Full Name" = "token"'


def _is_usable(token: object) -> bool:
    return isinstance(token, str) and re.fullmatch(r"[\w.~-]{8,}", token, re.ASCII) is not None


def _of_people(path: Path) -> dict[str, str]:
    """No message repeats anything of the file, where a token may stand in a name's place."""
    try:
        people = tomllib.loads(decode(read_file(path), str(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line \d+", str(error))
        raise InputError(
            f"{path}{f', {place[0]}' if place else ''}: this is not valid TOML, or a name comes twice. {_LINE}"
        ) from None
    if not people:
        raise InputError(f"{path} names nobody. {_LINE}")
    for number, (name, token) in enumerate(people.items(), start=1):
        if not name.strip() or not name.isprintable() or name == SHARED or isinstance(token, dict):
            raise InputError(f"{path}, entry {number}: this cannot be a name. {_LINE}")
        if not _is_usable(token):
            raise InputError(f"{path}, entry {number}: a token is in quotes, and needs {_FORM}")
    return people


@dataclass(frozen=True)
class Tokens:
    """The tokens that a server knows, each with the name that its holder gets in the record."""

    by_name: Mapping[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, shared: str | None, people: Path | None) -> Self:
        """Check a shared token, and read the file that has a token for each person."""
        if shared and not _is_usable(shared):
            raise InputError(f"A token needs {_FORM}")
        by_name = (_of_people(people) if people else {}) | ({SHARED: shared} if shared else {})
        if len(set(by_name.values())) < len(by_name):
            raise InputError(
                f"A token in {people} is also another person's, or the shared one. Give each their own."
            )
        return cls(by_name)

    def __bool__(self) -> bool:
        return bool(self.by_name)

    def holder(self, given: str | None) -> str | None:
        """Return the name of whoever has this token."""
        offered = (given or "").encode(errors="replace")
        names = [name for name, own in self.by_name.items() if secrets.compare_digest(offered, own.encode())]
        return names[0] if names else None


COOKIE = "tracker_token"
SMALL_FORM_BYTES = 30_000  # whose fields still fit in an address
# Under "no-referrer", a browser would give the origin of our own forms as null.
_HEADERS = {"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "Referrer-Policy": "same-origin"}
_CROSS_SITE = (
    "This request did not come from this server's own pages, so nothing was stored. "
    "Use the form there. A program sends its token as `Authorization: Bearer TOKEN`."
)

Proceed = Callable[[Request], Awaitable[Response]]


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a host."""
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


def _bearer(header: str) -> str:
    """A scheme's name has no letter case (RFC 9110, section 11.1). The token alone is taken too."""
    scheme, _, token = header.partition(" ")
    return token.strip() if scheme.lower() == "bearer" else header


async def _sent(request: Request) -> Sequence[tuple[str, object]]:
    """Return the fields of a request from someone who has yet to sign in. Of a POST, only a small form is read."""
    if request.method != "POST" or request.url.path.startswith("/api/"):
        return request.query_params.multi_items()
    if 0 < int(request.headers.get("content-length", "0")) <= SMALL_FORM_BYTES:
        with suppress(TrackerError, HTTPException):
            return (await posts.form_of(request)).multi_items()
    return []


@dataclass(frozen=True)
class Guard:
    """The middleware that lets a request through, in the name of its token's holder, or refuses it."""

    host: str = "127.0.0.1"
    tokens: Tokens = field(default_factory=Tokens)
    names: Collection[str] = ()  # other names by which the server is reached
    accepting: bool = False

    def _is_ours(self, header: str) -> bool:
        """Whether a request's host name is ours. Another site could point its own at us, to read our pages."""
        name = (header if header.endswith("]") else header.rpartition(":")[0] or header).lower()
        if is_loopback(name) or name in {each.lower() for each in (self.host, *self.names)}:
            return True
        return not is_loopback(self.host) and (
            _address(name) is not None or name == socket.gethostname().lower()
        )

    def _is_from_our_pages(self, request: Request) -> bool:
        """A browser adds the cookie to a form that any site sends, but also says, in headers, which site it was.

        SameSite alone would let in another port of this host, or another host of its domain.
        """
        if site := request.headers.get("sec-fetch-site"):  # sent only over TLS and to loopback
            return site == "same-origin"
        origin = request.headers.get("origin", "").lower().partition("://")[2]
        return origin in {each.lower() for each in (request.headers["host"], *self.names)}

    def _signed_in(self, request: Request, token: str) -> Response:
        """The token moves to a cookie, so that it is not left in the address bar."""
        rest = request.url.remove_query_params("token").query
        response = RedirectResponse("/" + request.url.path.lstrip("/\\") + (f"?{rest}" if rest else ""), 303)
        # Whoever forges this header can only keep their own cookie from coming back.
        scheme = request.headers.get("x-forwarded-proto", request.url.scheme).partition(",")[0]
        response.set_cookie(COOKIE, token, httponly=True, samesite="lax", secure=scheme.lower() == "https")
        return response

    async def _answer(self, request: Request, proceed: Proceed) -> Response:
        if not self._is_ours(request.headers.get("host", "")):
            return PlainTextResponse("This host name is not allowed. See --allow-host.", 400)
        if not self.tokens:
            return await proceed(request)
        if request.url.path == "/sign-out":
            response = RedirectResponse("/", 303)
            response.delete_cookie(COOKIE)
            return response
        reads, offered = request.method in ("GET", "HEAD"), request.query_params.get("token")
        bearer = self.tokens.holder(_bearer(request.headers.get("authorization", "")))
        # A token in the address comes before the cookie, which may be another person's.
        if reads and offered is not None and bearer is None:
            if self.tokens.holder(offered := offered.strip()):
                return self._signed_in(request, offered)
            return ask_for_token(request, await _sent(request))
        person = bearer or self.tokens.holder(request.cookies.get(COOKIE))
        if person is None:
            return ask_for_token(request, await _sent(request))
        if self.accepting and not (reads or bearer or self._is_from_our_pages(request)):
            return refusal(request, 403, _CROSS_SITE)
        with acting_as(person), rendering.for_visitor(person, self.accepting):
            return await proceed(request)

    async def __call__(self, request: Request, proceed: Proceed) -> Response:
        response = await self._answer(request, proceed)
        response.headers.update(_HEADERS)
        return response
