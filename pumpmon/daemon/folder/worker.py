"""The child process that does one round, so that an import takes no time from the daemon's polls.

It reads its job from standard input, and writes a line of JSON for each thing that the daemon should log.
"""

import gc
import json
import logging
import os
import pickle
import signal
import sys
import threading

from pumpmon.errors import PumpmonError

FOLDER_CHANGED = 3  # the exit status when a file changed under it, and the round must be done again
_NICENESS = 10


class _ToTheDaemon(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(json.dumps([record.levelno, record.getMessage()]), flush=True)


def _end_with_the_daemon() -> None:
    """Standard input ends when the daemon does, even if it was killed."""
    while os.read(sys.stdin.fileno(), 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


def main() -> int:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Leaving by an exception removes the temporary files.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    os.nice(_NICENESS)
    gc.set_threshold(50_000)
    log = logging.getLogger("pumpmon")
    log.addHandler(_ToTheDaemon())
    log.setLevel(logging.INFO)
    config, listing, retries = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_daemon, daemon=True).start()
    from pumpmon.backfill.folder.copies import Unavailable
    from pumpmon.backfill.folder.round import do_a_round

    try:
        do_a_round(config, listing, retries)
    except Unavailable:
        return FOLDER_CHANGED
    except Exception as error:
        # The daemon takes a critical line as the reason for the failure, and logs it only once.
        log.critical("%s", error if isinstance(error, PumpmonError | OSError) else repr(error))
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
