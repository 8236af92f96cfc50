"""One APScheduler job for the poll period, kept on the monotonic clock.

The job has a trigger of our own, because APScheduler's interval trigger stalls when the wall clock steps.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

logging.getLogger("apscheduler").setLevel(logging.ERROR)

# Both are shares of the period.
_LEAST_WAIT = 0.1  # a grid time that is closer than this belongs to the run that has just fired a little early
_OVERDUE = 1.5  # with no run for this long, one has been missed


class _MonotonicTrigger(BaseTrigger):  # type: ignore[misc]
    """Fires on a grid of monotonic time.

    It counts from now and not from the last run, so after the wall clock leaps forward there are
    no missed runs to list.
    """

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._origin = time.monotonic()

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime:
        if previous is None:
            return now
        wait_s = self._period_s - (time.monotonic() - self._origin) % self._period_s
        if wait_s <= _LEAST_WAIT * self._period_s:
            wait_s += self._period_s
        return now + timedelta(seconds=wait_s)


class Schedule:
    """Calls `tick` now and once every period, until it is stopped."""

    def __init__(self, period_s: float, tick: Callable[[], None]) -> None:
        self._period_s = period_s
        self._tick = tick
        self._wake_timer: asyncio.TimerHandle | None = None
        self._stopped = False
        # A tick only starts tasks, so DebugExecutor calls it directly. It then has no task to cancel at a stop.
        self._scheduler = AsyncIOScheduler(timezone=UTC, executors={"default": DebugExecutor()})
        self._scheduler.start()
        self._job = self._scheduler.add_job(
            self._run, _MonotonicTrigger(period_s), coalesce=True, misfire_grace_time=None
        )
        self._set_wake_timer()

    def _run(self) -> None:
        if not self._stopped:
            self._set_wake_timer()
            self._tick()

    def _set_wake_timer(self) -> None:
        """Force a run if the next is overdue. After the wall clock steps back, APScheduler would sleep too long."""
        if self._wake_timer:
            self._wake_timer.cancel()
        self._wake_timer = asyncio.get_running_loop().call_later(_OVERDUE * self._period_s, self._wake)

    def _wake(self) -> None:
        self._job.modify(next_run_time=datetime.now(UTC))
        self._set_wake_timer()

    def stop(self) -> None:
        self._stopped = True
        if self._wake_timer:
            self._wake_timer.cancel()
        self._scheduler.shutdown(wait=False)
