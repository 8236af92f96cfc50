"""What goes wrong in the field, each against a misbehaving server."""

import logging
import time

import pytest
from pytest import approx

from pumpmon.measure.sampler import Sampler
from tests.support.modbus import Hangup, words
from tests.support.noisy_link import run_noisy_link
from tests.support.polling import Polling, one_device, points, poll_once
from tests.support.process import until
from tests.support.station import T0, kyz

FOUR = {"a": 100, "b": 200, "c": 300, "d": 400}
PATIENT = "5 s"


def holding_its_addresses(server, addresses=FOUR):
    for address in addresses.values():
        server.set(address, [address])
    return {f"d.{name}": address for name, address in addresses.items()}


@pytest.mark.parametrize("kind", ["tcp", "rtu+tcp", "rtu", "ascii"])
@pytest.mark.parametrize("late_s", [0.45, 0.75], ids=["in the quiet period", "after it"])
def test_a_late_reply_never_lands_on_another_point(tmp_path, serve, kind, late_s):
    server = serve(kind)
    right = holding_its_addresses(server)
    server.on_request = lambda request: time.sleep(late_s if len(server.requests) == 1 else 0)
    with Polling(tmp_path, one_device(server, points(**FOUR))) as polling:
        first = polling.poll()
        assert "no reply" in first["d.a"]
        assert all(isinstance(value, str) or value == right[name] for name, value in first.items())
        assert until(lambda: polling.poll() == right)


def test_a_stale_transaction_is_dropped(tmp_path, serve):
    server = serve()
    right = holding_its_addresses(server)
    server.deliver = lambda request, reply: b"\x77\x77" + reply[2:-2] + b"\xde\xad" + reply
    assert poll_once(tmp_path, one_device(server, points(**FOUR), timeout=PATIENT)) == right


def test_a_reply_of_the_wrong_size_is_not_used(tmp_path, serve):
    server = serve()
    server.deliver = lambda request, reply: reply[:4] + bytes([0, 7, 1, 3, 4, 0, 1, 0, 2])
    assert "does not fit" in poll_once(tmp_path, one_device(server, points(a=0), timeout=PATIENT))["d.a"]


def test_an_adapter_that_hears_its_own_request(tmp_path, serve):
    server = serve("rtu")
    right = holding_its_addresses(server)
    server.deliver = lambda request, reply: request.frame + reply
    assert poll_once(tmp_path, one_device(server, points(**FOUR), timeout=PATIENT)) == right


@pytest.mark.parametrize("kind", ["tcp", "rtu"])
def test_a_dead_unit_is_backed_off_and_returns_by_itself(tmp_path, serve, kind):
    server, dead = serve(kind), {2}
    server.deliver = lambda request, reply: None if request.unit in dead else reply
    text = f'[links.l]\nurl = "{server.url}"\ntimeout = "0.3 s"\n'
    for unit in (1, 2, 3):
        server.set(0, [unit], unit)
        text += f'[devices.u{unit}]\nlink = "l"\nunit_id = {unit}\n[devices.u{unit}.points]\n{points(x=0)}'
    with Polling(tmp_path, text) as polling:
        polls = [polling.poll() for _ in range(50)]
        assert all((poll["u1.x"], poll["u3.x"]) == (1, 3) and "no reply" in poll["u2.x"] for poll in polls)
        assert sum(request.unit == 2 for request in server.requests) < 8
        dead.clear()
        assert until(lambda: polling.poll()["u2.x"] == 2)


def test_ignored_blocks_do_not_starve_the_rest(tmp_path, serve):
    server = serve()
    holding_its_addresses(server)
    server.deliver = lambda request, reply: reply if request.address == 400 else None
    with Polling(tmp_path, one_device(server, points(**FOUR), timeout="0.1 s")) as polling:
        assert until(lambda: polling.poll()["d.d"] == 400)


def test_a_refused_block_is_split_and_the_split_remembered(tmp_path, serve):
    server, addresses = serve(), {"a": 11174, "b": 11176, "c": 11177}
    right = holding_its_addresses(server, addresses)
    server.refuse = lambda request: 2 if request.address <= 11175 < request.address + request.count else 0
    with Polling(tmp_path, one_device(server, points(**addresses), timeout=PATIENT)) as polling:
        assert polling.poll() == polling.poll() == right
    assert [request[2:4] for request in server.requests] == [(11174, 4), *[(11174, 1), (11176, 2)] * 2]


