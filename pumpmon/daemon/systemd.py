"""Tells systemd that the daemon is ready and alive, as sd_notify(3) describes."""

import contextlib
import os
import socket


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            if address.startswith("@"):  # it is in Linux's abstract namespace
                address = "\0" + address[1:]
            sender.sendto(message.encode(), address)
