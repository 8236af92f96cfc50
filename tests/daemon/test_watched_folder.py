"""`pumpmon run` imports the files that arrive in a folder, and sends their alerts."""

import json
import math
import random
import signal
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from pumpmon.backfill.folder.round import do_a_round
from pumpmon.config.load import load_config
from pumpmon.daemon.folder.listing import list_files
from pumpmon.store.watch_memory import read_memory
from tests.support.process import free_port, rows, run, until

CONFIG = """
timezone = "UTC"
[devices.scada.points]
flow = { column = "Flow", unit = "gpm" }
head = { column = "Head", unit = "ft" }
power = { column = "Power", unit = "kW" }
[pumps.well]
flow = "scada.flow"
head = "scada.head"
power = "scada.power"
[watch]
folder = "in"
every = "200 ms"
"""
COLUMNS = ("Flow", "Head", "Power")
DAY = 96  # rows
START = datetime(2025, 3, 1, tzinfo=UTC)


def readings(days, drop_from=math.inf, dry=()):
    """Each row's flow, head and power. The pump is 72 % efficient, and takes 12 % more power after its drop."""
    noise, made = random.Random(1), []
    for at in range(days * DAY):
        flow = 1000 + 40 * math.sin(at / 15)
        head = 260 - 6e-5 * flow**2
        power = flow * head / 3960 * 0.7457 / 0.72 * (1.12 if at >= drop_from else 1)
        values = (0 if at in dry else flow, head, power)
        made.append([round(value * noise.gauss(1, 0.003), 2) for value in values])
    return made


def text(data, low, high, columns=COLUMNS, start=START):
    lines = [",".join(("Time", *columns))]
    for at in range(max(low, 0), high):
        cells = (f"{data[at][COLUMNS.index(name)]:.2f}" for name in columns)
        lines.append(",".join((f"{start + timedelta(minutes=15 * at):%Y-%m-%d %H:%M}", *cells)))
    return "\n".join(lines) + "\n"


def by_hand(data):
    """Each row holds for 15 minutes, but for the last, which nothing follows."""
    return pytest.approx((sum(row[2] for row in data[:-1]) / 4, sum(row[0] for row in data[:-1]) * 15), rel=1e-7)


def totals(folder):
    periods = rows(folder, "history", "--by", "month", "--from", "2025-01-01")
    return tuple(sum(period[name] or 0 for period in periods) for name in ("kwh", "gallons"))


def site(folder, more=""):
    (folder / "in").mkdir(parents=True)
    (folder / "pumpmon.toml").write_text(CONFIG + more)
    return folder / "in"


def one_round(folder):
    config = load_config(folder / "pumpmon.toml")
    do_a_round(config, list_files(config, folder / "in"), retries=False)
    return {name: file.problem for name, file in read_memory(config.spool_path).files.items() if file.problem}


@pytest.fixture
def webhook():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.titles.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["title"])
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.titles = []
        server.table = f'[alerts]\nnotify = "json://127.0.0.1:{server.server_port}"\n'
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def test_thirty_nights(tmp_path, background, webhook):
    data = readings(30, drop_from=22 * DAY, dry=range(300, 306))
    folder = site(tmp_path, webhook.table)
    nights = {f"night-{day}.csv": text(data, day * DAY - 8, (day + 1) * DAY) for day in range(30)}

    def drop(days):
        for day in days:
            (folder / f"night-{day}.csv").write_text(nights[f"night-{day}.csv"])

    drop(range(19))
    whole = nights["night-19.csv"]
    (folder / "night-19.csv").write_text(whole[: whole.index("\n", 2000) - 4])  # 70.12 kW has become 7.
    (folder / "bad.csv").write_text("Time,Level\n2025-03-01 00:00,1\n2025-03-01 00:15,2\n")
    for name in ("x.csv.part", "x.tmp", "~$x.xlsx", ".x.csv"):
        (folder / name).write_text("rubbish")
    first = background("run").wait_for("imported night-19.csv")
    assert "bad.csv: has none of the columns" in run(tmp_path, "status").stderr
    drop(range(19, 26))
    until(lambda: webhook.titles, about=lambda: first.log)
    first.stop()
    drop(range(26, 30))
    second = background("run").wait_for("imported night-29.csv")
    second.stop()
    assert (first.log + second.log).count("not imported") == 1
    assert "night-0.csv" not in second.log

    (tmp_path / "pumpmon.spool-watch").unlink()
    assert list(one_round(tmp_path)) == ["bad.csv"]
    run(tmp_path, "run", "--for", "100ms")  # A daemon sends what is waiting before it stops.
    assert webhook.titles == ["pumpmon: well: efficiency_drop opened"]
    assert sorted(alert["kind"] for alert in rows(tmp_path, "alerts", "list")) == ["efficiency_drop", "no_flow"]
    assert totals(tmp_path) == by_hand(data)
    assert {name: (folder / name).read_text() for name in nights} == nights

    at_once = tmp_path / "at-once"
    site(at_once, webhook.table)
    run(at_once, "import", *(folder / name for name in nights))
    assert totals(at_once) == pytest.approx(totals(tmp_path), rel=1e-9)
    assert rows(at_once, "alerts", "list") == []


