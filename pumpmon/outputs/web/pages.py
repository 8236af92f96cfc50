"""The routes of the dashboard's pages."""

from dataclasses import replace
from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute

from pumpmon.outputs.web import api, past, views
from pumpmon.outputs.web.rendering import render
from pumpmon.outputs.web.report import report_page
from pumpmon.outputs.web.site import Asked, Question
from pumpmon.query import alerts, trends
from pumpmon.query.advice import advice
from pumpmon.query.scope import Scope
from pumpmon.times import Period, iso, now_ms

_ALERTS_TO_A_PAGE = 50
_RANGES = {"24h": "24 hours", "7d": "7 days", "30d": "30 days", "90d": "90 days", "1y": "1 year", "1970-01-02": "All"}

router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)


def _page(request: Request, asked: Asked, template: str, status: int = 200, **context: Any) -> HTMLResponse:
    config = asked.site.config()
    root: str = request.scope.get("root_path", "")

    def link(path: str = "", **changes: str | None) -> str:
        """Link to another page in the same units, or with no path, to this page with some parameters changed."""
        kept = {"units": asked.units} if path else dict(request.query_params) | {"live": None}
        query = urlencode({name: value for name, value in (kept | changes).items() if value})
        return (root + path if path else quote(request.scope["path"])) + (f"?{query}" if query else "")

    common = {"config": config, "system": asked.system, "simulated": asked.site.simulated, "link": link, "asked": asked}
    return HTMLResponse(
        render(template, root=root, updated=iso(now_ms(), config.zone)[11:19], **common, **context), status
    )


def error_page(request: Request, message: str, status: int) -> HTMLResponse:
    return _page(request, Asked(request.app.state.site), "error.html", status, message=message)


def _range_picker(asked: Asked, scope: Scope) -> dict[str, Any]:
    start, end = (scope.time(edge) or "" for edge in (scope.low, scope.high))
    chosen = None if asked.end else asked.start or f"{views.DEFAULT_DAYS}d"
    return {"range": {"from": start, "to": end, "chosen": chosen, "presets": _RANGES}}


@router.get("/")
def overview(request: Request, asked: Question, sort: views.Order = "attention", find: str = "") -> HTMLResponse:
    with asked.querying(is_live=True) as (tx, scope):
        context = views.overview(tx, scope, asked.system, asked.site.slow_figures)
        context["stations"] = views.in_order(context["stations"], sort, find)
        return _page(request, asked, "overview.html", sort=sort, find=find, **context)


@router.get("/pumps/{name:path}")
def pump(request: Request, asked: Question, name: str, by: Period | None = None, live: bool = False) -> HTMLResponse:
    """Show a pump's page. With `live`, it has only the sections that refresh by themselves."""
    with replace(asked, pump=name or "/", station=None).querying(is_live=live) as (tx, scope):
        context = views.pump_now(tx, scope, asked.system)
        if not live:
            scope = trends.with_range(tx, scope, views.DEFAULT_DAYS)
            context |= past.pump_past(tx, scope, asked.system, by) | _range_picker(asked, scope)
            context |= views.logbook_card(tx, scope, asked.system)
            context["advice"] = advice(tx, replace(scope, low=None, high=None), asked.system)
        return _page(request, asked, "pump.html", name=name, **context)


@router.get("/stations/{name:path}")
def station(request: Request, asked: Question, name: str, by: Period | None = None) -> HTMLResponse:
    with replace(asked, pump=None, station=name or "/").querying() as (tx, scope):
        scope = trends.with_range(tx, scope, views.DEFAULT_DAYS)
        context = past.station_past(tx, scope, asked.system, by) | _range_picker(asked, scope)
        context |= views.logbook_card(tx, scope, asked.system)
        context["advice"] = advice(tx, replace(scope, low=None, high=None), asked.system)
        return _page(request, asked, "station.html", name=name, **context)


@router.get("/report")
def report(asked: Question, repair_cost: Annotated[float | None, Query(ge=0, le=1e12)] = None) -> HTMLResponse:
    with asked.querying() as (tx, scope):
        return HTMLResponse(report_page(tx, scope, asked.system, repair_cost, asked.site.simulated))


@router.get("/help")
def help_page(request: Request, asked: Question) -> HTMLResponse:
    routes = [route for route in api.router.routes if isinstance(route, APIRoute) and "GET" in (route.methods or ())]
    return _page(request, asked, "help.html", routes=[(route.path, route.description) for route in routes])


@router.get("/alerts")
def alert_history(request: Request, asked: Question, page: int = 1) -> HTMLResponse:
    with asked.querying(is_live=True) as (tx, scope):
        rows = alerts.list_alerts(tx, scope)
    page = max(page, 1)
    first, end = (page - 1) * _ALERTS_TO_A_PAGE, page * _ALERTS_TO_A_PAGE
    closed = [row for row in rows if row["closed"]]
    still_open = [row for row in rows if not row["closed"]]
    return _page(
        request, asked, "alerts.html", alerts=still_open, closed=closed[first:end], more=len(closed) > end, page=page
    )
