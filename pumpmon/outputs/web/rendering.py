"""The template engine, and the filters that put figures into words."""

from functools import cache
from typing import Any
from urllib.parse import quote

import jinja2
from jinja2.runtime import Context

from pumpmon import __version__, labels, times, units
from pumpmon.analysis.diagnosis.table import BY_NAME
from pumpmon.query.bills import demand_sentences
from pumpmon.query.scope import Row

_KINDS = {
    "efficiency_drop": "Efficiency drop",
    "efficiency_low": "Low efficiency",
    "well_decline": "Well decline",
    "energy_intensity_high": "High energy use",
}


@jinja2.pass_context
def _figure(context: Context, row: Row | None, field: str) -> str:
    if not row or row.get(field) is None:
        return "–"
    flags = {flag: row.get(flag) for flag in (*labels.ESTIMATE_FLAGS, "shared")}
    shown = units.convert({field: row[field]} | flags, context["system"])
    return labels.cell(units.field(field, context["system"])[0], shown)


@jinja2.pass_context
def _unit(context: Context, field: str) -> str:
    return units.symbol(units.field(field, context["system"])[0])


@jinja2.pass_context
def _money(context: Context, row: Row | None, field: str) -> str:
    tariff = context["config"].any_tariff
    if not row or row.get(field) is None:
        return "–"
    amount = row[field] * units.field(field, context["system"])[1]
    if not tariff:
        return f"{amount:,.0f}"
    text: str = tariff.money(labels.roughly(amount) if field.endswith("per_year") else amount)
    return text


@jinja2.pass_context
def _demand_charges(context: Context, row: Row) -> str:
    return " ".join(demand_sentences(row, context["config"].any_tariff))


def _in_millions(context: Context, row: Row | None) -> bool:
    return context["system"] == "us" and row is not None and (row["gallons"] or 0) >= 1e6


@jinja2.pass_context
def _volume(context: Context, row: Row | None) -> str:
    if row and _in_millions(context, row):
        tilde = "~" if labels.is_estimate("gallons", row) else ""
        return f"{tilde}{row['gallons'] / 1e6:,.2f}"
    return _figure(context, row, "gallons")


@jinja2.pass_context
def _volume_unit(context: Context, row: Row | None) -> str:
    return "million gal" if _in_millions(context, row) else _unit(context, "gallons")


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pumpmon.outputs.web"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters.update(
        figure=_figure,
        unit=_unit,
        money=_money,
        demand_charges=_demand_charges,
        volume=_volume,
        volume_unit=_volume_unit,
        estimate_note=lambda row: labels.estimate_note([row]) or "",
        set_aside_note=lambda row: (labels.set_aside_note([row]) or "").replace("`", ""),
        roughly=lambda value: f"{labels.roughly(value):,.0f}",
        ago=lambda seconds: times.span(1000 * seconds),
        kind=lambda kind: _KINDS.get(kind, kind.replace("_", " ").capitalize()),
        meaning=lambda name: BY_NAME[name].meaning if name in BY_NAME else name,
        segment=lambda name: quote(name, safe=""),
    )
    return templates


def render(template: str, **context: Any) -> str:
    return _templates().get_template(template).render(version=__version__, **context)