def test_files_that_stop_coming_and_a_folder_that_is_away(tmp_path, background, webhook):
    port = free_port()
    more = f'{webhook.table}[web]\nlisten = "127.0.0.1:{port}"\n'
    folder = site(tmp_path, f'overdue_after = "1 s"\n{more}')
    folder.rmdir()
    assert "there is no folder" in run(tmp_path, "check").stderr
    daemon = background("run").wait_for("no_data opened")
    assert "cannot be read" in rows(tmp_path, "status")[0]["watch_error"]
    assert httpx.get(f"http://127.0.0.1:{port}/healthz", trust_env=False).status_code == 200
    (tmp_path / "pumpmon.toml").write_text(CONFIG + more)
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for("watching", 2)
    folder.mkdir()
    (folder / "old.csv").write_text(text(readings(1), 0, DAY))
    until(lambda: len(webhook.titles) == 2, about=lambda: daemon.log)
    daemon.stop()
    assert webhook.titles == ["pumpmon: well: no_data opened", "pumpmon: well: no_data closed"]
    assert daemon.log.count("cannot be read") == 1


def test_a_file_waits_for_the_one_with_its_other_columns(tmp_path):
    data, folder = readings(3), site(tmp_path)
    for day in range(3):
        (folder / f"flow-{day}.csv").write_text(text(data, day * DAY - 4, (day + 1) * DAY, ("Flow", "Head")))
        assert one_round(tmp_path) == {
            f"flow-{day}.csv": f'flow-{day}.csv: waits for a file of the same time with "Power"'
        }
        (folder / f"power-{day}.csv").write_text(text(data, day * DAY - 4, (day + 1) * DAY, ("Power",)))
        assert one_round(tmp_path) == {}
    assert totals(tmp_path) == by_hand(data)


def test_a_late_half_and_a_corrected_file_replace_what_was_stored(tmp_path):
    data, folder = readings(3), site(tmp_path)
    for day in range(3):
        (folder / f"flow-{day}.csv").write_text(text(data, day * DAY, (day + 1) * DAY, ("Flow", "Head")))
    for day in (0, 2, 1):
        (folder / f"power-{day}.csv").write_text(text(data, day * DAY, (day + 1) * DAY, ("Power",)))
        one_round(tmp_path)
    data[10][2] += 5
    (folder / "power-0.csv").write_text(text(data, 0, DAY, ("Power",)))
    assert one_round(tmp_path) == {}
    assert totals(tmp_path) == by_hand(data)


def test_a_late_file_replaces_the_values_that_were_held_across_its_time(tmp_path):
    data, folder = readings(3), site(tmp_path, "on_change = true\n")
    for day in (0, 2, 1):
        (folder / f"{day}.csv").write_text(text(data, day * DAY, (day + 1) * DAY))
        one_round(tmp_path)
    assert totals(tmp_path) == by_hand(data)


