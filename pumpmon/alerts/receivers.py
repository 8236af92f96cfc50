"""Sends through Apprise. A receiver's URL holds secrets, so it is never shown or stored."""

import hashlib
import json
import re
import subprocess
import sys
from typing import Any, NamedTuple

from pumpmon.config.settings import Config
from pumpmon.errors import InputError, PumpmonError

_TIMEOUT_S = 90  # a sender that takes longer is killed, and counts as failed
_recipient_counts: dict[str, int] = {}  # by URL, with 0 for one that Apprise does not know


class Recipient(NamedTuple):
    """One of the addresses or numbers in a receiver's URL."""

    url: str
    position: int
    label: str


class Letter(NamedTuple):
    title: str
    body: str
    closing: bool


def digest(url: str) -> str:
    """Returns a name for a URL that can be stored, since it gives no secret away."""
    return hashlib.sha256(url.encode()).hexdigest()[:16]


def _label(config: Config, url: str) -> str:
    scheme = re.match(r"[a-z0-9]{1,20}://", url, re.I)
    label = f"alerts.notify entry {config.settings.alerts.notify.index(url) + 1}"
    return f"{label} ({scheme[0]}...)" if scheme else label


def _ask_sender(job: dict[str, Any]) -> Any:
    """Run a job in the child process. Returns its result, or None if the process itself failed.

    Its log is dropped, because Apprise's lines can quote a URL.
    """
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", "pumpmon.alerts.sender"],
            input=json.dumps(job).encode(),
            capture_output=True,
            timeout=_TIMEOUT_S,
            start_new_session=True,  # so that Ctrl-C lets a message under way finish
        )
        return json.loads(done.stdout.splitlines()[-1])
    except (OSError, subprocess.TimeoutExpired, ValueError, IndexError):
        return None


def _count_recipients(config: Config) -> None:
    if urls := [url for url in config.settings.alerts.notify if url not in _recipient_counts]:
        _recipient_counts.update(zip(urls, _ask_sender({"urls": urls}) or (), strict=False))


def check_receivers(config: Config) -> None:
    """Raise InputError if Apprise does not know one of the URLs in alerts.notify."""
    _count_recipients(config)
    if wrong := [_label(config, url) for url in config.settings.alerts.notify if _recipient_counts.get(url) == 0]:
        raise InputError("\n".join(f"{config.path}: {each}: is not a URL that Apprise knows" for each in wrong))


def recipients(config: Config, url: str) -> list[Recipient]:
    _count_recipients(config)
    if url not in _recipient_counts:
        raise PumpmonError("Apprise, which sends the messages, could not be started")
    count = max(_recipient_counts[url], 1)
    label = _label(config, url)
    return [
        Recipient(url, position, f"{label}, recipient {position + 1}" if count > 1 else label)
        for position in range(count)
    ]


def send(recipient: Recipient, letter: Letter) -> bool:
    message = {"title": letter.title, "body": letter.body, "notify_type": "success" if letter.closing else "warning"}
    return _ask_sender({"url": recipient.url, "position": recipient.position, "message": message}) is True
