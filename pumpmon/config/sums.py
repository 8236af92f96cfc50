"""A list of points that are added, as in `power = ["grid.power", "solar.power", "-house.power"]`."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from pydantic import PlainValidator

from pumpmon.config.fields import constant_or_point, is_point_name, point_name

SUM_KEYS = ("power", "energy", "flow", "volume")
_MINUS_SIGNS = ("-", "−")


class Term(NamedTuple):
    name: str
    sign: int  # 1 to add the point, and -1 to subtract it

    @classmethod
    def of(cls, written: object) -> Self:
        text = str(written).strip()
        if text.startswith(_MINUS_SIGNS):
            return cls(name=text[1:].strip(), sign=-1)
        return cls(name=text, sign=1)

    def __str__(self) -> str:
        return self.name if self.sign > 0 else f"-{self.name}"


class Sum(str):
    """Several points that stand where one could.

    As a string it is its first point's name, so it passes any test of whether an input is read or is a constant.
    """

    terms: tuple[Term, ...]

    def __new__(cls, terms: Sequence[Term]) -> Self:
        made = super().__new__(cls, terms[0].name)
        made.terms = tuple(terms)
        return made

    def __getnewargs__(self) -> tuple[Any]:
        return (self.terms,)

    def __repr__(self) -> str:
        """Show every term, so that a pump's fingerprint changes with them."""
        return repr([str(term) for term in self.terms])

    @property
    def in_words(self) -> str:
        signed = " ".join(f"{'+' if sign > 0 else '−'} {name}" for name, sign in self.terms)
        return signed.removeprefix("+ ")


def terms_of(source: object) -> tuple[Term, ...]:
    """Return the terms of a sum, one term for a point, and none for a constant."""
    if isinstance(source, Sum):
        return source.terms
    return (Term(name=source, sign=1),) if isinstance(source, str) else ()


def _sum(written: list[Any]) -> str:
    if not written:
        raise ValueError("the list is empty; name the points to add, or leave the key out")
    terms: list[Term] = []
    for each in written:
        term = Term.of(each)
        if not isinstance(each, str) or not is_point_name(term.name):
            raise ValueError(f'"{each}" is not a point; a list adds points ("device.point"), and takes no constant')
        if any(term.name == other.name for other in terms):
            raise ValueError(f'"{term.name}" is in the list twice')
        terms.append(term)
    if all(term.sign < 0 for term in terms):
        raise ValueError("every point in the list is subtracted; at least one must be added")
    return Sum(terms) if len(terms) > 1 else terms[0].name


def rate_or_sum(kind: str) -> PlainValidator:
    """Return a validator for a point, a constant, or a list of points to add."""
    return PlainValidator(lambda value: _sum(value) if isinstance(value, list) else constant_or_point(value, kind))


def counter_or_sum() -> PlainValidator:
    """Return a validator for a point, or a list of points to add."""
    return PlainValidator(lambda value: _sum(value) if isinstance(value, list) else point_name(value))
