"""Works out which pumps the files have enough columns for."""

from collections.abc import Iterable, Sequence

from pumpmon.config.pumps import INPUT_KINDS, NEEDS_FLOW, NEEDS_HEAD, key_problems
from pumpmon.config.settings import Config
from pumpmon.errors import InputError, nearest
from pumpmon.sources.files.names import column_key
from pumpmon.sources.files.report import FileReport
from pumpmon.sources.files.sorter import Sorter, Stream


def points_present(config: Config, streams: Iterable[Stream]) -> set[str]:
    """Give the names of the points whose column is in the files."""
    columns = {column for stream in streams for column in stream.columns}
    return {name for name, point in config.points.items() if point.column and column_key(point) in columns}


def missing_column(column: str | None, files: Sequence[FileReport]) -> str:
    """Say why a point was not found in the files, and suggest the nearest columns."""
    if column is None:
        return "the point has no `column`"
    names = sorted({name for report in files for name in report.names})
    close = ", ".join(f'"{name}"' for name in nearest(column, names, 3, 0))
    return f'there is no column "{column}"; the nearest are {close}'


def pumps_to_fill(
    config: Config, asked: Sequence[str], sorter: Sorter, files: Sequence[FileReport]
) -> tuple[list[str], list[str]]:
    """Give the names of the pumps to import, and a warning for each input that they will go without.

    It is an error if the files have some of a pump's columns but too few, unless those columns also serve a pump
    that has enough. Pumps that share instruments are judged as one group.
    """
    have = points_present(config, sorter.streams.values())
    used = {
        group: {point for name in group for point in config.pumps[name].point_names}
        for group in map(config.measured_with, asked)
    }
    touched = [group for group, points in used.items() if have & points]
    whole = [group for group in touched if all(is_enough(config, name, have) for name in group)]
    used_by_whole = {point for group in whole for point in used[group]}
    problems, warnings = [], []
    for group in touched:
        absent = [
            f"{config.key_of(name)}: {point}: {missing_column(config.points[point].column, files)}"
            for name in group
            for point in config.pumps[name].point_names
            if point not in have
        ]
        if group in whole:
            warnings += [f"warning: {line}; going on without it" for line in absent]
        elif (have & used[group]) - used_by_whole:
            problems += [f"{config.path}: {line}" for line in absent]
    if problems:
        raise InputError("\n".join(problems))
    names = [name for group in whole for name in group]
    if both := sorter.exports.keys() & names:
        raise InputError(f'"{min(both)}" is in an export and in other files; import them one after the other')
    for name in sorter.exports:
        if lacking := set(config.measured_with(name)) - sorter.exports.keys():
            raise InputError(
                f'the export has "{name}" but not "{min(lacking)}"; export the whole station, with --station'
            )
    return [*names, *sorter.exports], warnings


def is_enough(config: Config, name: str, have: set[str]) -> bool:
    """Whether the pump would still be a valid one without the inputs that the files lack."""
    pump = config.pumps[name]
    lacking = {
        key.partition(".")[0]
        for key in INPUT_KINDS
        if any(isinstance(source, str) and source not in have for source in pump.sources(key))
    }
    keys = config.pump_tables[name].keys() - lacking - {"power_meter", "drive"}
    shows_its_runs = keys & {"running", "speed", "flow", "volume", "power", "amps", "energy", "kyz"}
    if pump.header and pump.elsewhere and not shows_its_runs:
        return False
    # A pump may do without flow or head, but only if its configuration has none.
    missing = set(key_problems(keys, pump.elsewhere, needs_all=True))
    return missing <= {{"flow": NEEDS_FLOW, "head": NEEDS_HEAD}[quantity] for quantity in pump.lacks}
