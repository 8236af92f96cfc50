"""The routes that other monitors read: /metrics and /healthz."""

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse, Response

from pumpmon.outputs.web.site import Asked, TheSite
from pumpmon.query.status import status

router = APIRouter()


@router.get("/metrics", response_class=Response)
def metrics(site: TheSite) -> Response:
    """The latest figures, for Prometheus."""
    from pumpmon.outputs.web.metrics import exposition

    with Asked(site).querying(is_live=True) as (tx, scope):
        rows = status(tx, scope)
    return Response(exposition(rows), media_type="text/plain; version=0.0.4; charset=utf-8")


@router.api_route("/healthz", methods=["HEAD"], include_in_schema=False)
@router.get("/healthz", responses={503: {"description": "Polling or storing has stopped."}})
async def health(request: Request) -> JSONResponse:
    """Whether polling and storing are going on. It needs no password, so it names nothing."""
    trouble = await request.app.state.health.trouble()
    return JSONResponse({"status": trouble or "ok"}, 503 if trouble else 200)
