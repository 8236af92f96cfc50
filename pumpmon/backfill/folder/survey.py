"""Reads one file alone, to learn its times and columns, and to refuse it before it is put with others."""

from contextlib import closing
from pathlib import Path

from pumpmon.backfill.columns import points_present
from pumpmon.backfill.folder.copies import start_of_an_unended_line
from pumpmon.backfill.importing import read_files
from pumpmon.backfill.misreads import pass_over_repeats
from pumpmon.backfill.request import request_for
from pumpmon.config.settings import Config
from pumpmon.config.watch import ImportOptions
from pumpmon.sources.files.sorter import Sorter
from pumpmon.store.watch_memory import KnownFile

_LONGEST_PERIOD = 1.15  # times the usual one, since months differ in length


def survey(config: Config, chosen: ImportOptions, path: Path, file: KnownFile) -> None:
    """Fill in what `file` says of its contents, or raise InputError."""
    with closing(Sorter()) as sorter:
        reports = read_files(config, request_for(config, chosen, [path]), sorter)
        streams = [*sorter.streams.values(), *sorter.exports.values()]
        for stream in streams:
            pass_over_repeats(stream, reports)
        file.first_ms = min(report.first_ms for report in reports if report.first_ms is not None)
        file.last_ms = max(report.last_ms for report in reports if report.last_ms is not None)
        periods_ms = [stream.spacing_ms for stream in streams if stream.stamped == "end"]
        file.lead_ms = round(_LONGEST_PERIOD * max(periods_ms, default=0))
        file.points = sorted(points_present(config, sorter.streams.values()))
        file.exported = sorted(sorter.exports)
    file.ends_mid_line = start_of_an_unended_line(path) is not None
    file.is_readable = True
