"""Makes an import's request from its options, which come from the command line or from `[watch]`."""

from collections.abc import Sequence
from pathlib import Path

from pumpmon.backfill.importing import ImportRequest
from pumpmon.config.settings import Config
from pumpmon.config.watch import ImportOptions
from pumpmon.errors import InputError, suggest
from pumpmon.sources.files.options import Options


def pump_names(config: Config, pump: str | None) -> list[str]:
    """Return a pump's name with those that it is measured with, or with no pump given, every name."""
    if pump and pump not in config.pumps:
        raise InputError(f'{config.path} has no pump "{pump}"{suggest(pump, config.pumps)}')
    if not config.pumps:
        raise InputError(f"{config.path}: has no pumps")
    return list(config.measured_with(pump) if pump else config.pumps)


def request_for(config: Config, chosen: ImportOptions, paths: Sequence[Path], dry_run: bool = False) -> ImportRequest:
    options = Options(
        zone=chosen.timezone or config.zone,
        encoding=chosen.encoding,
        order=None if chosen.day_first is None else "day" if chosen.day_first else "month",
        decimal=None if chosen.decimal is None else "." if chosen.decimal == "point" else ",",
        day=chosen.date,
        time_columns=chosen.time_column,
        good_quality=chosen.good_quality,
        on_change=chosen.on_change,
        runs=chosen.runs,
        stamped=chosen.stamped,
        value_column=chosen.value_column,
        zone_was_chosen=chosen.timezone is not None,
    )
    return ImportRequest(
        paths=paths,
        options=options,
        pumps=pump_names(config, chosen.pump),
        tolerance_ms=None if chosen.tolerance is None else round(1000 * chosen.tolerance),
        replace=chosen.replace,
        dry_run=dry_run,
    )
