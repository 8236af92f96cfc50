"""Adds rows of sums to those that a table holds."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import sqlalchemy as sa
from pydantic_core import to_json

from pumpmon.store.database import Transaction, is_postgres, run_many, run_sql

# What is put in and later taken out again must leave zero, so a result this small is taken for rounding error.
_ROUNDING = 1e-9


def _addition(table: str, column: str) -> str:
    """Returns the SET clause that adds a new row's value to the stored one."""
    old = f"{table}.{column}"
    new = f"{old} + excluded.{column}"
    return f"{column} = CASE WHEN abs({new}) < {_ROUNDING} * abs({old}) + {_ROUNDING} THEN 0 ELSE {new} END"


def _postgres_type(column: sa.Column[Any]) -> str:
    if isinstance(column.type, sa.Text):
        return "text"
    return "float8" if isinstance(column.type, sa.Double) else "bigint"


def from_json_rows(table: sa.Table, columns: Sequence[str]) -> str:
    """Returns a PostgreSQL query that unpacks rows from one JSON value.

    That costs the client far less than a statement for each row.
    """
    values = ", ".join(f"(r->>{at})::{_postgres_type(table.c[name])} AS {name}" for at, name in enumerate(columns))
    return f"SELECT {values} FROM jsonb_array_elements(?::jsonb) r"


class Adder:
    """Inserts rows into a table, adding to any row that has the same key.

    A row holds the table's key, then the `latest` columns, which keep the greater value, and then the `sums`.
    """

    def __init__(self, table: sa.Table, sums: Sequence[str], latest: Sequence[str] = ()) -> None:
        self._table = table
        self._sums = sums
        self._latest = latest
        self._key = table.primary_key.columns.keys()
        self.columns = (*self._key, *latest, *sums)

    def _statement(self, values: str, greatest: str) -> str:
        name = self._table.name
        changes = [f"{each} = {greatest}({name}.{each}, excluded.{each})" for each in self._latest]
        changes += [_addition(name, each) for each in self._sums]
        insert = f"INSERT INTO {name} ({', '.join(self.columns)}) {values}"
        return f"{insert} ON CONFLICT ({', '.join(self._key)}) DO UPDATE SET {', '.join(changes)}"

    @cached_property
    def _sqlite(self) -> str:
        return self._statement(f"VALUES ({', '.join('?' * len(self.columns))})", "max")

    @cached_property
    def _postgres(self) -> str:
        return self._statement(from_json_rows(self._table, self.columns), "greatest")

    def add(self, tx: Transaction, rows: Sequence[tuple[Any, ...]]) -> None:
        if rows and is_postgres(tx):
            run_sql(tx, self._postgres, (to_json(rows).decode(),))
        elif rows:
            run_many(tx, self._sqlite, rows)
