"""Imports file contents into a Bench."""

from pumpmon.backfill.importing import ImportRequest, import_files
from pumpmon.sources.files.conventions import Options
from pumpmon.store import samples as stored
from pumpmon.times import END_OF_TIME


def load_into(made, *contents, replace=False, dry_run=False, **options):
    paths = [made.folder / f"{index}.csv" for index in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    request = ImportRequest(
        paths, Options(made.config.zone, **options), list(made.config.pumps), None, replace, dry_run
    )
    return import_files(made.config, request, lambda *_: None)


def samples_of(made, pump="p"):
    with made.database.reading() as tx:
        return list(stored.between(tx, made.pumps[pump], 0, END_OF_TIME))


def imported(bench, *contents, flow_column="flow", **options):
    """The samples and the result, for a pump in Chicago with the columns flow, head and kw."""
    points = f'[devices.e.points]\nflow = {{ column = "{flow_column}", unit = "gpm" }}\n'
    points += 'head = { column = "head", unit = "ft" }'
    made = bench('flow = "e.flow"\nhead = "e.head"\npower = "d.kw"', top=f'timezone = "America/Chicago"\n{points}')
    result = load_into(made, *contents, **options)
    return samples_of(made), result
