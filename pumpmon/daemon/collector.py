"""Polls the links at each tick, and makes each pump's sample as soon as its own links have answered."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pumpmon.config.settings import Config
from pumpmon.daemon.clock import Clock
from pumpmon.fault_log import FaultLog
from pumpmon.measure.sample import HOLD_SPACINGS, Reading, Sample
from pumpmon.measure.sampler import Sampler
from pumpmon.measure.shared_meters.group import Group, groups
from pumpmon.sources.modbus.poller import LinkPoller, link_pollers, used_points
from pumpmon.store.spool import States
from pumpmon.times import now_ms

log = logging.getLogger("pumpmon")

_BATCH_S = 0.5
_LATE_TICKS_TO_WARN = 3
_PROMPT_TICKS_TO_RECOVER = 100


@dataclass
class _PolledLink:
    poller: LinkPoller
    fault: FaultLog
    pumps: list["_PolledPump"] = field(default_factory=list)
    task: asyncio.Task[None] | None = None
    late_ticks: int = 0
    prompt_ticks: int = 0


@dataclass
class _PolledPump:
    """Or a station's pumps, which wait for each other's links."""

    group: Group
    links: list[_PolledLink]
    tick: object = None  # the tick whose readings it waits for
    waiting_for: int = 0


@dataclass
class _PendingTick:
    time_ms: int
    skew_ms: int
    readings: dict[str, Reading]


def unpolled_readings(config: Config) -> dict[str, Reading]:
    """The reading, while polling, of each point that only an import can fill."""
    return {name: "has no link; it is filled by import" for name in config.points if name not in config.polled_points}


class Collector:
    def __init__(
        self, config: Config, clock: Clock, states: States, deliver: Callable[[Sequence[Sample], States], None]
    ) -> None:
        self._clock, self._deliver = clock, deliver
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
        self._pumps: list[_PolledPump] = []
        self._samplers: dict[str, Sampler] = {}
        for group in groups(config, config.polled_pumps, self._period_ms):
            devices = [device for name in group.samplers for device in self._devices[name]]
            links = [self._links[link] for link in {config.devices[device].link or "" for device in devices}]
            self._pumps.append(_PolledPump(group, links))
            self._samplers |= group.samplers
            for link in links:
                link.pumps.append(self._pumps[-1])
        for name in self._samplers.keys() & states.keys():
            self._samplers[name].restore(states[name], clock.skew_ms)
        self._batch: list[Sample] = []
        self._flush_timer: asyncio.TimerHandle | None = None

    def tick(self) -> None:
        """Start a poll on every link that has finished its last."""
        if not self._clock.knows_the_time:
            return
        tick = _PendingTick(self._clock.now_ms(), self._clock.skew_ms, dict(self._unpolled))
        for pump in self._pumps:
            if not any(link.task for link in pump.links):
                pump.tick, pump.waiting_for = tick, len(pump.links)
        for link in self._links.values():
            if link.task:
                link.late_ticks, link.prompt_ticks = link.late_ticks + 1, 0
                if link.late_ticks >= _LATE_TICKS_TO_WARN:
                    link.fault.start("a poll takes longer than poll_every, so polls are being skipped")
                continue
            link.prompt_ticks += 1
            if link.prompt_ticks == _PROMPT_TICKS_TO_RECOVER:
                link.late_ticks = 0
                link.fault.end()
            # Polling for no pump would keep two slow links of one pump out of step for ever.
            if any(pump.tick is tick for pump in link.pumps):
                link.task = asyncio.create_task(self._poll(link, tick))

    async def _poll(self, link: _PolledLink, tick: _PendingTick) -> None:
        try:
            await link.poller.poll(tick.readings)
            for pump in link.pumps:
                if pump.tick is tick:
                    pump.waiting_for -= 1
                    if not pump.waiting_for:
                        self._batch += pump.group.from_readings(tick.time_ms, tick.readings, tick.skew_ms)
        except Exception:
            log.exception("link %s: a poll failed unexpectedly", link.poller.name)
        finally:
            link.task = None
        if self._flush_timer is None:
            self._flush_timer = asyncio.get_running_loop().call_later(_BATCH_S, self._flush)

    def _flush(self) -> None:
        batch, self._batch, self._flush_timer = self._batch, [], None
        if batch:
            names = {sample.pump for sample in batch}
            self._deliver(batch, {name: self._samplers[name].save_changes() for name in names})

    @property
    def is_deaf(self) -> bool:
        """Whether every device has failed, and none has been read for several polls."""
        health = [device.health for link in self._links.values() for device in link.poller.devices]
        since_ms = now_ms() - HOLD_SPACINGS * self._period_ms
        return all(each.error and (each.last_good_ms or 0) < since_ms for each in health)

    def report(self) -> dict[str, Any]:
        """What `status` shows of this collector."""
        return {
            "poll_every_ms": self._period_ms,
            "pumps": self._devices,
            "devices": {
                device.name: dict(vars(device.health))
                for link in self._links.values()
                for device in link.poller.devices
            },
        }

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
        states = {name: sampler.save() for name, sampler in self._samplers.items()}
        if polled := {name: state for name, state in states.items() if state["time_ms"] is not None}:
            self._deliver([], polled)
        return states
