"""The registers, as mbpoll reads them at the addresses that `scada-map` prints."""

import csv
import math
import re
import signal
import socket
import sqlite3
import struct
import subprocess
import threading
from contextlib import ExitStack, closing

import pytest
from pytest import approx

from pumpmon.times import now_ms
from tests.support.broker import program
from tests.support.process import free_port, rows, run, until
from tests.support.station import OFF, ON, PLAIN, steady
from tests.support.truth.station import plain_station

LIVE = ("flow_gpm", "head_ft", "input_kw", "efficiency_pct", "kwh_per_kgal")
GOOD, STALE, WITHHELD = 1, 2, 3


def mbpoll(port, *options):
    command = [program("mbpoll"), "-0", "-1", "-p", str(port), *map(str, options)]
    return subprocess.run(command, capture_output=True, text=True)


def read(folder, port, table=4, **whose):
    """A block's fields, each read by itself."""
    found = {}
    for row in rows(folder, "scada-map"):
        if (row["pump"], row["station"]) == (whose.get("pump"), whose.get("station")):
            kind = {"uint16": "", "uint32": ":int", "float32": ":float"}[row["type"]]
            done = mbpoll(
                port, *["-B"] * (row["order"] == "ABCD"), "-t", f"{table}{kind}", "-r", row["address"], "127.0.0.1"
            )
            found[row["field"]] = float(re.search(r"\[\d+\]:\s+(\S+)", done.stdout)[1])
    return found


def ask(client, request):
    client.sendall(struct.pack(">HHHB", 7, 0, len(request) + 1, 1) + request)
    return client.recv(300)[7:]


def quality(port, address=100):
    with socket.create_connection(("127.0.0.1", port)) as client:
        return ask(client, struct.pack(">BHH", 3, address, 1))[-1]


def test_a_running_pump_with_twenty_clients(rig):
    port = free_port()
    made = rig(top=f'[scada]\nlisten = "127.0.0.1:{port}"\npumps = ["", "p"]')
    made.folder.joinpath("pumpmon.toml").write_text(made.text + '\nsettle = "0 s"')
    daemon = made.start()
    until(lambda: quality(port, 200) == GOOD)
    answered, stop = [], threading.Event()

    def hammer():
        with socket.create_connection(("127.0.0.1", port)) as client:
            while not stop.is_set():
                answered.append(len(ask(client, struct.pack(">BHH", 4, 100, 125))))

    clients = [threading.Thread(target=hammer) for _ in range(20)]
    for each in clients:
        each.start()
    first, (status,) = read(made.folder, port, pump="p"), rows(made.folder, "status")
    made.poll_on(20)
    second = read(made.folder, port, table=3, pump="p")
    stop.set()
    for each in clients:
        each.join()
    assert set(answered) == {252}
    assert [first[name] for name in LIVE] == approx([status[name] for name in LIVE], rel=1e-4)
    assert math.isnan(first["expected_efficiency_pct"])
    assert (second["tick"] > first["tick"], second["today_kwh"] != first["today_kwh"]) == (True, True)
    assert read(made.folder, port)["constant"] == approx(1234.567, rel=1e-5)
    assert quality(port, 100) == 0

    assert "Illegal function" in mbpoll(port, "-t", 4, "-r", 200, "127.0.0.1", 5).stderr
    with socket.create_connection(("127.0.0.1", port)) as client:
        for function in (1, 2, 5, 6, 8, 15, 16, 22, 23, 43):
            assert ask(client, struct.pack(">BHH", function, 200, 1)) == bytes([function + 128, 1])
        assert ask(client, struct.pack(">BHH", 3, 65535, 2)) == b"\x83\x02"
        assert ask(client, struct.pack(">BHH", 3, 0, 126)) == b"\x83\x03"
        client.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert client.recv(10) == b""
    daemon.stop()
    assert made.account() == ([], [])


