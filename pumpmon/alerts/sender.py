"""The child process that runs Apprise: a job as JSON comes in, and its result goes out.

Apprise's plugins take 20 MB, which a daemon that sends a few messages a year should not hold.
"""

import json
import sys
from typing import Any

import apprise


def _receiver(url: str) -> apprise.Apprise | None:
    receiver = apprise.Apprise(asset=apprise.AppriseAsset(app_id="pumpmon", app_desc="pumpmon", async_mode=False))
    return receiver if receiver.add(url) else None


def _targets(receiver: apprise.Apprise) -> list[Any]:
    """Returns the addresses that Apprise would send to one by one, or none if they cannot be told apart.

    Apprise gives one result for them all, so pumpmon sends to each alone to learn which of them failed.
    """
    service = receiver[0]
    targets = getattr(service, "targets", None)
    if len(receiver) != 1 or not isinstance(targets, list):
        return []
    if type(service).__name__ != "NotifyEmail":
        return targets if len(targets) == len(service) else []
    # A copy would go out again with each address's message, so copies become addresses.
    copies = {*getattr(service, "cc", ()), *getattr(service, "bcc", ())}
    every = [*targets, *((False, address) for address in sorted(copies))]  # False is Apprise's value for no name
    return list({address.lower(): (name, address) for name, address in every}.values())


def count_recipients(url: str) -> int:
    """Returns how many recipients a URL has, which is 0 if Apprise does not know it."""
    receiver = _receiver(url)
    return max(len(_targets(receiver)), 1) if receiver else 0


def send(url: str, position: int, message: dict[str, Any]) -> bool:
    if (receiver := _receiver(url)) is None:
        return False
    if targets := _targets(receiver):
        service: Any = receiver[0]
        service.targets = [targets[position]]
        if type(service).__name__ == "NotifyEmail":
            service.cc = set()
            service.bcc = set()
    return bool(receiver.notify(**message, body_format="text"))


if __name__ == "__main__":
    job = json.load(sys.stdin)
    if "message" in job:
        print(json.dumps(send(**job)))
    else:
        print(json.dumps([count_recipients(url) for url in job["urls"]]))
