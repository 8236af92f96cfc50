"""Runs the real command. It is forked, which is quick, unless it is given an option of `subprocess`."""

import json
import socket
import subprocess
import sys
import time

from tests.support import forks

COMMAND = [sys.executable, "-m", "pumpmon"]
PATIENCE_S = 300  # only to end a hang, so it is long enough for the slowest machine


def run(folder, *args, status=0, **options):
    args = list(map(str, args))
    if options:
        done = subprocess.run([*COMMAND, *args], cwd=folder, capture_output=True, text=True, **options)
    else:
        done = forks.run(folder, args)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def rows(folder, *args):
    return json.loads(run(folder, *args, "--format", "json").stdout)


class Background:
    """A command left running, with its output in a file."""

    def __init__(self, folder, *args, **options):
        self._path = folder / f"output-{time.monotonic_ns()}.log"
        args = list(map(str, args))
        if options:
            with self._path.open("w") as log:
                self.process = subprocess.Popen([*COMMAND, *args], cwd=folder, stdout=log, stderr=log, **options)
        else:
            self.process = forks.Fork(folder, args, self._path, self._path)

    @property
    def log(self):
        return self._path.read_text()

    def wait_for(self, text, count=1):
        def seen():
            ended = self.process.poll() is not None
            found = self.log.count(text) >= count
            assert found or not ended, self.log
            return found

        until(seen, about=lambda: f"{text!r} in {self.log}")
        return self

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE_S) == 0, self.log
        assert "Traceback" not in self.log, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()


def until(condition, patience_s=PATIENCE_S, about=lambda: "a condition"):
    """Wait for something to come true. The limit only ends a hang; it measures nothing."""
    deadline = time.monotonic() + patience_s
    while True:
        began = time.monotonic()
        if result := condition():
            return result
        assert time.monotonic() < deadline, f"gave up waiting for {about()}"
        # A condition that runs a command is asked less often, to leave the processor to what is waited for.
        time.sleep(min(max(2 * (time.monotonic() - began), 0.03), 1))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
