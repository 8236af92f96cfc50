import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from pumpmon.shipped import CONFIG
from tests.support.process import Background, rows, run


def test_sighup_reloads_and_a_bad_configuration_leaves_the_old_one_running(rig):
    made = rig()
    daemon = made.start()
    made.config.path.write_text(made.text.replace("200 ft", "200"))
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for('pumps.p.head: "200" needs a unit')
    made.poll_on(3)
    made.config.path.write_text(made.text.replace("200 ft", "180 ft"))
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for("INFO reloaded")
    made.poll_on(5)
    daemon.stop()
    heads = [row["head_ft"] for row in rows(made.folder, "export")]
    assert (heads[0], heads[-1]) == (200, 180)
    assert (made.account(), made.uncounted_polls()) == (([], []), 0)


def test_collectors_share_a_new_postgres_and_the_centre_sees_them_all(rig, postgres, tmp_path):
    url = postgres.new_database()
    sites = [rig(name, url=url, name=name) for name in ("a", "b", "c")]
    for site in sites:
        site.daemons.append(Background(site.folder, "run"))
    for site in sites:
        site.poll_on(10)
    for site in sites:
        site.daemons[0].stop()
        assert "WARNING database" not in site.daemons[0].log
        assert site.account() == ([], [])
    (tmp_path / "pumpmon.toml").write_text(f'database = "{url}"')
    for command in (["status"], ["history", "--by", "total"]):
        assert [row["pump"] for row in sorted(rows(tmp_path, *command), key=lambda row: row["pump"])] == ["a", "b", "c"]


def test_a_second_daemon_for_a_pump_is_refused(rig, database_url):
    first, second = rig("first", url=database_url), rig("second", url=database_url)
    daemon = first.start()
    assert "already running" in run(first.folder, "run", "--for", "30s", status=1).stderr
    assert 'pump "p" is already being written' in run(second.folder, "run", "--for", "30s", status=1).stderr
    daemon.stop()
    assert first.account() == ([], [])
    second.start().stop()


def test_systemd_hears_of_readiness_life_and_stopping(rig):
    address = f"pumpmon-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("\0" + address)
        listener.settimeout(30)
        daemon = rig().start(env=os.environ | {"NOTIFY_SOCKET": "@" + address})
        assert [listener.recv(100) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
        daemon.stop()
        assert b"STOPPING=1" in iter(lambda: listener.recv(100), b"")


def test_the_unit_passes_systemd_analyze(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("install systemd to verify the unit")
    unit = tmp_path / "pumpmon.service"
    unit.write_text((CONFIG / unit.name).read_text().replace("/opt/pumpmon/bin", str(Path(sys.executable).parent)))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, "pumpmon" in done.stderr) == (0, False), done.stderr
