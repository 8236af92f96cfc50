"""What every route works with."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Annotated

from fastapi import Depends, Query, Request

from pumpmon.config.settings import Config
from pumpmon.outputs.web.slow_figures import SlowFigures
from pumpmon.query.scope import NOTHING_HELD, Held, Scope, select
from pumpmon.store.catching_up import catch_up
from pumpmon.store.database import Database, Transaction
from pumpmon.units import System

MAX_HISTORY_ROWS = 40_000


@dataclass(frozen=True)
class Site:
    config: Callable[[], Config]  # This is a function, as a daemon can reload its configuration.
    database: Database
    trouble: Callable[[], str | None] | None = None  # A daemon gives this, to say what is wrong with it.
    simulated: bool = False
    held: Callable[[], Held] | None = None  # A daemon gives this too.
    slow_figures: SlowFigures = field(default_factory=SlowFigures)


def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


TheSite = Annotated[Site, Depends(_site)]


@dataclass
class Asked:
    """The query parameters that match the commands' options."""

    site: TheSite
    pump: Annotated[str | None, Query(description="Only this pump.")] = None
    station: Annotated[str | None, Query(description="This station's pumps.")] = None
    start: Annotated[str | None, Query(alias="from", description="Inclusive: a date, a time, or an age.")] = None
    end: Annotated[str | None, Query(alias="to", description="Exclusive: a date, a time, or an age.")] = None
    units: Annotated[System | None, Query(description="Default: as configured.")] = None

    @property
    def system(self) -> System:
        return self.units or self.site.config().settings.units

    @contextlib.contextmanager
    def querying(self, writing: bool = False, is_live: bool = False) -> Iterator[tuple[Transaction, Scope]]:
        """Open a transaction, with every sample stored that has been polled.

        What `is_live` is asked for again and again, and needs only each pump's latest sample. A daemon then goes on
        holding the others back, which spares its disk.
        """
        site, held = self.site, NOTHING_HELD
        if is_live and site.held:
            held = site.held()
        else:
            catch_up(site.database)
        start, end = _with_plus_sign(self.start), _with_plus_sign(self.end)
        with site.database.writing() if writing else site.database.reading() as tx:
            yield tx, replace(select(tx, site.config(), self.pump, self.station, start, end), held=held)


def _with_plus_sign(text: str | None) -> str | None:
    """Put back an offset's plus sign, which arrives as a space when a time is pasted into a URL."""
    return f"{text[:-6]}+{text[-5:]}" if text and len(text) > 21 and text[-6] == " " else text


Question = Annotated[Asked, Depends()]
