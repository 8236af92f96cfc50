"""The routes that other monitors read: /metrics and /healthz."""

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse, Response

from pumpmon.outputs.web.site import Site, TheSite
from pumpmon.query.scope import Row, select
from pumpmon.query.status import status
from pumpmon.store.catching_up import catch_up

router = APIRouter()


def _status(site: Site) -> list[Row]:
    catch_up(site.database)
    with site.database.reading() as tx:
        return status(tx, select(tx, site.config()))


@router.get("/metrics", response_class=Response)
def metrics(site: TheSite) -> Response:
    """The latest figures, for Prometheus."""
    from pumpmon.outputs.web.metrics import exposition

    return Response(exposition(_status(site)), media_type="text/plain; version=0.0.4; charset=utf-8")


@router.api_route("/healthz", methods=["HEAD"], include_in_schema=False)
@router.get("/healthz", responses={503: {"description": "Polling or storing has stopped."}})
async def health(request: Request) -> JSONResponse:
    """Whether polling and storing are going on. It needs no password, so it names nothing."""
    trouble = await request.app.state.health.trouble()
    return JSONResponse({"status": trouble or "ok"}, 503 if trouble else 200)
