"""Links and gateways that do not behave as the specification would like."""

import os
import random
import resource
import socket
import time
from itertools import pairwise

import pytest

from pumpmon.sources.modbus import names
from tests.support.modbus import crc
from tests.support.polling import Polling, one_device, points, poll_once
from tests.support.process import until

PATIENT = "5 s"
FLOW_AND_HEAD = points(flow=100, head=200)
RIGHT = {"d.flow": 1000, "d.head": 200}
EVERY_KIND = ["tcp", "udp", "rtu+tcp", "ascii+tcp", "rtu", "ascii"]


@pytest.fixture
def station(serve):
    def start(kind):
        server = serve(kind)
        server.set(100, [1000])
        server.set(200, [200])
        return server

    return start


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_every_kind_of_link_reads_and_only_reads(tmp_path, station, kind):
    server = station(kind)
    lines = FLOW_AND_HEAD + 'on = { table = "coil", address = 100 }\nin = { table = "discrete", address = 1 }\n'
    lines += 'level = { table = "input", address = 200, bit = 3 }'
    assert poll_once(tmp_path, one_device(server, lines, timeout=PATIENT)) == RIGHT | {
        "d.on": 1,
        "d.in": 0,
        "d.level": 1,
    }
    assert {request.function for request in server.requests} == {1, 2, 3, 4}


@pytest.mark.parametrize("kind", ["rtu", "rtu+tcp", "ascii"])
@pytest.mark.parametrize("stray", [b"\x00", b"\xff", b"\x01", b"\x01\x03\x02", b"\x01\x03\xf0\x00"], ids=bytes.hex)
def test_a_reply_is_found_behind_stray_bytes(tmp_path, station, kind, stray):
    server = station(kind)
    server.deliver = lambda request, reply: stray + reply + (b"" if kind == "ascii" else b"\x00")
    assert poll_once(tmp_path, one_device(server, FLOW_AND_HEAD, timeout=PATIENT)) == RIGHT


def test_a_stray_byte_and_an_echo_and_a_reply_that_comes_byte_by_byte(tmp_path, serve):
    """Its data holds a sound exception frame, which must not be taken for one."""
    server, inner = serve("rtu"), b"\x01\x83\x02" + crc(b"\x01\x83\x02") + b"\x00"
    server.set(0, [int.from_bytes(inner[at : at + 2]) for at in (0, 2, 4)])

    def slowly(request, reply):
        for byte in b"\xff" + request.frame + b"\x00" + reply:
            time.sleep(0.002)
            yield bytes([byte])

    server.deliver = slowly
    readings = poll_once(tmp_path, one_device(server, 'x = { address = 0, type = "uint48" }', timeout=PATIENT))
    assert readings == {"d.x": int.from_bytes(inner)}


def test_noise_of_any_kind_before_a_reply_gives_no_wrong_value(tmp_path, station):
    server, chance = station("rtu"), random.Random(1)
    server.deliver = lambda request, reply: (
        bytes(chance.choices([0, 1, 2, 3, 131, 255], k=chance.randrange(12))) + reply
    )
    with Polling(tmp_path, one_device(server, FLOW_AND_HEAD, timeout=PATIENT)) as polling:
        assert all(polling.poll() == RIGHT for _ in range(100))


@pytest.mark.parametrize("kind", ["tcp", "rtu", "rtu+tcp"])
@pytest.mark.parametrize("late_s", [0.05, 0.45])
def test_the_reply_after_an_acknowledge_lands_on_its_own_point_or_none(tmp_path, station, kind, late_s):
    server = station(kind)

    def acknowledge_first(request, reply):
        if len(server.requests) == 1:
            yield server.exception(request, 5)
            time.sleep(late_s)
        yield reply

    server.deliver = acknowledge_first
    with Polling(tmp_path, one_device(server, FLOW_AND_HEAD, timeout="0.3 s" if late_s > 0.3 else PATIENT)) as polling:
        first = polling.poll()
        assert all(isinstance(value, str) or value == RIGHT[name] for name, value in first.items())
        assert first == RIGHT if late_s < 0.3 else "exception 05" in first["d.flow"]
        assert until(lambda: polling.poll() == RIGHT)


