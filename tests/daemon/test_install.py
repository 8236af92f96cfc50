"""The manual's install steps, word for word, with the system's folders overlaid by temporary ones."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.process import rows

PROJECT = Path(__file__).parents[2]
OVERLAY = """
for folder in /etc /opt /var/lib; do
  mkdir -p "$ROOT$folder" "$ROOT/work$folder"
  mount -t overlay -o "lowerdir=$folder,upperdir=$ROOT$folder,workdir=$ROOT/work$folder" overlay "$folder"
done
"""
# It may read anywhere, since this Python and its packages may be in root's home.
AS_THE_SERVICE = (
    "setpriv --reuid={User} --regid={Group} --init-groups --inh-caps=+dac_read_search --ambient-caps=+dac_read_search"
)


def in_a_temporary_root(root, script, **options):
    command = ["unshare", "--mount", "bash", "-eu", "-c", f"ROOT={root}\n{OVERLAY}\n{script}"]
    return subprocess.run(command, capture_output=True, text=True, **options)


def test_the_install_steps_give_a_service_that_carries_on_from_a_trial_run(tmp_path, rig):
    if os.geteuid() or in_a_temporary_root(tmp_path / "trial", "").returncode:
        pytest.skip("overlaying the system's folders needs root")
    made = rig("checkout")
    made.start().stop()
    made.config.path.write_text(made.text + '[alerts]\nheartbeat = "http://127.0.0.1:1/${TOKEN}"')
    for name in ("pumpmon", "config", "migrations"):
        shutil.copytree(PROJECT / name, made.folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(PROJECT / name, made.folder)
    steps = re.search(r"```sh\n(python3 -m venv /opt.*?)```", (PROJECT / "docs/operation.md").read_text(), re.S)[1]
    unit = dict(re.findall(r"^(\w+)=(.*)$", (PROJECT / "config/pumpmon.service").read_text(), re.M))
    then = f"""
        echo "TOKEN='s3cret'" >> /etc/pumpmon.env
        cd {unit["WorkingDirectory"]}
        {AS_THE_SERVICE.format_map(unit)} bash -ec 'set -a; . /etc/pumpmon.env; {unit["ExecStart"]} --for 2s'
        if command -v systemd-analyze; then systemd-analyze verify /etc/systemd/system/pumpmon.service; fi
        stat -c '%U %G %a' /etc/pumpmon.env . pumpmon.db
    """
    # With no network, pip builds and installs pumpmon alone, and its dependencies are those of the tests.
    offline = {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1", "PIP_NO_BUILD_ISOLATION": "0", "PIP_IGNORE_INSTALLED": "1"}
    paths = {
        "PYTHONPATH": sysconfig.get_path("purelib"),
        "PATH": f"{sys.base_prefix}/bin:/usr/sbin:/usr/bin",
    }
    before = len(made.served)
    done = in_a_temporary_root(tmp_path / "root", steps + then, cwd=made.folder, env=offline | paths)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-3:] == ["root pumpmon 640", "pumpmon pumpmon 750", "pumpmon pumpmon 644"]
    assert len(rows(tmp_path / "root/var/lib/pumpmon", "export")) == len(made.served) > before


def test_the_unit_reloads_with_no_kill_program_and_waits_for_no_time_server():
    settings = re.findall(r"^(\w+)=(.*)$", (PROJECT / "config/pumpmon.service").read_text(), re.M)
    # Under nohup, the signal would be ignored.
    with subprocess.Popen(["sleep", "300"], preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)) as daemon:
        reload = shlex.split(dict(settings)["ExecReload"].replace("${MAINPID}", str(daemon.pid)))
        subprocess.run(reload, env={"PATH": "/nowhere"})
        daemon.terminate()
    assert (reload[0], daemon.returncode) == ("/bin/sh", -signal.SIGHUP)
    assert not [key for key, value in settings if "time-sync.target" in value]
