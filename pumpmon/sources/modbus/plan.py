"""Groups a device's points into as few requests as it accepts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pumpmon.config.devices import Point, RequestLimits


class Field(NamedTuple):
    """The registers of one value, which are never split across requests."""

    table: str
    address: int
    size: int

    @property
    def end(self) -> int:
        return self.address + self.size


def fields_of(point: Point, register_bits: int = 16) -> tuple[Field, ...]:
    """Return the field of a point's value, and then that of its exponent or decimals if it has one.

    A point's `parts` are one field, because a counter could carry from one to the next between two requests.
    """
    assert point.address is not None
    value = Field(point.table, point.address, point.registers(register_bits))
    return (value,) if point.scale_address is None else (value, Field(point.table, point.scale_address, 1))


@dataclass(frozen=True)
class Block:
    """The fields of one request, in order of address."""

    fields: tuple[Field, ...]

    @cached_property
    def span(self) -> Field:
        first = self.fields[0]
        return Field(first.table, first.address, max(field.end for field in self.fields) - first.address)

    def split(self) -> tuple["Block", "Block"]:
        """Return two smaller blocks, cut at the widest gap, or nearest the middle if the gaps are equal."""
        fields = self.fields
        middle = len(fields) / 2
        cut = max(range(1, len(fields)), key=lambda at: (fields[at].address - fields[at - 1].end, -abs(at - middle)))
        return Block(fields[:cut]), Block(fields[cut:])


def plan(points: Mapping[str, Point], limits: RequestLimits) -> list[Block]:
    """Return the blocks that read all the points, one for each request."""
    # A value and its exponent share a request where they fit, so that both are read at the same moment.
    groups: set[tuple[Field, ...]] = set()
    for point in points.values():
        fields = tuple(sorted(fields_of(point, limits.register_bits)))
        fits = Block(fields).span.size <= limits.most_registers
        groups.update([fields] if fits else [(field,) for field in fields])
    blocks: list[Block] = []
    for group in sorted(groups):
        if blocks and _can_join(blocks[-1], group, limits):
            blocks[-1] = _block((*blocks[-1].fields, *group))
        else:
            blocks.append(Block(group))
    return blocks


def _block(fields: Iterable[Field]) -> Block:
    return Block(tuple(sorted(set(fields))))


def _can_join(block: Block, group: tuple[Field, ...], limits: RequestLimits) -> bool:
    span = block.span
    return (
        group[0].table == span.table
        and group[0].address - span.end <= limits.max_gap
        and max(span.end, *(field.end for field in group)) - span.address <= limits.most_registers
    )
