"""Starts and stops the process that imports, and logs what it says."""

import contextlib
import json
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Mapping
from typing import NamedTuple

from pumpmon.config.settings import Config
from pumpmon.daemon.folder import worker

log = logging.getLogger("pumpmon")

_PATIENCE_S = 1.0  # at a stop, for it to remove its temporary files


class Ending(NamedTuple):
    is_done: bool
    failure: str | None = None


class Child:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._is_stopped = False

    def do_a_round(self, config: Config, listing: Mapping[str, tuple[int, int] | None], retries: bool) -> Ending:
        # It gets the configuration that is running, since the file may have been edited and not yet reloaded.
        job = pickle.dumps((config, listing, retries))
        with self._lock:
            if self._is_stopped:
                return Ending(is_done=False)
            process = self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", worker.__name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
        assert process.stdin is not None
        assert process.stdout is not None
        failure = None
        with contextlib.suppress(BrokenPipeError), process:
            process.stdin.write(job)
            process.stdin.flush()
            for line in process.stdout:
                with contextlib.suppress(ValueError, TypeError):  # A library may print something of its own.
                    level, text = json.loads(line)
                    if level == logging.CRITICAL:
                        failure = text
                    else:
                        log.log(level, "%s", text)
            process.wait()
        if (status := process.wait()) in (0, worker.FOLDER_CHANGED) or self._is_stopped:
            return Ending(is_done=status == 0)
        return Ending(is_done=False, failure=failure or f"its process ended with status {status}")

    def stop(self) -> None:
        """What is cut short is done at the next start."""
        with self._lock:
            self._is_stopped = True
        if process := self._process:
            process.terminate()
            try:
                process.wait(_PATIENCE_S)
            except subprocess.TimeoutExpired:
                process.kill()
