"""Keeps an unexpected exception to the pump whose work raised it, and records it for the collector's report.

The log has an error once, with its traceback, and has a line when it ends. Each kind of work fails in its own way:

- While making a sample fails, there are no samples, and counters carry their totals across the gap. It is tried at
  each poll from the state of the last sample, and at every 30th also without that state.
- If restoring the saved state fails, the pump starts afresh, so its counters do not carry across the stop.
- While saving the state fails, samples go on, and the last saved state stands.
- If checking the alert rules fails, the pump's delays start again. The error lasts for at least the alerts' `delay`.
- While sharing out a station's readings fails, its pumps' rules see only their own instruments.
- If fitting a station's curves fails, the last curves stand, and it is tried again after 15 minutes.
- If looking for a drop fails, the pump's intervals wait to be judged. It is tried again as each interval ends.
"""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from textwrap import shorten
from typing import Any

from pumpmon.store.database import Refusal, StoreError

log = logging.getLogger("pumpmon")

# Work that is done at each poll is well again after this many good ones, so that an error which comes and goes does
# not fill the log.
GOOD_POLLS_TO_RECOVER = 10
_LONGEST_TEXT = 200  # The text must fit in a table's note, and the log has all of it.
_REPORT_KEY = "internal_errors"


@dataclass
class _Error:
    text: str
    runs_to_recover: int


class InternalErrors:
    """The work that is failing, by pump. A station's work goes under the name of its header."""

    def __init__(self) -> None:
        self._errors: dict[tuple[str, str], _Error] = {}

    @contextmanager
    def containing(self, pump: str, work: str, runs_to_recover: int = 1) -> Iterator[None]:
        """Call `failed` for an exception, in place of raising it."""
        try:
            yield
        except Exception as error:
            self.failed(pump, work, error, runs_to_recover)

    def failed(self, pump: str, work: str, error: Exception, runs_to_recover: int = 1) -> None:
        """Record an exception, and log it if this work was not failing already.

        The database's faults are no one pump's, so they are raised. The error lasts until `worked` has been called
        `runs_to_recover` times in a row.
        """
        if isinstance(error, StoreError | Refusal):
            raise error
        if (pump, work) not in self._errors:
            log.error("%s: %s failed unexpectedly", pump, work, exc_info=error)
        text = shorten(f"{work} failed ({type(error).__name__}: {error})", _LONGEST_TEXT, placeholder=" ...)")
        self._errors[pump, work] = _Error(text, runs_to_recover)

    def has(self, pump: str, work: str) -> bool:
        return bool(self._errors) and (pump, work) in self._errors

    def worked(self, pump: str, work: str) -> None:
        if self._errors and (error := self._errors.get((pump, work))):
            error.runs_to_recover -= 1
            if not error.runs_to_recover:
                del self._errors[pump, work]
                log.info("%s: the internal error in %s has ended", pump, work)

    def added_to(self, report: Mapping[str, Any]) -> dict[str, Any]:
        """Returns a collector's report with these errors after any that it has. Any thread may call this."""
        own = [(pump, error.text) for (pump, _), error in self._errors.copy().items()]
        return {**report, _REPORT_KEY: [*report.get(_REPORT_KEY, ()), *own]}


def reported_error(report: Mapping[str, Any], pump: str, header: str | None) -> str | None:
    """Returns the errors that a collector's report has for a pump and for its station's header, as one text."""
    texts = [
        text if name == pump else f"for its station, {text}"
        for name, text in report.get(_REPORT_KEY, ())
        if name in (pump, header)
    ]
    return "; ".join(texts) or None