def test_stale_and_withheld_figures_and_a_stations_sums(bench, background):
    port, names = free_port(), ("a", "b", "off", "old", "absurd")
    tables = {name: PLAIN.replace("d.", f"{name}.") + 'station = "s"' * (name in names[:3]) for name in names}
    units = {"flow": "gpm", "head": "ft", "kw": "kW"}
    points = "".join(
        f'\ndevices.{name}.points.{key} = {{ column = "x", unit = "{unit}" }}'
        for name in names
        for key, unit in units.items()
    )
    made = bench(
        tables, top=f'timezone = "UTC"{points}\n[scada]\nlisten = "127.0.0.1:{port}"\norder = "CDAB"', spacing_s=60
    )
    readings = {"a": ON, "b": ON | {"kw": 100}, "off": OFF, "old": ON, "absurd": ON | {"kw": 10}}
    for name, values in readings.items():
        made.feed(steady(values, 0, 601, 60), name, now_ms() - 600_000 * (1 + (name == "old")), device=name)
    background("serve", "--listen", "127.0.0.1:0").wait_for("SCADA can read")
    until(lambda: quality(port))
    station = read(made.folder, port, station="s")
    # 74.6 kW goes into the water, of 150. The stopped pump draws 0.2 more.
    assert [station[name] for name in LIVE] == approx([1980, 200, 150.2, 49.733, 150.2 / 118.8], rel=1e-4)
    for name, expected in (("old", STALE), ("absurd", WITHHELD)):
        block = read(made.folder, port, pump=name)
        assert block["quality"] == expected
        assert all(math.isnan(block[field]) for field in LIVE)
    assert read(made.folder, port, pump="old")["age_s"] >= 600


def test_figures_go_stale_by_themselves_and_the_allow_list_is_reloaded(rig):
    port = free_port()
    made = rig(top=f'[scada]\nlisten = "127.0.0.1:{port}"\nallow = ["127.0.0.1"]')
    (path := made.folder / "pumpmon.toml").write_text(made.text + '\nsettle = "0 s"')
    daemon = made.start()
    until(lambda: quality(port) == GOOD)
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(70)]
        assert quality(port) == GOOD
        assert idle[0].recv(1) == b""
    with socket.create_connection(("127.0.0.1", port), source_address=("127.0.0.2", 0)) as stranger:
        assert stranger.recv(1) == b""
    with closing(sqlite3.connect(made.folder / "pumpmon.db", timeout=30)) as holder:
        holder.execute("BEGIN IMMEDIATE")
        until(lambda: quality(port) == STALE)
    path.write_text(path.read_text().replace('["127.0.0.1"]', '["127.0.0.2/31"]'))
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for("polling", 2)
    with socket.create_connection(("127.0.0.1", port), source_address=("127.0.0.2", 0)) as client:
        assert ask(client, struct.pack(">BHH", 3, 2, 1)) == b"\x03\x02\x00\x01"
    daemon.stop()
    assert daemon.log.count("127.0.0.2 was turned away") == 1


def test_the_map_and_a_new_pump_that_moves_nothing(tmp_path):
    def mapped(size, listed):
        tables = plain_station(size, days=0.01).configuration()
        (tmp_path / "pumpmon.toml").write_text(f'units = "metric"\n[scada]\npumps = {listed}\n{tables}')
        return list(csv.DictReader(run(tmp_path, "scada-map", "--format", "csv").stdout.lstrip("\ufeff").splitlines()))

    before, after = mapped(2, ["p1", "p0"]), mapped(3, ["p1", "p0", "p2"])
    assert after[: len(before)] == before
    flows = {
        row["pump"] or row["station"]: (row["register"], row["unit"]) for row in after if row["field"] == "flow_m3h"
    }
    assert flows == {"p1": ("40115", "m³/h"), "s": ("40165", "m³/h"), "p0": ("40215", "m³/h"), "p2": ("40315", "m³/h")}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('listen = "0.0.0.0:5502"', "needs an allow list"),
        ('allow = ["plc"]', '"plc" is not an address'),
        ('pumps = ["wel-1"]', 'did you mean "well-1"'),
        ('pumps = ["well-1", "well-1"]', "twice"),
    ],
)
def test_mistakes_are_named(tmp_path, keys, words):
    (tmp_path / "pumpmon.toml").write_text(
        f'[scada]\n{keys}\n[pumps.well-1]\nflow = "9 gpm"\nhead = "9 ft"\npower = "1 kW"'
    )
    assert words in run(tmp_path, "check", status=2).stderr


def test_a_port_in_use_is_an_error_before_anything_starts(rig):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        made = rig(top=f'[scada]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"')
        assert "scada.listen: cannot listen" in run(made.folder, "run", status=1).stderr
