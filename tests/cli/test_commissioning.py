import json

import pytest
from pytest import approx

from tests.support.modbus import words
from tests.support.polling import one_device, points
from tests.support.process import rows, run

STATION = """
flow = { address = 0, type = "float32", unit = "gpm" }
head = { table = "input", address = 100, type = "float32", unit = "ft" }
kw = { address = 200, type = "float32", unit = "kW" }
spare = { table = "coil", address = 300 }
[pumps.p]
flow = "d.flow"
head = "d.head"
power = "d.kw"
"""


@pytest.fixture
def server(tmp_path, serve):
    server = serve()
    for address, value in ((0, 990), (100, 200), (200, 50)):
        server.set(address, words("f", value))
    (tmp_path / "pumpmon.toml").write_text('poll_every = "200 ms"\n' + one_device(server, STATION, timeout="5 s"))
    return server


def test_read_shows_the_working(tmp_path, server):
    text = run(tmp_path, "read").stdout
    assert "50.0 hp  990.0 gpm × 200.0 ft ÷ 3960" in text
    assert "74.6 %" in text


def test_read_fails_only_for_a_needed_point_and_prints_the_rest(tmp_path, server):
    server.refuse = lambda request: 2 * (request.address == 300)
    assert "illegal data address" in rows(tmp_path, "read")["points"]["d.spare"]["error"]
    server.refuse = lambda request: 4 * (request.address == 100)
    done = run(tmp_path, "read", "--format", "json", status=1)
    assert "could not read d.head" in done.stderr
    reading = json.loads(done.stdout)
    assert (reading["points"]["d.flow"]["value"], reading["pumps"][0]["status"]) == (990, "incomplete")


def test_probe_shows_every_order(tmp_path, server):
    server.set(10, [0x0000, 0x43F0])
    found = {
        row["type"]: row
        for row in rows(tmp_path, "probe", server.url, "--address", 10, "--count", 2)
        if row["address"] == 10
    }
    assert (found["float32"]["CDAB"], found["uint32"]["ABCD"], found["uint32"]["BADC"]) == (480, 0x43F0, 0xF043)
    assert "43F0" in run(tmp_path, "probe", server.url, "--address", 10).stdout


@pytest.mark.parametrize("first", [20, 21])
def test_probe_finds_a_value_on_a_meter_that_refuses_holes_and_half_values(tmp_path, server, first):
    server.set(first, [*words("f", 479.6)[::-1], 0, 4811])
    server.refuse = lambda request: 2 * (request.address not in (first, first + 2) or request.count != 2)
    found = rows(tmp_path, "probe", server.url, "--find", 480, "--count", 40)
    assert found[0] == {"address": first, "type": "float32", "order": "CDAB", "scale": 1, "value": approx(479.6)}
    assert {"address": first + 3, "type": "uint16", "order": "ABCD", "scale": 0.1, "value": 481.1} in found


def test_probe_scans_unit_ids(tmp_path, server):
    server.refuse = lambda request: {2: 0, 4: 2}.get(request.unit, 11)
    server.deliver = lambda request, reply: None if request.unit == 3 else reply
    assert [row["unit_id"] for row in rows(tmp_path, "probe", server.url, "--scan", "--unit-ids", "1-5")] == [2, 4]


def test_probe_explains_an_exception(tmp_path, server):
    server.refuse = lambda request: 1
    assert "try input in place of holding" in run(tmp_path, "probe", server.url, status=1).stderr


def test_a_full_run_sends_reads_only_and_polls_only_what_a_pump_uses(tmp_path, server):
    run(tmp_path, "run", "--for", "1s")
    assert {request.address for request in server.requests} == {0, 100, 200}
    (device,) = rows(tmp_path, "status")[0]["devices"]
    assert (device["timeouts"], device["error"]) == (0, None)
    assert device["last_good"]
    assert device["response_ms"] > 0
    run(tmp_path, "read")
    for options in (["--table", "discrete"], ["--find", 5], ["--scan", "--unit-ids", "1-9"]):
        run(tmp_path, "probe", server.url, *options)
    assert {request.function for request in server.requests} == {1, 2, 3, 4}


def test_check_warns_of_a_serial_link_that_cannot_keep_up(tmp_path):
    text = 'poll_every = "300 ms"\n[links.l]\nurl = "rtu:///no/such/port?baud={}"\n[devices.d]\nlink = "l"\n'
    for baud, warned in ((1200, True), (19200, False)):
        (tmp_path / "pumpmon.toml").write_text(text.format(baud) + "[devices.d.points]\n" + points(x=5) + STATION)
        assert ("polls will be skipped" in run(tmp_path, "check").stderr) == warned


def test_read_adds_the_terms_of_a_sum_for_a_station(tmp_path, server):
    server.set(202, words("f", 4000))
    points = STATION.partition("[pumps.p]")[0] + 'house = { address = 202, type = "float32", unit = "W" }\n'
    tables = '[stations.s]\npower = ["d.kw", "-d.house"]\n[pumps.p]\nstation = "s"\nflow = "d.flow"\nhead = "d.head"\n'
    (tmp_path / "pumpmon.toml").write_text(one_device(server, points + tables, timeout="5 s"))
    assert "46.0 kW  d.kw − d.house" in run(tmp_path, "read").stdout


@pytest.mark.parametrize("left_out", [['head = "d.head"'], ['head = "d.head"', 'flow = "d.flow"']])
def test_read_finds_no_fault_in_what_a_pump_lacks(tmp_path, server, left_out):
    path = tmp_path / "pumpmon.toml"
    path.write_text("\n".join(line for line in path.read_text().splitlines() if line not in left_out))
    (pump,) = rows(tmp_path, "read")["pumps"]
    assert (pump["input_kw"], pump["head_ft"], pump["reason"], pump["hints"]) == (50, None, None, [])
    assert "CHECK" not in run(tmp_path, "read").stdout
