"""Saves and restores what the parts of a sampler carry from one sample to the next.

Each part is a dataclass. Its fields with no default are its settings, and those with one are its state. State is saved
by name, so a field can be added or dropped. A Record or a NamedTuple is saved as a list, in order.
"""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, get_type_hints

import msgspec

Parts = Mapping[str, Any]
Saved = Mapping[str, Mapping[str, Any]]


@cache
def _state_names(kind: type) -> list[str]:
    return [each.name for each in fields(kind) if each.default is not MISSING or each.default_factory is not MISSING]


@cache
def _types(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)


def save(parts: Parts) -> dict[str, dict[str, Any]]:
    """Return a copy of the parts' state, in lists, dicts and numbers."""
    state = {key: {name: getattr(part, name) for name in _state_names(part.__class__)} for key, part in parts.items()}
    copy: dict[str, dict[str, Any]] = msgspec.to_builtins(state, str_keys=True)
    return copy


def restore(parts: Parts, saved: Saved) -> None:
    """Set whatever was saved of these parts. Anything else keeps the value that it has."""
    for key in parts.keys() & saved.keys():
        part = parts[key]
        for name in saved[key].keys() & _state_names(part.__class__):
            setattr(part, name, msgspec.convert(saved[key][name], _types(part.__class__)[name], strict=False))
