"""Who may look: the Host header must be ours, and beyond loopback a token is required."""

import ipaddress
import secrets
import socket
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse

COOKIE = "tracker_token"
_HEADERS = {"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "Referrer-Policy": "no-referrer"}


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
    token: str | None = None
    names: Collection[str] = ()  # other names by which the server is reached

    def _is_ours(self, header: str) -> bool:
        """Whether a request's host name is ours. Another site could point its own at us, to read our pages."""
        name = (header if header.endswith("]") else header.rpartition(":")[0] or header).lower()
        if is_loopback(name) or name in {each.lower() for each in (self.host, *self.names)}:
            return True
        return not is_loopback(self.host) and (
            _address(name) is not None or name == socket.gethostname().lower()
        )

    def _accepts(self, given: str | None) -> bool:
        return given is not None and secrets.compare_digest(given.encode(), str(self.token).encode())

    async def __call__(self, request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
        bearer = _bearer(request.headers.get("authorization", ""))
        response: Response
        if not self._is_ours(request.headers.get("host", "")):
            response = PlainTextResponse("This host name is not allowed. See --allow-host.", 400)
        elif self.token is None or self._accepts(bearer) or self._accepts(request.cookies.get(COOKIE)):
            response = await proceed(request)
        elif self._accepts(request.query_params.get("token")):
            # The token moves to a cookie, so that it is not left in the address bar.
            rest = request.url.remove_query_params("token").query
            response = RedirectResponse("/" + request.url.path.lstrip("/\\") + f"?{rest}" * bool(rest), 303)
            response.set_cookie(COOKIE, self.token, httponly=True, samesite="lax")
        else:
            how = "Add ?token=TOKEN to the address once, or send it as a bearer token."
            response = PlainTextResponse(how, 401, {"WWW-Authenticate": "Bearer"})
        response.headers.update(_HEADERS)
        return response
