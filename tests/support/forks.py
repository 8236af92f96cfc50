"""Runs each command as a process of its own, forked from one that has pumpmon and its libraries loaded already.

Importing them is most of a short command's time.
"""

import atexit
import gc
import importlib
import json
import os
import pkgutil
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
import time
from functools import cache
from pathlib import Path

# pumpmon, or a library of its, imports these only when it first needs them.
LATE_IMPORTS = (
    "alembic.command",
    "alembic.config",
    "charset_normalizer",
    "psycopg",
    "rich.progress",
    "sqlalchemy.dialects.postgresql",
    "sqlalchemy.dialects.sqlite",
    "tzlocal",
)
_ONE_AT_A_TIME = threading.Lock()
_exit_status = []  # in a command's process, once it is known


@cache
def _parent():
    parent = subprocess.Popen(
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    atexit.register(parent.communicate)  # which closes its input, and so ends it
    return parent


def _ask(action, **arguments):
    with _ONE_AT_A_TIME:
        print(json.dumps([action, arguments]), file=_parent().stdin, flush=True)
        return json.loads(_parent().stdout.readline())


class Fork:
    """A running command, with those methods of `subprocess.Popen` that the tests use. Its output goes to files."""

    def __init__(self, folder, args, stdout, stderr):
        self.args = args
        self.returncode = None
        outputs = [str(stdout), str(stderr)]
        for path in outputs:
            Path(path).touch()
        self.pid = _ask("start", folder=str(folder), args=args, environment=dict(os.environ), outputs=outputs)

    def poll(self):
        if self.returncode is None:
            self.returncode = _ask("poll", pid=self.pid)
        return self.returncode

    def wait(self, timeout=600):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.02)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:  # its id is its own until a poll has seen it end
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run(folder, args):
    with tempfile.TemporaryDirectory() as output:
        stdout, stderr = Path(output, "stdout"), Path(output, "stderr")
        process = Fork(folder, args, stdout, stderr)
        try:
            return subprocess.CompletedProcess(args, process.wait(), stdout.read_text(), stderr.read_text())
        finally:
            process.kill()


def _load():
    import pumpmon

    own = [module.name for module in pkgutil.walk_packages(pumpmon.__path__, "pumpmon.")]
    own.remove("pumpmon.__main__")
    for name in (*own, *LATE_IMPORTS):
        importlib.import_module(name)
    # Pydantic builds each model's validator when it is first used.
    from pumpmon.config.load import load_config
    from pumpmon.shipped import CONFIG

    load_config(CONFIG / "pumpmon.toml")


def _become(folder, args, environment, outputs):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    time.tzset()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for stream, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), stream)
    sys.stdout = open(1, "w", closefd=False)  # noqa: SIM115 (the old one believes that it is a pipe)
    sys.argv[1:] = args
    try:
        runpy.run_module("pumpmon", run_name="__main__")
        sys.exit(0)
    except SystemExit as ending:
        _exit_status.append(ending.code or 0)
        raise


def _exit_quickly():
    """End a command once its threads and exit handlers are done. Taking its modules apart would double its time."""
    if _exit_status:
        gc.collect()  # which closes what it left open
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(*_exit_status)


def _serve():
    atexit.register(_exit_quickly)  # first, so that it runs last
    gc.disable()
    _load()
    gc.freeze()  # or each child would copy every page as it collects
    gc.enable()
    while line := sys.stdin.readline():
        action, arguments = json.loads(line)
        if action == "poll":
            has_ended, status = os.waitpid(arguments["pid"], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if has_ended else None
        elif (answer := os.fork()) == 0:
            _become(**arguments)
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    _serve()
