"""Checks every request's password, host name and origin, and adds the headers that turn on a browser's defences."""

import asyncio
import base64
import contextlib
import hmac
import time
from collections.abc import Callable
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pumpmon.config.addresses import is_loopback
from pumpmon.outputs.web.prefix import route_path

# Each wrong password costs a pause. After a few, the client is locked out, for twice as long each time.
_FREE_GUESSES = 5
_PAUSE_S = 0.3
_LONGEST_LOCK_S = 60
_REMEMBERED_S = 900  # A client's wrong passwords are forgotten after this long without another.
_MOST_CLIENTS = 1000  # Only so many are remembered, to bound the memory.
_HEADERS = {
    # The charts set styles inline. Scripts come from this server alone.
    "content-security-policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
}


class Guard:
    def __init__(self, app: ASGIApp, password: Callable[[], str | None]) -> None:
        self._app, self._password = app, password
        self._failures: dict[str, tuple[int, float]] = {}  # each client's count of failures, and its last one's time

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers.setdefault("cache-control", "no-store")
            await send(message)

        refusal = await self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send_with_headers)

    async def _refusal(self, scope: Scope) -> Response | None:
        headers, password = Headers(scope=scope), self._password()
        # Another site's name can be pointed at this address, and would then count as the same origin.
        if password is None and not is_loopback(_host_name(headers.get("host", ""))):
            return PlainTextResponse("This host name is refused. To use another name, set web.password.\n", 403)
        if scope["method"] not in ("GET", "HEAD") and _is_cross_site(headers):
            return PlainTextResponse("A post from another site is refused.\n", 403)
        if password is None or route_path(scope) == "/healthz":
            return None
        return await self._check_password((scope.get("client") or ("",))[0], headers.get("authorization"), password)

    async def _check_password(self, client: str, offered: str | None, password: str) -> Response | None:
        now = time.monotonic()
        count, last = self._failures.get(client, (0, 0.0))
        count = count if now - last < _REMEMBERED_S else 0
        # While a client is locked out nothing is compared, so guessing side by side gains nothing.
        if count >= _FREE_GUESSES and (wait := last + min(2 ** (count - _FREE_GUESSES + 1), _LONGEST_LOCK_S) - now) > 0:
            return PlainTextResponse(
                "Too many wrong passwords. Wait a moment.\n", 429, {"retry-after": str(int(wait) + 1)}
            )
        if offered is not None:
            if hmac.compare_digest(_secret(offered), password.encode()):
                return None
            self._failures.pop(client, None)
            self._failures[client] = count + 1, now
            if len(self._failures) > _MOST_CLIENTS:
                del self._failures[next(iter(self._failures))]
            await asyncio.sleep(_PAUSE_S)
        challenge = {"www-authenticate": 'Basic realm="pumpmon", charset="UTF-8"'}
        return PlainTextResponse("This needs the dashboard's password. Any user name will do.\n", 401, challenge)


def _host_name(host: str) -> str:
    with contextlib.suppress(ValueError):
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    return ""


def _is_cross_site(headers: Headers) -> bool:
    if headers.get("sec-fetch-site") == "same-origin":
        return False
    foreign = "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")
    return foreign or headers.get("sec-fetch-site", "none") != "none"


def _secret(authorization: str) -> bytes:
    """Return the password in an Authorization header, whether it is Bearer or Basic."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return value.encode("latin-1")
    try:
        return base64.b64decode(value).partition(b":")[2]
    except ValueError:
        return b""