@pytest.mark.parametrize("kind", ["tcp", "rtu"])
def test_a_busy_device_is_asked_again_within_the_poll_but_not_for_ever(tmp_path, station, kind):
    server = station(kind)
    server.refuse = lambda request: 6 if len(server.requests) % 3 != 0 else 0
    with Polling(tmp_path, one_device(server, FLOW_AND_HEAD, timeout=PATIENT)) as polling:
        assert polling.poll() == RIGHT
        server.refuse = lambda request: 6
        assert "device busy" in polling.poll()["d.flow"]


@pytest.mark.parametrize("code", [6, 11])
def test_a_reply_that_follows_its_own_refusal_lands_on_no_other_point(tmp_path, station, code):
    server = station("rtu+tcp")

    def refuse_first(request, reply):
        if len(server.requests) == 1:
            yield server.exception(request, code)
            time.sleep(0.03)
        yield reply

    server.deliver = refuse_first
    with Polling(tmp_path, one_device(server, FLOW_AND_HEAD)) as polling:
        assert all(isinstance(value, str) or value == RIGHT[name] for name, value in polling.poll().items())
        assert until(lambda: polling.poll() == RIGHT)


def test_a_slow_name_is_waited_for_once_and_its_address_kept(tmp_path, station, monkeypatch):
    server, real, looked_up = station("tcp"), socket.getaddrinfo, []

    def slow_and_then_down(host, *args, **options):
        if host == "gateway.test":
            looked_up.append(host)
            if len(looked_up) > 1:
                raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
            time.sleep(1.5)
        return real("127.0.0.1", *args, **options)

    monkeypatch.setattr(socket, "getaddrinfo", slow_and_then_down)
    monkeypatch.setattr(names, "_AGAIN_AFTER_S", 0)
    text = one_device(server, FLOW_AND_HEAD, "close_after_poll = true", timeout="1 s")
    text = text.replace("127.0.0.1", "gateway.test")
    with Polling(tmp_path, text) as polling:
        assert polling.poll() == polling.poll() == RIGHT
        assert len(looked_up) == 1
        server.stop()
        assert "cannot connect to gateway.test" in polling.poll()["d.flow"]
        server.listen()
        assert until(lambda: polling.poll() == RIGHT)
        assert len(looked_up) > 1
    assert "cannot look up the name gateway.test" in poll_once(tmp_path, text)["d.flow"]


@pytest.mark.parametrize("kind", ["tcp", "rtu"])
def test_a_server_that_answers_as_another_unit_is_named(tmp_path, station, kind):
    server = station(kind)

    def as_unit_0(request, reply):
        return reply[:6] + b"\x00" + reply[7:] if kind == "tcp" else b"\x00" + reply[1:-2] + crc(b"\x00" + reply[1:-2])

    server.deliver = as_unit_0
    assert "came from unit 0, not 1" in poll_once(tmp_path, one_device(server, points(flow=100)))["d.flow"]


def test_frames_on_a_fast_line_are_at_least_1750_microseconds_apart(tmp_path, serve):
    server = serve("rtu")
    poll_once(tmp_path, one_device(server, points(**{f"p{at}": 100 * at for at in range(30)}), timeout=PATIENT))
    assert min(later.at - earlier.at for earlier, later in pairwise(server.requests)) >= 0.00175


def test_a_serial_port_above_descriptor_1023(tmp_path, station):
    server, limits = station("rtu"), resource.getrlimit(resource.RLIMIT_NOFILE)
    if limits[1] < 1200:
        pytest.skip("this process may not open so many files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 1200), limits[1]))
    held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1024)]
    try:
        assert poll_once(tmp_path, one_device(server, FLOW_AND_HEAD, timeout=PATIENT)) == RIGHT
    finally:
        for descriptor in held:
            os.close(descriptor)
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_a_udp_port_with_nobody_there_is_said_to_be_so(tmp_path, station):
    server = station("udp")
    server.stop()
    assert "refused" in poll_once(tmp_path, one_device(server, FLOW_AND_HEAD, timeout=PATIENT))["d.flow"]
