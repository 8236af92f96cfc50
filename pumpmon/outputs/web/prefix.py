"""Serves the dashboard under `web.path`, whether a proxy strips that from each request or passes it on."""

from collections.abc import Callable, Sequence

from starlette.routing import BaseRoute, Match
from starlette.types import ASGIApp, Receive, Scope, Send


def route_path(scope: Scope) -> str:
    """Return a request's path within the dashboard."""
    return str(scope["path"]).removeprefix(scope.get("root_path", ""))


class Prefix:
    """Gives every request the path that the browser asked for, with the prefix as its `root_path`."""

    def __init__(self, app: ASGIApp, routes: Sequence[BaseRoute], prefix: Callable[[], str]) -> None:
        self._app, self._routes, self._prefix = app, routes, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (prefix := self._prefix()):
            scope = {**scope, "root_path": prefix, "path": prefix + self._within(scope, prefix)}
        await self._app(scope, receive, send)

    def _within(self, scope: Scope, prefix: str) -> str:
        """Take the prefix off only if a route is left, as "/pumps/well-1" may be a pump's page with none."""
        path: str = scope["path"]
        rest = path.removeprefix(prefix)
        if rest.startswith("/") and self._is_a_route(scope, rest):
            return rest
        return "/" if path == prefix and not self._is_a_route(scope, path) else path

    def _is_a_route(self, scope: Scope, path: str) -> bool:
        # A route with a slash after it counts, because the router redirects it.
        trial = {**scope, "path": path.rstrip("/") or "/"}
        return any(route.matches(trial)[0] is not Match.NONE for route in self._routes)
