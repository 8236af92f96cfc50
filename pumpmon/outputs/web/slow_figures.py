"""The overview's advice and 30-day figures, which change slowly and take long to work out.

A small site's are worked out as a page is asked for. A large site's take seconds, so a thread works them out ahead,
and no page waits for them.
"""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

from pumpmon.analysis.advice.facts import PumpFacts
from pumpmon.analysis.diagnosis import words
from pumpmon.config.settings import Config
from pumpmon.outputs.web import charts
from pumpmon.query import history, trends
from pumpmon.query.advice import advice
from pumpmon.query.pump_facts import stations_of
from pumpmon.query.scope import Row, Scope, select
from pumpmon.store import alerts, logbook
from pumpmon.store.database import Database, StoreError, Transaction
from pumpmon.store.pumps import changes_to_the_past
from pumpmon.times import DAY_MS, interval_start, now_ms
from pumpmon.units import System

log = logging.getLogger("pumpmon")

DAYS = 30
_MOST_PUMPS_OF_A_SMALL_SITE = 20
# Figures are fresh for many times as long as they took to make. Quick ones are not kept at all.
_FRESH_FACTOR = 300
_QUICK_S = 0.25
_LONGEST_FRESH_S = 900
_UNVISITED_EVERY_S = 3600  # A large site's are made again this often while nobody looks.

Figures = dict[str, Any]


def _whole_days(tx: Transaction, scope: Scope) -> list[Row]:
    """Leave out the first and last days. Part of a day is at other operating points, and would look like a change."""
    return history.history(tx, replace(scope, with_bills=False), "day")[1:-1]


def _if_misread(facts: PumpFacts) -> Row:
    """Withdraw a pump's waste if someone has found that it is only a fault of the readings, and say what was found."""
    names = facts.waste.explanations if facts.waste else ()
    if not (words.may_be_unreal(names) and facts.known.answers.found.issuperset(names)):
        return {}
    found = " ".join(step.text for step in words.steps(names, facts.known))
    return {"misread": found, "kwh_per_year": None, "cost_per_year": None}


def _worked_out(tx: Transaction, scope: Scope, system: System) -> Figures:
    month = replace(scope, low=interval_start(now_ms() - DAYS * DAY_MS), high=None)
    pumps = {}
    for pump in scope.pumps:
        own = replace(month, pumps=[pump], station=None)
        trend = charts.sparkline(_whole_days(tx, own))
        pumps[pump.name] = {
            "month": history.total(tx, own),
            "trend": trend,
            "misread": None,
            **trends.yearly_waste(tx, own),
        }
    stations = stations_of(tx, replace(scope, low=None, high=None))
    for reader in chain(*stations):
        if pumps.get(reader.pump.name, {}).get("kwh_per_year"):
            pumps[reader.pump.name] |= _if_misread(reader.facts)
    names = {name for pump in scope.pumps if (name := scope.station_of(pump))}
    return {
        "made_ms": now_ms(),
        "pumps": pumps,
        "stations": {name: history.total(tx, month.of_station(name)) for name in names},
        "whole": history.total(tx, replace(month, station="all")),
        "advice": advice(tx, replace(scope, low=None, high=None), system, stations),
    }


def _basis(tx: Transaction, config: Config) -> object:
    """Return a value that changes with the configuration, the stored past, the logbook and the alerts with a cost."""
    costly_alerts = [alert.id for alert in alerts.find(tx, only_open=True) if alert.kwh_per_year]
    return config, changes_to_the_past(tx), logbook.version(tx), costly_alerts


class _Kept(NamedTuple):
    figures: Figures
    basis: object  # They are never shown once this has changed.
    fresh_until: float


class SlowFigures:
    def __init__(self) -> None:
        self._making = threading.Lock()
        self._kept: dict[System, _Kept] = {}
        self._wanted: set[System] = set()  # the units that a large site's visitors have asked for
        self._woken = threading.Event()
        self._works_ahead = False

    def of(self, tx: Transaction, scope: Scope, system: System) -> Figures | None:
        """Return a scope's figures, or None while a large site's are being worked out."""
        if not scope.whole:
            return _worked_out(tx, scope, system)
        if len(scope.pumps) <= _MOST_PUMPS_OF_A_SMALL_SITE or not self._works_ahead:
            return self._fresh(tx, scope, system)
        kept = self._kept.get(system)
        if kept and kept.basis != _basis(tx, scope.config):
            kept = None
        if kept is None or time.monotonic() > kept.fresh_until:
            self._wanted.add(system)
            self._woken.set()
        return kept.figures if kept else None

    def _fresh(self, tx: Transaction, scope: Scope, system: System) -> Figures:
        basis = _basis(tx, scope.config)
        with self._making:
            kept, began = self._kept.get(system), time.monotonic()
            if kept is None or kept.basis != basis or began > kept.fresh_until:
                figures = _worked_out(tx, scope, system)
                took_s = time.monotonic() - began
                fresh_s = min(_FRESH_FACTOR * took_s, _LONGEST_FRESH_S) if took_s > _QUICK_S else 0.0
                kept = self._kept[system] = _Kept(figures, basis, time.monotonic() + fresh_s)
        return kept.figures

    def start(self, config: Callable[[], Config], database: Database) -> None:
        """Work a large site's figures out ahead, until `stop`."""
        self._works_ahead = True
        threading.Thread(target=self._work_ahead, args=(config, database), name="figures", daemon=True).start()

    def _work_ahead(self, config: Callable[[], Config], database: Database) -> None:
        while self._works_ahead:
            self._woken.clear()
            try:
                with database.reading() as tx:
                    scope = select(tx, config())
                    if len(scope.pumps) > _MOST_PUMPS_OF_A_SMALL_SITE:
                        for system in sorted({scope.config.settings.units, *self._wanted}):
                            self._fresh(tx, scope, system)
            except StoreError:
                pass  # The pages tell of that, and the next visitor has this tried again.
            except Exception:
                log.exception("working out the overview failed unexpectedly")
                self._works_ahead = False  # Each visitor now has them worked out, and so sees the error.
            self._woken.wait(_UNVISITED_EVERY_S)

    def stop(self) -> None:
        self._works_ahead = False
        self._woken.set()
