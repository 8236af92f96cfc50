"""The JSON and CSV routes. Their answers are the commands' own."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import StreamingResponse

from pumpmon import units
from pumpmon.analysis.figures import FIGURES
from pumpmon.config.outlets import MAP_FIELDS
from pumpmon.errors import InputError, suggest
from pumpmon.outputs.web import new_entry
from pumpmon.outputs.web.site import MAX_HISTORY_ROWS, Asked, Question
from pumpmon.query import alerts, bills, combinations, explain, history, log_writing, logbook, samples, savings, status
from pumpmon.query.advice import FIELDS as ADVICE_FIELDS
from pumpmon.query.advice import advise
from pumpmon.query.formats import csv_text, json_text
from pumpmon.query.scope import Row, Scope
from pumpmon.store.catching_up import catch_up
from pumpmon.times import Period

_PARAMETERS = ("pump", "station", "from", "to", "by", "units", "format", "open", "for", "tariff")
_LONGEST_SILENCE_S = 366 * 86400
# These give each field its type in the OpenAPI description. Any other field is a number.
_TEXT = {
    "pump",
    "station",
    "status",
    "reason",
    "kind",
    "message",
    "cause",
    "baseline",
    "collector",
    "storage_error",
    "message_error",
    "internal_error",
    "mqtt_error",
    "losses_note",
    "split_note",
    "station_status",
    "station_reason",
    "suspect",
    "field",
    "type",
    "order",
    "unit",
    "uncertainty_from",
    "note",
    "explanation",
    "tariff",
}
_TIMES = {"time", "start", "end", "since", "opened", "closed", "acknowledged", "silenced_until", "peak_time"}
_FLAGS = {"flow_estimated", "power_estimated", "stale", "collecting", "shared", "shown"}

Format = Annotated[Literal["json", "csv"], Query()]


def _check_parameters(request: Request) -> None:
    """Refuse a parameter that is not known, as a misspelled filter would otherwise answer for every pump."""
    for name in request.query_params:
        if name not in _PARAMETERS:
            raise InputError(f'"{name}" is not a parameter{suggest(name, _PARAMETERS)}')


router = APIRouter(prefix="/api/v1", dependencies=[Depends(_check_parameters)])


def _field_schema(name: str) -> dict[str, Any]:
    if name == "pumps":
        return {"type": "array", "items": {"type": "string"}}
    if name == "explanations":
        return {"type": ["array", "null"], "items": {"type": "string"}}
    if name in _TIMES:
        return {"type": ["string", "null"], "format": "date-time"}
    if name in _TEXT:
        return {"type": ["string", "null"]}
    return {"type": ["boolean" if name in _FLAGS else "number", "null"]}


def _responses(fields: Sequence[str]) -> dict[int | str, dict[str, Any]]:
    """Return the OpenAPI description of a route that answers with a list of rows."""
    properties = {name: _field_schema(name) for name in fields}
    rows = {"schema": {"type": "array", "items": {"type": "object", "properties": properties}}}
    return {
        200: {"description": "Rows, named as for units=us.", "content": {"application/json": rows, "text/csv": {}}},
        400: {"description": "A parameter is wrong, or the answer would be past a limit. `detail` says which."},
        404: {"description": "There is no such pump or station."},
        503: {"description": "The database cannot be read."},
    }


def _answer(
    asked: Asked, scope: Scope, name: str, rows: Iterable[Row], fields: Sequence[str], format: str
) -> StreamingResponse:
    if format == "json":
        return StreamingResponse(json_text(rows, asked.system), media_type="application/json")
    is_ascii = str(rows).isascii() if isinstance(rows, list) else scope.is_ascii
    attachment = {"content-disposition": f'attachment; filename="pumpmon-{name}.csv"'}
    return StreamingResponse(csv_text(rows, fields, asked.system, is_ascii), 200, attachment, "text/csv")


@router.get("/pumps", responses=_responses(status.STATUS_FIELDS))
def pumps(asked: Question, format: Format = "json") -> StreamingResponse:
    """Each pump's latest state, as `pumpmon status`."""
    with asked.querying() as (tx, scope):
        return _answer(asked, scope, "pumps", status.status(tx, scope), status.STATUS_FIELDS, format)


@router.get("/history", responses=_responses(("start", "end", "pump", "station", *FIGURES)))
def periods(asked: Question, by: Period = "day", format: Format = "json") -> StreamingResponse:
    """A row for each period, as `pumpmon history`, up to 40,000 rows."""
    with asked.querying() as (tx, scope):
        rows = history.history(tx, scope, by, MAX_HISTORY_ROWS)
    return _answer(asked, scope, "history", rows, history.history_fields(scope), format)


@router.get("/combinations", responses=_responses(combinations.FIELDS))
def sets_of_pumps(asked: Question, format: Format = "json") -> StreamingResponse:
    """A row for each set of a station's pumps that ran together, as `pumpmon combinations`."""
    with asked.querying() as (tx, scope):
        rows = combinations.combinations(tx, scope).rows
    return _answer(asked, scope, "combinations", rows, combinations.FIELDS, format)


