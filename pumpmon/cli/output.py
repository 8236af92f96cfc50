"""Prints data to standard output, and all else to standard error."""

import contextlib
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from pumpmon import units
from pumpmon.cli.options import Format
from pumpmon.cli.spelling import as_printed
from pumpmon.labels import cell, heading

Row = dict[str, Any]
_WIDTH = 100
_NUMBERED = re.compile(r"\d+\. ")  # the start of an item in a list


def note(message: str) -> None:
    print(message, file=sys.stderr)


def print_wrapped(text: str, prefix: str) -> None:
    """Print each line of some text as a paragraph. The first line has the prefix, and the rest line up under it."""
    indent = " " * len(prefix)
    for line in text.splitlines():
        number = _NUMBERED.match(line)
        hanging = indent + " " * (number.end() if number else 0)
        print(textwrap.fill(line, _WIDTH, initial_indent=prefix, subsequent_indent=hanging, break_on_hyphens=False))
        prefix = indent


def count_of(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 pump" or "2 pumps"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def aligned(lines: Sequence[Sequence[str]], right: Sequence[bool]) -> str:
    """Lay cells out in columns. `right` says which are aligned right. Nothing is cut short to fit the terminal."""
    lines = [[as_printed(text) for text in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            text.rjust(width) if to_right else text.ljust(width)
            for text, width, to_right in zip(line, widths, right, strict=True)
        ).rstrip()
        for line in lines
    )


def table(rows: Iterable[Row], fields: Sequence[str], system: units.System) -> str:
    """Lay rows out under their headings and units. A column with no value in any row is left out."""
    converted = [units.convert(row, system) for row in rows]
    names = [units.field(name, system)[0] for name in fields]
    names = [name for name in names if any(row[name] is not None for row in converted)]
    symbols = [units.symbol(name) for name in names]
    lines = [[heading(name) for name in names]]
    if any(symbols):
        lines.append(symbols)
    lines += [[cell(name, row) for name in names] for row in converted]
    return aligned(lines, [not any(isinstance(row[name], str) for row in converted) for name in names])


def print_rows(
    rows: Iterable[Row],
    fields: Sequence[str],
    format: Format,
    system: units.System = "us",
    *,
    brief: Sequence[str] = (),
    is_ascii: bool | None = None,
    empty: str = "Nothing is stored for that.",
) -> None:
    """Print rows. A table shows only the `brief` fields. `is_ascii` says that all their text is ASCII."""
    from pumpmon.query.formats import csv_text, json_text

    if format == Format.TABLE:
        if rows := list(rows):
            print(table(rows, brief or fields, system))
        else:
            note(empty)
        return
    if is_ascii is None:
        rows = list(rows)
        is_ascii = str(rows).isascii()
    for piece in json_text(rows, system) if format == Format.JSON else csv_text(rows, fields, system, is_ascii):
        sys.stdout.buffer.write(piece.encode())
    sys.stdout.flush()


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, float, float], None]]:
    """Yield a function that shows progress. It takes a description, the amount done and the total."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("", total=None)
        yield lambda doing, done, total: progress.update(task, description=escape(doing), completed=done, total=total)


def print_steps(steps: Sequence[tuple[str, str, str]], indent: str = "") -> None:
    """Print a working: each step's label, its result, and how that was reached."""
    if steps:
        print(aligned([[indent + label, result, how] for label, how, result in steps], (False, True, False)))
