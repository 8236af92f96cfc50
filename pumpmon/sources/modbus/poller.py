"""Polls the devices of each link in turn, and the links side by side."""

import asyncio
from collections.abc import Iterable

from pumpmon.config.devices import Point
from pumpmon.config.settings import Config
from pumpmon.fault_log import FaultLog
from pumpmon.measure.sample import Reading
from pumpmon.sources.modbus.device import Backoff, DevicePoller
from pumpmon.sources.modbus.link import LinkClient, wire_seconds

# The longest wait between tries of a silent device. It is longer on a shared link, where each try delays the others.
_WAIT_ALONE_TIMEOUTS, _WAIT_SHARED_TIMEOUTS = 3, 30
_LONGEST_WAIT_S = 60
_TURNAROUND_S = 0.02  # what a typical device takes to start its reply


class LinkPoller:
    def __init__(self, config: Config, name: str, points: dict[str, dict[str, Point]]) -> None:
        """`points` has the points to poll, by device and then by "device.point" name."""
        self.name = name
        self._link = link = config.links[name]
        self._client = LinkClient(link)
        self._fault = FaultLog(f"link {name}", "connected again")
        is_shared = len(points) > 1
        timeouts = _WAIT_SHARED_TIMEOUTS if is_shared else _WAIT_ALONE_TIMEOUTS
        backoff = Backoff(
            first_wait=link.timeout,
            longest_wait=min(link.timeout * timeouts, _LONGEST_WAIT_S),
            brief_timeout=config.settings.poll_every / 2 if is_shared else None,
        )
        self.devices = [DevicePoller(device, config.devices[device], own, backoff) for device, own in points.items()]

    async def poll(self, readings: dict[str, Reading]) -> None:
        """Put a reading for each of this link's points into `readings`."""
        down = None
        devices = self.devices
        if len(devices) > 1:
            # Those that answer go first, so that their readings stay close to the sample's time.
            devices = sorted(devices, key=lambda device: device.silent_polls > 0)
        for device in devices:
            down = await device.poll(self._client, readings) or down
        self._client.end_poll()
        if down:
            self._fault.start(down)
        elif self._fault.reason and any(device.health.error is None for device in devices):
            self._fault.end()

    @property
    def serial_seconds(self) -> float:
        """About how long one poll takes on a serial line with nothing going wrong."""
        link = self._link
        if not link.url.device:
            return 0.0
        requests = [request for device in self.devices for request in device.requests]
        each_s = _TURNAROUND_S + link.pause_between_requests
        opening_s = link.pause_after_connect if link.close_after_poll else 0.0
        return opening_s + sum(wire_seconds(link, request) + each_s for request in requests)

    def close(self) -> None:
        self._client.close()


def used_points(config: Config) -> list[str]:
    """Return the names of the points that `run` polls, which are those that a pump uses."""
    used = {name for pump in config.pumps.values() for name in pump.point_names}
    return [name for name in config.polled_points if name in used]


def link_pollers(config: Config, point_names: Iterable[str]) -> dict[str, LinkPoller]:
    """Return a poller for each link that has any of these points. Their `invalid_when` points are polled too."""
    by_link: dict[str, dict[str, dict[str, Point]]] = {}
    for name in point_names:
        device = config.polled_points[name]
        own = by_link.setdefault(config.devices[device].link or "", {}).setdefault(device, {})
        own[name] = point = config.points[name]
        if point.invalid_when:
            own[f"{device}.{point.invalid_when}"] = config.devices[device].points[point.invalid_when]
    return {link: LinkPoller(config, link, points) for link, points in by_link.items()}


async def poll_all(pollers: Iterable[LinkPoller]) -> dict[str, Reading]:
    readings: dict[str, Reading] = {}
    await asyncio.gather(*(poller.poll(readings) for poller in pollers))
    return readings
