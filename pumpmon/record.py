"""The base of the small, unchangeable records that are made for every sample."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import msgspec

values_of: Callable[[msgspec.Struct], tuple[Any, ...]] = msgspec.structs.astuple


class Record(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """It is used as a NamedTuple is, and is several times as quick to make, read and copy. It cannot be unpacked.

    In JSON it is a list of its values, so a new field must go at its end. Records never refer to themselves, so the
    garbage collector need not follow them.
    """

    if TYPE_CHECKING:

        def _replace(self, **changes: Any) -> Self: ...

    else:
        _replace = msgspec.Struct.__replace__


def names_of(kind: type[msgspec.Struct]) -> tuple[str, ...]:
    return kind.__struct_fields__