def test_daily_amounts_that_come_out_of_order(tmp_path):
    folder = site(tmp_path)
    amounts = CONFIG.replace('unit = "kW"', 'unit = "kWh", per_row = true').replace('power = "scada', 'energy = "scada')
    (tmp_path / "pumpmon.toml").write_text(amounts)
    kwh = [1290, 1240, 1275, 1230, 1260, 1250]
    for day in (0, 2, 3, 5, 4, 1):
        (folder / f"{day}.csv").write_text(f"Time,Flow,Head,Power\n2025-03-0{day + 1} 00:00,1000,200,{kwh[day]}\n")
        one_round(tmp_path)
    assert totals(tmp_path) == pytest.approx((sum(kwh), 6 * 1440 * 1000))


def test_a_cut_line_is_left_out_unless_files_always_end_so(tmp_path):
    data, folder = readings(3), site(tmp_path)
    (folder / "0.csv").write_text(text(data, 0, DAY)[:-5])
    one_round(tmp_path)
    assert totals(tmp_path) == by_hand(data[: DAY - 1])
    for day in range(3):
        (folder / f"{day}.csv").write_text(text(data, day * DAY, (day + 1) * DAY).rstrip())
        one_round(tmp_path)
    assert totals(tmp_path) == by_hand(data)


def test_last_nights_fault_is_told_once_though_it_is_over(tmp_path, caplog):
    start = datetime.now(UTC).replace(minute=0) - timedelta(hours=25)
    data, folder = readings(1, dry=range(40, 46)), site(tmp_path)
    for rows_so_far in (80, DAY):
        (folder / "night.csv").write_text(text(data, 0, rows_so_far, start=start))
        with caplog.at_level("INFO", "pumpmon"):
            one_round(tmp_path)
    told = [message.split(": ")[2] for message in caplog.messages if message.startswith("alert ")]
    assert told == ["no_flow opened", "no_flow closed"]


def test_polls_go_on_beside_a_watched_folder(tmp_path, serve, background):
    polled = f"""
[links.lan]
url = "{serve().url}"
[devices.meter]
link = "lan"
points.power = {{ address = 0, type = "uint16", unit = "kW" }}
[pumps.polled]
power = "meter.power"
"""
    data, folder = readings(1), site(tmp_path, polled)
    (folder / "night.csv").write_text(text(data, 0, DAY))
    daemon = background("run").wait_for("polling 1 pump").wait_for("imported night.csv")
    until(lambda: all(row["status"] for row in rows(tmp_path, "status")))
    daemon.stop()


def test_check_refuses_wrong_keys(tmp_path):
    site(tmp_path, 'decimal = "dot"\nencoding = "nope"\ndate = "soon"\ntimezone = "Mars"\n')
    problems = run(tmp_path, "check", status=2).stderr
    assert all(f"watch.{key}" in problems for key in ("decimal", "encoding", "date", "timezone"))
    (tmp_path / "pumpmon.toml").write_text(CONFIG + 'pump = "wel"\n')
    assert 'did you mean "well"' in run(tmp_path, "check", status=2).stderr


def test_pumps_that_share_their_meters(tmp_path, database_url):
    """They take turns by the day, and each day's file is imported as it comes."""
    data, folder = readings(4), site(tmp_path)
    config = CONFIG.replace("[pumps.well]", 'a = { column = "A" }\nb = { column = "B" }\n[stations.s]')
    pumps = "".join(f'[pumps.{name}]\nstation = "s"\nrunning = "scada.{name}"\n' for name in "ab")
    (tmp_path / "pumpmon.toml").write_text(f'database = "{database_url}"\n{config}{pumps}')
    for day in range(4):
        header, *lines = text(data, day * DAY, (day + 1) * DAY).splitlines()
        lines = [f"{header},A,B", *(f"{line},{1 - day % 2},{day % 2}" for line in lines)]
        (folder / f"{day}.csv").write_text("\n".join(lines) + "\n")
        assert one_round(tmp_path) == {}
    (whole,) = rows(tmp_path, "history", "--station", "s", "--by", "total")
    assert (whole["kwh"], whole["gallons"]) == by_hand(data)
    each = rows(tmp_path, "history", "--by", "total")
    assert [row["efficiency_pct"] for row in each] == pytest.approx([72, 72], abs=0.3)
