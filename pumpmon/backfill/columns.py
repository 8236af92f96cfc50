"""Which pumps the files have enough columns for."""

from collections.abc import Iterable, Sequence

from pumpmon.config.pumps import INPUT_KINDS, combination_problems
from pumpmon.config.settings import Config
from pumpmon.errors import InputError, nearest
from pumpmon.sources.files.names import column_key
from pumpmon.sources.files.report import FileReport
from pumpmon.sources.files.sorter import Sorter, Stream


def points_present(config: Config, streams: Iterable[Stream]) -> set[str]:
    columns = {column for stream in streams for column in stream.columns}
    return {name for name, point in config.points.items() if point.column and column_key(point) in columns}


def missing_column(column: str | None, files: Sequence[FileReport]) -> str:
    if column is None:
        return "the point has no `column`"
    names = sorted({name for report in files for name in report.names})
    close = ", ".join(f'"{name}"' for name in nearest(column, names, 3, 0))
    return f'there is no column "{column}"; the nearest are {close}'


def pumps_to_fill(
    config: Config, asked: Sequence[str], sorter: Sorter, files: Sequence[FileReport]
) -> tuple[list[str], list[str]]:
    """With warnings. A pump, or a station that shares instruments, that the files have only part of is an error."""
    have = points_present(config, sorter.streams.values())
    used = {
        group: {point for name in group for point in config.pumps[name].point_names}
        for group in map(config.measured_with, asked)
    }
    touched = [group for group, points in used.items() if have & points]
    whole = [group for group in touched if all(_is_enough(config, name, have) for name in group)]
    shared, problems, warnings = {point for group in whole for point in used[group]}, [], []
    for group in touched:
        absent = [
            f"{config.key_of(name)}: {point}: {missing_column(config.points[point].column, files)}"
            for name in group
            for point in config.pumps[name].point_names
            if point not in have
        ]
        if group in whole:
            warnings += [f"warning: {line}; going on without it" for line in absent]
        elif not have & used[group] <= shared:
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


def _is_enough(config: Config, name: str, have: set[str]) -> bool:
    """Whether the pump would still be a valid one without the inputs that the files lack."""
    pump = config.pumps[name]
    lacking = {
        key.partition(".")[0]
        for key in INPUT_KINDS
        if any(isinstance(source, str) and source not in have for source in pump.sources(key))
    }
    keys = config.pump_tables[name].keys() - lacking - {"power_meter", "drive"}
    shows_its_runs = not pump.header or bool(
        keys & {"running", "speed", "flow", "volume", "power", "amps", "energy", "kyz"}
    )
    return (shows_its_runs or not pump.elsewhere) and not any(combination_problems(keys, pump.elsewhere))
