"""An unexpected exception in one pump's sampler."""

import asyncio
import logging
from types import SimpleNamespace

import pytest
from pytest import approx

from pumpmon.daemon.collector import Collector
from pumpmon.daemon.writer import Writer
from pumpmon.measure.memory import Memory
from pumpmon.measure.sampler import Sampler
from pumpmon.store.appender import Appender
from pumpmon.store.backlog import Backlog
from pumpmon.store.internal_errors import reported_error
from pumpmon.store.spool import Spool
from pumpmon.store.status_file import StatusFile
from tests.support.modbus import words
from tests.support.polling import one_device
from tests.support.process import rows, run
from tests.support.station import T0, kyz, write_config

POINTS = 'pulses = { address = 0, type = "uint32", unit = "count" }\n'
PUMPS = "".join(f'[pumps.{name}]\nflow = "990 gpm"\nhead = "200 ft"\n{kyz()}' for name in "ab")


class Polled:
    """Two pumps on one link, polled every 10 s by a supplied clock. Each counts 0.14 kWh in a poll."""

    def __init__(self, folder, server):
        self.server = server
        self.config = write_config(folder, 'poll_every = "10 s"\n' + one_device(server, POINTS + PUMPS, timeout="5 s"))
        self.polls, self.samples, self.states = 0, [], {}
        self.clock = SimpleNamespace(knows_the_time=True, skew_ms=0, now_ms=lambda: T0 + 10_000 * self.polls)
        self.runner = asyncio.Runner()

    def start(self, states):
        self.collector = Collector(self.config, self.clock, states, self._deliver)

    def _deliver(self, samples, states):
        self.samples += samples
        self.states |= states

    def poll(self, count):
        async def poll():
            self.collector.tick()
            await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

        for _ in range(count):
            self.server.set(0, words("I", 14 * self.polls))
            self.runner.run(poll())
            self.polls += 1

    def close(self):
        return self.runner.run(self.collector.close(1))

    def error(self, name):
        return reported_error(self.collector.report(), name, None)

    def counts(self):
        return [sum(sample.pump == name for sample in self.samples) for name in "ab"]


@pytest.fixture
def polled(tmp_path, serve, caplog):
    caplog.set_level(logging.INFO, "pumpmon")
    made = Polled(tmp_path, serve())
    with made.runner:
        yield made


def break_for_a(patch, method):
    """The method does its work before it raises, which is the worst case for a counter."""
    owner = Sampler if hasattr(Sampler, method) else Memory
    real = getattr(owner, method)

    def broken(self, *args):
        result = real(self, *args)
        if (self.name if owner is Sampler else self.latest.sample.pump) == "a":
            raise ZeroDivisionError("<broken>")
        return result

    patch.setattr(owner, method, broken)


def logged(caplog):
    """The counts of tracebacks and of ends."""
    return sum(bool(record.exc_info) for record in caplog.records), caplog.text.count("has ended")


def connected_writer(polled):
    config = polled.config
    backlog = Backlog(Spool(config.spool_path), StatusFile(config.spool_path), 1000)
    writer = Writer(config, backlog, "id", polled.collector.report)
    writer._connect(config, None)
    return writer


@pytest.mark.parametrize(("method", "lost"), [("from_readings", 35), ("_position", 0)])
def test_only_that_pump_is_affected_and_it_loses_no_energy(polled, tmp_path, caplog, method, lost):
    polled.start({})
    polled.poll(10)
    with pytest.MonkeyPatch.context() as patch:
        break_for_a(patch, method)
        polled.poll(35)
    assert ("ZeroDivisionError" in polled.error("a"), polled.error("b")) == (True, None)
    polled.poll(16)
    polled.close()
    assert (polled.counts(), polled.error("a"), logged(caplog)) == ([61 - lost, 61], None, (1, 1))
    writer = connected_writer(polled)
    Appender(writer.database, {}).add(polled.samples)
    assert [row["kwh"] for row in rows(tmp_path, "history", "--by", "total")] == approx([60 * 0.14] * 2)


def test_a_save_that_raises_at_the_stop_loses_no_other_state(polled, monkeypatch):
    polled.start({})
    polled.poll(2)
    break_for_a(monkeypatch, "_position")
    polled.poll(1)
    assert {name: state["time_ms"] - T0 for name, state in polled.close().items()} == {"a": 10_000, "b": 20_000}


@pytest.mark.parametrize(("runs", "lost"), [(None, 0), ((True, "x", True), 29)])
def test_a_pump_with_a_bad_saved_state_starts_afresh(polled, caplog, runs, lost):
    polled.start({})
    polled.poll(1)
    states = polled.close()
    polled.start(states | {"a": states["a"] | {"runs": runs, "habits": None}})
    polled.poll(1)
    assert ("TypeError" in polled.error("a"), polled.error("b")) == (True, None)
    polled.poll(40)
    polled.close()
    assert (polled.counts(), logged(caplog)) == ([42 - lost, 42], (1, 1))
    assert [sample.step_ms for sample in polled.samples if sample.pump == "b"][1] == 10_000


def test_errors_show_in_status_and_on_the_page(polled, tmp_path, monkeypatch, client):
    break_for_a(monkeypatch, "from_readings")
    polled.start({})
    polled.poll(1)
    polled.close()
    writer = connected_writer(polled)
    text = "making a sample failed (ZeroDivisionError: <broken>)"
    assert [row["internal_error"] for row in rows(tmp_path, "status")] == [text, None]
    assert "INTERNAL ERROR" in run(tmp_path, "status").stdout
    web = client(SimpleNamespace(config=polled.config, database=writer.database))
    assert text in web.get("/api/v1/pumps?format=csv").text
    assert "ZeroDivisionError: &lt;broken&gt;" in web.get("/pumps/a").text
    assert "Internal error" not in web.get("/pumps/b").text

    monkeypatch.setattr("pumpmon.alerts.watch.judge", lambda *_: 1 / 0)
    writer._store(polled.samples)
    writer._watch.judge_some(1)
    writer._report_in(running=True)
    assert rows(tmp_path, "status")[1]["internal_error"].startswith("looking for a drop in efficiency failed")
