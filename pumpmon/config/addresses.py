"""The addresses that servers listen on, and the path at which a proxy offers one."""

import ipaddress
import re

from pumpmon.errors import InputError


def listen_address(text: object) -> tuple[str, int]:
    host, _, port = str(text).strip().rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f'"{text}" is not an address and port, such as "127.0.0.1:8750"')
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def url_prefix(text: str) -> str:
    """Return a path with a slash before each part and none at its end, so that the root is empty."""
    parts = [part for part in text.strip().split("/") if part]
    if not all(re.fullmatch(r"[\w~-][\w.~-]*", part, re.ASCII) for part in parts):
        raise InputError('must be a path such as "/pumps", of ASCII letters, digits, "-", "_" and "."')
    return "".join(f"/{part}" for part in parts)
