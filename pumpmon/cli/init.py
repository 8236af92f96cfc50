"""The command that writes a first configuration."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpmon.cli.options import ConfigOption
from pumpmon.cli.output import aligned, count_of, note
from pumpmon.errors import InputError

if TYPE_CHECKING:
    from pumpmon.backfill.drafting.writing import Question

_MOST_FILES_NAMED = 3


def init(
    config: ConfigOption = None,
    exports: Annotated[
        list[Path] | None, typer.Option("--from", metavar="FILE...", help="Write it for these exported files.")
    ] = None,
    more_exports: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
) -> None:
    """Write a commented configuration: for exported files, or else one that works against `pumpmon simulate`."""
    from pumpmon.config.load import config_path
    from pumpmon.shipped import CONFIG

    path = config_path(config)
    if path.exists():
        raise InputError(f"{path}: already exists, and was left as it is; -c names another file")
    if exports:
        _from_exports(path, [*exports, *(more_exports or ())], names_its_config=config is not None)
    elif more_exports:
        raise InputError(f"to write a configuration for {more_exports[0]}, put --from before it")
    else:
        _write(path, (CONFIG / "pumpmon.toml").read_text())
        note(f"Wrote {path}. To try it, start `pumpmon simulate`, then run `pumpmon read` beside it.")


def _write(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _from_exports(path: Path, exports: list[Path], names_its_config: bool) -> None:
    from pumpmon.backfill.drafting.survey import survey
    from pumpmon.backfill.drafting.writing import draft
    from pumpmon.config.load import load_config

    found = survey(exports)
    made = draft(found, _ask if sys.stdin.isatty() else lambda _: None)
    _write(path, made.text)
    print(aligned([["Column", "Taken for"], *map(list, made.taken_for)], (False, False)))
    for warning in found.warnings:
        note(f"warning: {warning}")
    if made.unanswered:
        note(f'Wrote {path}. The files cannot tell {count_of(len(made.unanswered), "thing")}, marked "?" and FILL IN:')
        for question in made.unanswered:
            note(f"  {question.about}: {question.text}")
    else:
        note(f"Wrote {path}.")
        try:
            load_config(path)
        except InputError as error:
            note(f"warning: the files do not give all that it needs:\n{error}")
    files = shlex.join(map(str, exports)) if len(exports) <= _MOST_FILES_NAMED else "FILE..."
    options = [*made.import_options, *(["-c", shlex.quote(str(path))] if names_its_config else [])]
    note(f"Then run: {' '.join(['pumpmon import', files, *options])}")
    if found.has_ends:
        note("Add --runs if each row is one run, or has its rates for the running time alone.")


def _ask(question: Question) -> str | None:
    """Ask until the answer will do. An empty one leaves the question for later."""
    while True:
        try:
            answer = input(f"{question.about}: {question.text} (Enter skips) ").strip().strip('"')
        except EOFError:
            return None
        if not answer:
            return None
        try:
            question.check(answer)
        except InputError as error:
            note(str(error))
        else:
            return answer