@pytest.mark.parametrize("limit", [50, 2])
@pytest.mark.parametrize("told", [True, False])
def test_a_limit_on_registers_splits_no_value(tmp_path, serve, limit, told):
    server = serve()
    server.set(1, words("40f", *range(40)))
    server.refuse = lambda request: 3 if request.count > limit else 0
    lines = "".join(f'p{at} = {{ address = {1 + 2 * at}, type = "float32" }}\n' for at in range(40))
    readings = poll_once(tmp_path, one_device(server, lines, device=f"max_registers = {limit}" * told, timeout=PATIENT))
    assert list(readings.values()) == list(range(40))
    assert all(request.address % 2 == 1 and request.count % 2 == 0 for request in server.requests)
    assert told == all(request.count <= limit for request in server.requests)


def polled_samples(folder, server, point, pump, series):
    """The samples of a pump whose one point, `x`, takes each of some lists of words, 10 s apart."""
    text = one_device(server, f"x = {{ address = 0, {point} }}\n[pumps.p]\n{pump}", timeout=PATIENT)
    with Polling(folder, text) as polling:
        sampler = Sampler("p", polling.config.pumps["p"], polling.config.points, 10_000)
        samples = []
        for at, registers in enumerate(series):
            server.set(0, registers)
            samples.append(sampler.from_readings(T0 + 10_000 * at, polling.poll()))
    return samples


PRESSURE = 'flow = "500 gpm"\npower = "50 kW"\nlift = "0 ft"\ndischarge_pressure = "d.x"'
WATER = 'flow = "500 gpm"\nhead = "100 ft"\n'
LOOP = 'type = "uint16", raw = [4000, 20000], range = [0, 200]'


@pytest.mark.parametrize(
    ("point", "registers", "reason"),
    [
        ('type = "int16", scale = 0.1, invalid = [0x8000]', [0x8000], "no value (0x8000)"),
        ('type = "int32", invalid = [0x80000000]', [0x8000, 0], "no value (0x80000000)"),
        ('type = "float32"', [0xFFC0, 0], "no value (nan)"),
        ('type = "float32"', [0x7F80, 0], "no value (inf)"),
        (LOOP, [0], "loop fault"),
        (LOOP, [22000], "22.0 mA"),
    ],
)
def test_a_code_for_no_value_is_null_with_its_reason(tmp_path, serve, point, registers, reason):
    (sample,) = polled_samples(tmp_path, serve(), f'{point}, unit = "psi"', PRESSURE, [registers])
    assert (sample.status, sample.head_ft, sample.inputs.discharge_psi) == ("incomplete", None, None)
    assert reason in sample.reason


@pytest.mark.parametrize(
    ("layout", "point", "values", "kwh"),
    [
        ("f", 'type = "float32", unit = "kWh"', [3737.0, 0, 0, 3737.4], 0.4),
        ("I", 'type = "uint32", unit = "count"', [900000, 3, 5, 8], 0.05),
        ("H", 'type = "uint16", unit = "count"', [65530, 4], 0.1),
        ("I", 'type = "uint32", unit = "count"', [100, 110, 1_000_120, 130], 0.3),
    ],
)
def test_counter_glitches_resets_and_wraps(tmp_path, serve, layout, point, values, kwh):
    pump = WATER + ('energy = "d.x"' if layout == "f" else kyz("d.x"))
    samples = polled_samples(tmp_path, serve(), point, pump, [words(layout, value) for value in values])
    assert sum(sample.counted_kwh or 0 for sample in samples) == approx(kwh, abs=0.001)
    assert all((sample.counted_kwh or 0) >= 0 and (sample.input_kw or 0) < 100 for sample in samples)


@pytest.mark.parametrize(("unit", "value"), [("", -0.86), ("%", 86), ("", 86), ("", 1.14)])
def test_power_factor_in_any_form(tmp_path, serve, unit, value):
    pump = WATER + 'volts = "480 V"\namps = "50 A"\npower_factor = "d.x"'
    (sample,) = polled_samples(tmp_path, serve(), f'type = "float32", unit = "{unit}"', pump, [words("f", value)])
    assert sample.inputs.power_factor == approx(0.86)


