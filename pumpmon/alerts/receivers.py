"""Sends through Apprise. A receiver's URL holds secrets, so it is never shown or stored."""

import hashlib
import json
import re
import subprocess
import sys
from collections.abc import Sequence

from pumpmon.config.settings import Config
from pumpmon.errors import InputError

_TIMEOUT_S = 90


def digest(url: str) -> str:
    return hashlib.sha256(url.encode()).hexdigest()[:16]


def label(config: Config, url: str) -> str:
    scheme = re.match(r"[a-z0-9]{1,20}://", url, re.I)
    return f"alerts.notify entry {config.settings.alerts.notify.index(url) + 1}" + (
        f" ({scheme[0]}...)" if scheme else ""
    )


def _ask_sender(urls: Sequence[str], message: dict[str, str] | None) -> list[bool] | None:
    """None if the sender itself failed. Its log is dropped, because Apprise's lines can quote a URL."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", "pumpmon.alerts.sender"],
            input=json.dumps({"urls": urls, "message": message}).encode(),
            capture_output=True,
            timeout=_TIMEOUT_S,
            start_new_session=True,  # so that Ctrl-C lets a message under way finish
        )
        return list(json.loads(done.stdout.splitlines()[-1]))
    except (OSError, subprocess.TimeoutExpired, ValueError, IndexError):
        return None


def check_receivers(config: Config) -> None:
    urls = config.settings.alerts.notify
    known = _ask_sender(urls, None) if urls else None
    if wrong := [label(config, url) for url, ok in zip(urls, known or (), strict=False) if not ok]:
        raise InputError("\n".join(f"{config.path}: {each}: is not a URL that Apprise knows" for each in wrong))


def send(url: str, title: str, body: str, closing: bool) -> bool:
    message = {"title": title, "body": body, "notify_type": "success" if closing else "warning"}
    return _ask_sender([url], message) == [True]
