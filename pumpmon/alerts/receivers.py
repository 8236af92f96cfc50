"""Sends through Apprise. A receiver's URL holds secrets, so it is never shown or stored."""

import hashlib
import logging
import re
from typing import Any

from pumpmon.config.settings import Config
from pumpmon.errors import InputError


def digest(url: str) -> str:
    return hashlib.sha256(url.encode()).hexdigest()[:16]


def label(config: Config, url: str) -> str:
    scheme = re.match(r"[a-z0-9]{1,20}://", url, re.I)
    return f"alerts.notify entry {config.settings.alerts.notify.index(url) + 1}" + (
        f" ({scheme[0]}...)" if scheme else ""
    )


def _apprise(url: str) -> Any:
    import apprise

    # Apprise's own log lines can quote a URL.
    logging.getLogger("apprise").disabled = True
    receiver = apprise.Apprise(asset=apprise.AppriseAsset(app_id="pumpmon", app_desc="pumpmon", async_mode=False))
    return receiver if receiver.add(url) else None


def check_receivers(config: Config) -> None:
    wrong = [label(config, url) for url in config.settings.alerts.notify if _apprise(url) is None]
    if wrong:
        raise InputError("\n".join(f"{config.path}: {each}: is not a URL that Apprise knows" for each in wrong))


def send(url: str, title: str, body: str, closing: bool) -> bool:
    receiver = _apprise(url)
    kind = "success" if closing else "warning"
    return receiver is not None and bool(receiver.notify(title=title, body=body, notify_type=kind, body_format="text"))