def test_an_exponent_is_read_in_the_same_request(tmp_path, serve):
    server = serve()
    point = 'type = "int16", exponent_address = 40, unit = "W"'
    series = [[5000, *[0] * 39, 1], [500, *[0] * 39, 2], [25000, *[0] * 39, 0xFFFF], [500, *[0] * 39, 0x8000]]
    samples = polled_samples(tmp_path, server, point, WATER + 'power = "d.x"', series)
    assert [sample.input_kw for sample in samples] == [approx(50), approx(50), approx(2.5), None]
    assert [request[2:4] for request in server.requests] == [(0, 41)] * 4


def test_40001_is_sent_as_it_is_and_the_refusal_suggests_0(tmp_path, serve):
    server = serve()
    server.set(0, [7])
    server.refuse = lambda request: 2 if request.address > 100 else 0
    lines = points(wire=40001) + 'manual = { register = 40001, type = "uint16" }'
    readings = poll_once(tmp_path, one_device(server, lines, timeout=PATIENT))
    assert readings["d.manual"] == 7
    assert "illegal data address" in readings["d.wire"]
    assert "write address = 0, or register = 40001" in readings["d.wire"]


def test_a_gateway_that_takes_one_client_and_needs_a_moment(tmp_path, serve):
    server = serve()
    right = holding_its_addresses(server)
    server.deliver = lambda request, reply: reply if request.at - server.connections[-1] > 0.1 else None
    link = 'close_after_poll = true\npause_after_connect = "0.5 s"'
    with Polling(tmp_path, one_device(server, points(**FOUR), link, timeout=PATIENT)) as polling:
        for _ in range(2):
            assert polling.poll() == right
            until(lambda: server.open_connections == 0)
    assert len(server.connections) == 2


def test_a_device_that_misses_back_to_back_requests(tmp_path, serve):
    server = serve("rtu")
    right = holding_its_addresses(server)
    server.deliver = lambda request, reply: (
        None if len(server.requests) > 1 and request.at - server.requests[-2].at < 0.05 else reply
    )
    assert (
        poll_once(tmp_path, one_device(server, points(**FOUR), 'pause_between_requests = "60 ms"', timeout=PATIENT))
        == right
    )


@pytest.mark.parametrize("kind", ["rtu", "tcp"])
def test_an_unplugged_adapter_or_rebooted_gateway_is_one_log_line_each_way(tmp_path, serve, caplog, kind):
    caplog.set_level(logging.INFO, "pumpmon")
    server = serve(kind)
    right = holding_its_addresses(server)
    with Polling(tmp_path, one_device(server, points(**FOUR), timeout="0.5 s")) as polling:
        assert polling.poll() == right
        server.stop()
        assert all("cannot" in polling.poll()["d.a"] for _ in range(20))
        server.plug_in(tmp_path / "tty1") if kind == "rtu" else server.listen()
        until(lambda: polling.poll() == right)
    assert [record.levelname for record in caplog.records] == ["WARNING", "INFO"]


def test_a_gateway_that_hangs_with_the_socket_open_gets_a_new_one(tmp_path, serve):
    server = serve()
    right = holding_its_addresses(server)
    server.deliver = lambda request, reply: reply if len(server.connections) > 1 else None
    with Polling(tmp_path, one_device(server, points(**FOUR))) as polling:
        assert "no reply" in polling.poll()["d.a"]
        assert polling.poll() == right


def test_a_dropped_idle_connection_costs_no_reading(tmp_path, serve):
    server = serve()
    right = holding_its_addresses(server)

    def hang_up_once(request):
        if len(server.requests) == 5:
            raise Hangup

    server.on_request = hang_up_once
    with Polling(tmp_path, one_device(server, points(**FOUR), timeout=PATIENT)) as polling:
        assert polling.poll() == polling.poll() == right


@pytest.mark.parametrize("kind", ["tcp", "rtu+tcp", "rtu"])
def test_a_noisy_link_stores_no_wrong_value_and_recovers(tmp_path, serve, kind):
    faults, counts = run_noisy_link(tmp_path, serve(kind), polls=200, fault_rate=0.06, seed=1)
    assert faults.total() > 10
    assert (counts["wrong"], counts["unrecovered"]) == (0, 0)
    assert counts["right"] > 300
