"""Puts the routes together, and serves them from a thread."""

import contextlib
import importlib.util
import logging
import socket
import threading
import zlib
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

import anyio.to_thread
import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, Response, StreamingResponse
from fastapi.staticfiles import StaticFiles

from pumpmon import __version__
from pumpmon.config.addresses import is_loopback
from pumpmon.errors import InputError, PumpmonError
from pumpmon.outputs.web import api, monitoring, pages
from pumpmon.outputs.web.guard import Guard
from pumpmon.outputs.web.health import Health
from pumpmon.outputs.web.prefix import Prefix, route_path
from pumpmon.outputs.web.site import Site
from pumpmon.query.scope import NotFound

# Pages share one interpreter with polling, which must not wait behind a crowd of them.
_THREADS = 2
_GZIP = 31  # zlib's way to ask for that format
_CACHE_FOR_A_WEEK = {"cache-control": "max-age=604800", "vary": "accept-encoding"}


@contextlib.asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    anyio.to_thread.current_default_thread_limiter().total_tokens = _THREADS
    site: Site = app.state.site
    site.slow_figures.start(site.config, site.database)
    yield
    site.slow_figures.stop()


def _plotly_path() -> Path:
    """Find Plotly's script without importing the package, which is installed only to carry it."""
    spec = importlib.util.find_spec("plotly")
    assert spec is not None
    return Path(spec.origin or "").parent / "package_data" / "plotly.min.js"


def _plotly_zipped() -> Iterator[bytes]:
    """Compress the script piece by piece. It is not kept, as it is megabytes long and a browser asks once a week."""
    zipper = zlib.compressobj(level=4, wbits=_GZIP)
    with _plotly_path().open("rb") as file:
        while piece := file.read(65536):
            yield zipper.compress(piece)
    yield zipper.flush()


def _plotly(request: Request) -> Response:
    if "gzip" in request.headers.get("accept-encoding", ""):
        return StreamingResponse(
            _plotly_zipped(), 200, _CACHE_FOR_A_WEEK | {"content-encoding": "gzip"}, "text/javascript"
        )
    return FileResponse(_plotly_path(), headers=_CACHE_FOR_A_WEEK, media_type="text/javascript")


def _error_response(request: Request, error: Exception) -> Response:
    message = str(error)
    if isinstance(error, RequestValidationError):
        message = "; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
    if isinstance(error, NotFound):
        status = 404
    elif isinstance(error, InputError | RequestValidationError):
        status = 400
    else:
        status = 503
    if route_path(request.scope).startswith(("/api/", "/metrics")):
        return JSONResponse({"detail": message}, status)
    return pages.error_page(request, message, status)


def create_app(site: Site) -> Prefix:
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(title="pumpmon", version=__version__, docs_url=None, redoc_url=None, lifespan=_lifespan)
    app.state.site = site
    app.state.health = Health(site)
    for router in (api.router, monitoring.router, pages.router):
        app.include_router(router)
    app.add_route("/static/plotly.min.js", _plotly, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    for kind in (PumpmonError, RequestValidationError):
        app.add_exception_handler(kind, _error_response)

    def password() -> str | None:
        web = site.config().settings.web
        return web.password if web else None

    def prefix() -> str:
        web = site.config().settings.web
        return web.path if web else ""

    return Prefix(Guard(app, password), app.routes, prefix)


class WebServer:
    """Listens as soon as it is made, so that a port in use is an error before anything starts."""

    def __init__(self, site: Site, listen: tuple[str, int]) -> None:
        host, port = listen
        web = site.config().settings.web
        if not is_loopback(host) and not (web and web.password):
            raise InputError(f"listening on {host} opens the dashboard to other machines, so set web.password")
        try:
            self._socket = socket.create_server(listen, family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            raise PumpmonError(f"the dashboard cannot listen on {host}:{port}: {error.strerror}") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.address = f"http://{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}/"
        logging.getLogger("uvicorn.error").setLevel(logging.ERROR)
        options = uvicorn.Config(
            create_app(site),
            log_config=None,
            access_log=False,
            ws="none",
            server_header=False,
            proxy_headers=False,
            timeout_graceful_shutdown=2,
        )
        self._server = uvicorn.Server(options)
        self._thread = threading.Thread(target=self._server.run, args=([self._socket],), name="web", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        if self._thread.is_alive():
            self._thread.join(5)
