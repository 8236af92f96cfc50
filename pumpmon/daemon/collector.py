"""Polls the links at each tick, and makes each pump's sample as soon as its own links have answered."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import asdict

from pumpmon.config.settings import Config
from pumpmon.daemon.clock import Clock
from pumpmon.daemon.guarded_samplers import GuardedSamplers
from pumpmon.fault_log import FaultLog
from pumpmon.measure.sample import HOLD_SPACINGS, Reading, Sample
from pumpmon.measure.soundings import Sounding
from pumpmon.sources.modbus.poller import LinkPoller, link_pollers, used_points
from pumpmon.store.internal_errors import InternalErrors
from pumpmon.store.spool import States
from pumpmon.times import now_ms

log = logging.getLogger("pumpmon")

_BATCH_S = 0.5  # samples made within this time go to the spool in one write
# A link is reported as slow after a few skipped ticks, and as well only after a long run with none, so that one
# which is at its limit does not fill the log.
_LATE_TICKS_TO_WARN = 3
_PROMPT_TICKS_TO_RECOVER = 100


@dataclass(eq=False, slots=True)
class _PolledLink:
    poller: LinkPoller
    fault: FaultLog
    groups: list["_PolledGroup"] = field(default_factory=list)
    task: asyncio.Task[None] | None = None
    late_ticks: int = 0
    prompt_ticks: int = 0


@dataclass(slots=True)
class _PolledGroup:
    """One pump, or the pumps of a station that shares instruments. It is sampled once all its links have answered."""

    samplers: GuardedSamplers
    links: list[_PolledLink]
    tick: "_PendingTick | None" = None  # the tick whose readings it waits for
    links_awaited: int = 0


@dataclass
class _PendingTick:
    time_ms: int
    skew_ms: int
    readings: dict[str, Reading]


def unpolled_readings(config: Config) -> dict[str, Reading]:
    """Returns a reading for each point that only an import can fill, which says why it has no value."""
    return {name: "has no link; it is filled by import" for name in config.points if name not in config.polled_points}


class Collector:
    def __init__(
        self, config: Config, clock: Clock, states: States, deliver: Callable[[Sequence[Sample], States], None]
    ) -> None:
        self._clock = clock
        self._deliver = deliver
        self._period_ms = round(config.settings.poll_every * 1000)
        self._unpolled = unpolled_readings(config)
        self._links = {
            name: _PolledLink(poller, FaultLog(f"link {name}", "keeping up again"))
            for name, poller in link_pollers(config, used_points(config)).items()
        }
        self._devices = {
            name: sorted({config.polled_points[point] for point in pump.point_names if point in config.polled_points})
            for name, pump in config.polled_pumps.items()
        }
        self._groups: list[_PolledGroup] = []
        self._errors = InternalErrors()
        for names in dict.fromkeys(map(config.measured_with, config.polled_pumps)):
            devices = [device for name in names for device in self._devices[name]]
            links = [self._links[link] for link in {config.devices[device].link or "" for device in devices}]
            samplers = GuardedSamplers(config, names, self._period_ms, self._errors)
            samplers.restore(states, clock.skew_ms)
            self._groups.append(_PolledGroup(samplers, links))
            for link in links:
                link.groups.append(self._groups[-1])
        self._batch: list[Sample] = []
        self._states: dict[str, Mapping[str, Any]] = {}  # as they are after the batch
        self._flush_timer: asyncio.TimerHandle | None = None

    def tick(self) -> None:
        """Start a poll on every link that has finished its last."""
        if not self._clock.knows_the_time:
            return
        tick = _PendingTick(self._clock.now_ms(), self._clock.skew_ms, dict(self._unpolled))
        # A link is polled only if a pump waits for it. Otherwise two slow links of one pump could stay out of step for
        # ever, with one of them busy at every tick.
        busy = {link for link in self._links.values() if link.task}
        wanted: set[_PolledLink] = set()
        for polled in self._groups:
            if busy.isdisjoint(polled.links):
                polled.tick = tick
                polled.links_awaited = len(polled.links)
                wanted.update(polled.links)
        for link in self._links.values():
            if link.task:
                link.late_ticks = link.late_ticks + 1
                link.prompt_ticks = 0
                if link.late_ticks >= _LATE_TICKS_TO_WARN:
                    link.fault.start("a poll takes longer than poll_every, so polls are being skipped")
                continue
            link.prompt_ticks += 1
            if link.prompt_ticks == _PROMPT_TICKS_TO_RECOVER:
                link.late_ticks = 0
                link.fault.end()
            if link in wanted:
                link.task = asyncio.create_task(self._poll(link, tick))

    async def _poll(self, link: _PolledLink, tick: _PendingTick) -> None:
        try:
            await link.poller.poll(tick.readings)
            for polled in link.groups:
                if polled.tick is tick:
                    polled.links_awaited -= 1
                    if not polled.links_awaited:
                        self._sample(polled, tick)
        except Exception:
            log.exception("link %s: a poll failed unexpectedly", link.poller.name)
        finally:
            link.task = None
        if self._flush_timer is None:
            self._flush_timer = asyncio.get_running_loop().call_later(_BATCH_S, self._flush)

    def _sample(self, polled: _PolledGroup, tick: _PendingTick) -> None:
        samples, states = polled.samplers.sample(tick.time_ms, tick.readings, tick.skew_ms)
        self._batch += samples
        for name, state in states.items():  # A state may leave out the keys that have not changed.
            self._states[name] = {**self._states[name], **state} if name in self._states else state

    def _flush(self) -> None:
        batch, self._batch = self._batch, []
        states, self._states = self._states, {}
        self._flush_timer = None
        if batch:
            self._deliver(batch, states)

    def take_up(self, soundings: Mapping[str, Sequence[Sounding]]) -> list[str]:
        """Measure by these soundings from now on, and return the pumps that had others. Any thread may call this."""
        return [name for polled in self._groups for name in polled.samplers.take_up(soundings)]

    @property
    def no_device_answers(self) -> bool:
        """Returns whether every device has failed, and none has been read for several polls."""
        health = [device.health for link in self._links.values() for device in link.poller.devices]
        since_ms = now_ms() - HOLD_SPACINGS * self._period_ms
        return all(each.error and (each.last_good_ms or 0) < since_ms for each in health)

    def report(self) -> dict[str, Any]:
        """Returns what `status` shows of this collector."""
        report = {
            "poll_every_ms": self._period_ms,
            "pumps": self._devices,
            "devices": {
                device.name: asdict(device.health) for link in self._links.values() for device in link.poller.devices
            },
        }
        return self._errors.added_to(report)

    async def close(self, patience_s: float) -> States:
        """Let polls under way finish, hand over the last samples, and return every pump's state."""
        if tasks := [link.task for link in self._links.values() if link.task]:
            _, unfinished = await asyncio.wait(tasks, timeout=patience_s)
            for task in unfinished:
                task.cancel()
            await asyncio.gather(*unfinished, return_exceptions=True)
        if self._flush_timer:
            self._flush_timer.cancel()
        self._flush()
        for link in self._links.values():
            link.poller.close()
        states = {name: state for each in self._groups for name, state in each.samplers.save().items()}
        if polled := {name: state for name, state in states.items() if state["time_ms"] is not None}:
            self._deliver([], polled)
        return states
