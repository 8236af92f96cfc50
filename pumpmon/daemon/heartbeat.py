"""Pings an outside monitor while samples are being stored, so that someone is told when they are not."""

import base64
import time
from urllib.parse import quote, unquote, urlsplit

from pumpmon import __version__
from pumpmon.fault_log import FaultLog

EVERY_S = 60.0
_RETRY_S = 15.0  # monitors ask for no more than five a minute
_TIMEOUT_S = 10


class Heartbeat:
    """Sends the pings. The URL is a secret and an error's text could quote it, so no such text is logged."""

    def __init__(self) -> None:
        self._fault = FaultLog("alerts.heartbeat", "is being answered again")
        self._due_at = 0.0
        self._last_progress = (0, 0)

    def beat(self, url: str | None, progress: tuple[int, int]) -> None:
        """Ping the monitor if a ping is due, and if `progress` has changed since the last try.

        `progress` has the counts of samples that were stored and that are held back.
        """
        if url is None or progress == self._last_progress or time.monotonic() < self._due_at:
            return
        began = time.monotonic()
        self._last_progress = progress
        if problem := _ping(url):
            self._due_at = began + _RETRY_S
            self._fault.start(f"the ping failed ({problem}), and will be tried again")
        else:
            self._due_at = began + EVERY_S
            self._fault.end()


def _ping(url: str) -> str | None:
    """Request a URL. Returns what went wrong, or None if it was answered."""
    from urllib.error import HTTPError, URLError
    from urllib.request import Request, urlopen

    parts = urlsplit(url)
    headers = {"User-Agent": f"pumpmon/{__version__}"}
    user, _, host = parts.netloc.rpartition("@")
    request = Request(quote(parts._replace(netloc=host).geturl(), safe="%/:=&?~#+!$,;'@()*[]"), headers=headers)
    if user:
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(unquote(user).encode()).decode()}")
    try:
        urlopen(request, timeout=_TIMEOUT_S).close()
    except HTTPError as error:
        return f"status {error.code}"
    except Exception as error:
        return type(error.reason if isinstance(error, URLError) else error).__name__
    return None
