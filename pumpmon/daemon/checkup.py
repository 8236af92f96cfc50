"""Polls without storing, for `read`."""

import asyncio
import logging
import time
from dataclasses import dataclass

from pumpmon.analysis.commissioning.hints import hints
from pumpmon.analysis.commissioning.misfits import misfits
from pumpmon.analysis.shared_meters.sample_shares import NO_SHARE, Share, shares_of
from pumpmon.config.fields import device_of
from pumpmon.config.settings import Config
from pumpmon.daemon.clock import Clock
from pumpmon.daemon.collector import unpolled_readings
from pumpmon.measure.checks import COUNTER_AGAINST_RATE, COUNTERS_STEP, FLOW_AT_REST
from pumpmon.measure.sample import FLOW, POWER, Reading, Sample
from pumpmon.measure.shared_meters.group import groups
from pumpmon.sources.modbus.poller import link_pollers, poll_all, used_points

_EVERY_S = 1.0
_REMARKED = (COUNTER_AGAINST_RATE, COUNTERS_STEP, FLOW_AT_REST)


@dataclass(frozen=True)
class Checkup:
    readings: dict[str, Reading]
    samples: list[Sample]
    shares: dict[str, Share]
    hints: dict[str, list[str]]
    misfits: dict[str, list[str]]  # by device
    unread: list[str]  # the points that a pump needs and that could not be read
    awaiting_a_counter: set[str]  # the pumps whose counters have not yet moved enough to give a rate

    @property
    def other_misfits(self) -> list[str]:
        """Returns the misfits that are not among any pump's hints, because no pump uses their device yet."""
        told = {hint for hints in self.hints.values() for hint in hints}
        return [hint for hints in self.misfits.values() for hint in hints if hint not in told]


async def read_station(config: Config, duration_s: float) -> Checkup:
    """Poll every point once, or each second for `duration_s` so that counters show their rate."""
    logging.getLogger("pumpmon").setLevel(logging.ERROR)  # each point shows its own error
    pollers = link_pollers(config, config.polled_points).values()
    clock = Clock()
    spacing_ms = round(1000 * max(_EVERY_S, config.settings.poll_every))
    pump_groups = groups(config, config.polled_pumps, spacing_ms)
    samplers = [sampler for group in pump_groups for sampler in group.samplers.values()]
    began = time.monotonic()
    try:
        while True:
            time_ms = clock.now_ms()
            polled_at = time.monotonic()
            readings = await poll_all(pollers)
            everything = unpolled_readings(config) | readings
            samples = [
                each for group in pump_groups for each in group.from_readings(time_ms, everything, clock.skew_ms)
            ]
            if polled_at - began >= duration_s - 0.01:
                break
            await asyncio.sleep(min(polled_at + _EVERY_S, began + duration_s) - time.monotonic())
    finally:
        for poller in pollers:
            poller.close()
    hints_by_pump = {}
    shares = _shares(samples)
    misfits_by_device = {
        name: misfits(name, device, name in config.drives, readings) for name, device in config.devices.items()
    }
    for sampler, sample in zip(samplers, samples, strict=True):
        counted = sampler.metering.counted_kwh() if sampler.metering else {}
        counter_kw = {key: kwh * 3600 / (polled_at - began) for key, kwh in counted.items()}
        remarks = [verdict.reason for verdict in sampler.verdicts if verdict.check in _REMARKED]
        pump = config.pumps[sample.pump].at(sample.time_ms)
        devices = dict.fromkeys(map(device_of, pump.point_names))
        of_devices = [hint for name in devices for hint in misfits_by_device[name]]
        hints_by_pump[sample.pump] = [*of_devices, *hints(pump, sample, counter_kw), *remarks]
    unread = [name for name in used_points(config) if isinstance(readings[name], str)]
    samples = [shares[sample.pump].given_to(sample) for sample in samples]
    return Checkup(
        readings={name: readings[name] for name in config.polled_points},
        samples=samples,
        shares=shares,
        hints=hints_by_pump,
        misfits=misfits_by_device,
        unread=unread,
        awaiting_a_counter={sampler.name for sampler in samplers if sampler.awaits_a_counter},
    )


def _shares(samples: list[Sample]) -> dict[str, Share]:
    """Returns each pump's share of its station's meters.

    With no stored curves to split them by, flow and power go only to a pump that runs alone.
    """
    shares = dict.fromkeys((sample.pump for sample in samples), NO_SHARE)
    for header in (sample for sample in samples if sample.members):
        for (name, _), share in shares_of([header], []).items():
            shares[name] = share._replace(rates=share.rates.without(FLOW | POWER)) if share.is_split else share
    return shares
