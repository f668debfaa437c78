"""Who may ask: the Host header must be ours, a token must be known, and a form must come from our own pages."""

import ipaddress
import socket
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass, field

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse

from tracker.store.values import acting_as
from tracker.views import rendering
from tracker.views.web.refusals import ask_for_token, refusal
from tracker.views.web.tokens import Tokens

COOKIE = "tracker_token"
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
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


def _bearer(header: str) -> str:
    """A scheme's name has no letter case (RFC 9110, section 11.1). The token alone is taken too."""
    scheme, _, token = header.partition(" ")
    return token.strip() if scheme.lower() == "bearer" else header


@dataclass(frozen=True)
class Guard:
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
        response = RedirectResponse("/" + request.url.path.lstrip("/\\") + f"?{rest}" * bool(rest), 303)
        # Whoever forges this header can only keep their own cookie from coming back.
        scheme = request.headers.get("x-forwarded-proto", request.url.scheme).partition(",")[0]
        response.set_cookie(COOKIE, token, httponly=True, samesite="lax", secure=scheme.lower() == "https")
        return response

    async def _answer(self, request: Request, proceed: Proceed) -> Response:
        if not self._is_ours(request.headers.get("host", "")):
            return PlainTextResponse("This host name is not allowed. See --allow-host.", 400)
        if not self.tokens:
            return await proceed(request)
        reads, offered = request.method in ("GET", "HEAD"), request.query_params.get("token")
        bearer = self.tokens.holder(_bearer(request.headers.get("authorization", "")))
        if (
            reads and offered is not None and bearer is None
        ):  # before the cookie, which may be another person's
            return (
                self._signed_in(request, offered) if self.tokens.holder(offered) else ask_for_token(request)
            )
        person = bearer or self.tokens.holder(request.cookies.get(COOKIE))
        if person is None:
            return ask_for_token(request)
        if not self.accepting:
            return await proceed(request)
        if not (reads or bearer or self._is_from_our_pages(request)):
            return refusal(request, 403, _CROSS_SITE)
        with acting_as(person), rendering.with_forms_for(person):
            return await proceed(request)

    async def __call__(self, request: Request, proceed: Proceed) -> Response:
        response = await self._answer(request, proceed)
        response.headers.update(_HEADERS)
        return response