@router.get("/explain", responses=_responses(explain.FIELDS))
def causes(asked: Question, format: Format = "json") -> StreamingResponse:
    """A row for each cause of the change in kWh per 1000 gal since the period before, as `pumpmon explain`."""
    with asked.querying() as (tx, scope):
        rows = explain.explain(tx, scope, asked.system).rows
    return _answer(asked, scope, "explain", rows, explain.FIELDS, format)


@router.get("/advise", responses=_responses(ADVICE_FIELDS))
def advice(asked: Question, format: Format = "json") -> StreamingResponse:
    """What is worth doing, best first, as `pumpmon advise`."""
    with asked.querying() as (tx, scope):
        rows = advise(tx, scope, asked.system)
    return _answer(asked, scope, "advice", rows, ADVICE_FIELDS, format)


@router.get("/bill", responses=_responses(bills.FIELDS))
def every_bill(asked: Question, tariff: str | None = None, format: Format = "json") -> StreamingResponse:
    """A row for each bill, as `pumpmon bill`."""
    with asked.querying() as (tx, scope):
        return _answer(asked, scope, "bill", bills.bill_rows(tx, scope, tariff), bills.FIELDS, format)


@router.get("/samples", responses=_responses(samples.SAMPLE_FIELDS))
def every_sample(asked: Question, format: Format = "json") -> StreamingResponse:
    """A row for each sample, as `pumpmon export`. It is streamed, and has no limit."""
    with asked.querying() as (_, scope):

        def rows() -> Iterator[Row]:
            with asked.site.database.reading() as tx:
                yield from samples.sample_rows(tx, scope)

        return _answer(asked, scope, "samples", rows(), samples.SAMPLE_FIELDS, format)


@router.get("/alerts", responses=_responses(alerts.ALERT_FIELDS))
def every_alert(
    asked: Question, only_open: Annotated[bool, Query(alias="open")] = False, format: Format = "json"
) -> StreamingResponse:
    """Alerts, newest first, as `pumpmon alerts list`."""
    with asked.querying() as (tx, scope):
        return _answer(asked, scope, "alerts", alerts.list_alerts(tx, scope, only_open), alerts.ALERT_FIELDS, format)


@router.get("/log", responses=_responses(logbook.FIELDS))
def entries(asked: Question, format: Format = "json") -> StreamingResponse:
    """The logbook's entries, newest first, as `pumpmon log list`."""
    with asked.querying() as (tx, scope):
        return _answer(asked, scope, "log", logbook.log_rows(tx, scope, asked.system), logbook.FIELDS, format)


@router.post("/log", status_code=201, openapi_extra=new_entry.DESCRIPTION)
def add_an_entry(asked: Question, sent: new_entry.Sent) -> Row:
    """Add an entry, as `pumpmon log add`. The answer is its row, with a list of `remarks`."""
    site, pump, station = asked.site, sent.pump or asked.pump, sent.station or asked.station
    catch_up(site.database)
    row, remarks = log_writing.add(site.database, site.config(), pump, station, sent.asked, asked.system)
    return units.convert(row, asked.system) | {"remarks": remarks}


@router.delete("/log/{entry_id}")
def remove_an_entry(asked: Question, entry_id: int) -> Row:
    """Remove an entry, and undo what it did."""
    row, remarks = log_writing.remove(asked.site.database, asked.site.config(), entry_id, asked.system)
    return units.convert(row, asked.system) | {"remarks": remarks}


@router.get("/savings", responses=_responses(savings.FIELDS))
def what_repairs_saved(asked: Question, format: Format = "json") -> StreamingResponse:
    """A row for each repair in the logbook, as `pumpmon savings`."""
    with asked.querying() as (tx, scope):
        return _answer(asked, scope, "savings", savings.savings_rows(tx, scope, asked.system), savings.FIELDS, format)


@router.get("/scada-map", responses=_responses(MAP_FIELDS))
def register_map(asked: Question, format: Format = "json") -> StreamingResponse:
    """The registers that SCADA can read, as `pumpmon scada-map`."""
    from pumpmon.outputs.scada.registers import chosen_rows

    config = asked.site.config()
    return _answer(
        asked, Scope(config, []), "scada-map", chosen_rows(config, asked.pump, asked.station), MAP_FIELDS, format
    )


@router.post("/alerts/{alert_id}/ack", status_code=204)
def acknowledge(asked: Question, alert_id: int) -> None:
    """Mark an alert as seen."""
    with asked.querying(writing=True) as (tx, _):
        alerts.acknowledge(tx, alert_id)


@router.post("/alerts/{alert_id}/silence", status_code=204)
def silence(
    asked: Question, alert_id: int, duration: Annotated[str, Query(alias="for", description="Such as 8h. 0s ends it.")]
) -> None:
    """Hold back the messages of this alert's pump and kind, for up to a year."""
    seconds = units.parse(duration, "duration")
    if not 0 <= seconds <= _LONGEST_SILENCE_S:
        raise InputError("a silence can last up to a year")
    with asked.querying(writing=True) as (tx, scope):
        alerts.silence(tx, scope, alert_id, None, seconds)
