"""The child process that runs Apprise: a job as JSON comes in, and a verdict for each URL goes out.

Apprise's plugins take 20 MB, which a daemon that sends a few messages a year should not hold.
"""

import json
import sys
from typing import Any

import apprise


def handle(url: str, message: dict[str, Any] | None) -> bool:
    """Whether Apprise knows the URL and, if there is a message, delivered it."""
    receiver = apprise.Apprise(asset=apprise.AppriseAsset(app_id="pumpmon", app_desc="pumpmon", async_mode=False))
    return bool(receiver.add(url)) and (message is None or bool(receiver.notify(**message, body_format="text")))


if __name__ == "__main__":
    job = json.load(sys.stdin)
    print(json.dumps([handle(url, job["message"]) for url in job["urls"]]))
