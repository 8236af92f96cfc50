"""Checks the names under `[scada]` against the database, which alone knows those of a central computer."""

from pumpmon.errors import suggest
from pumpmon.query.scope import Scope


def unknown_names(scope: Scope) -> dict[tuple[str, str], str]:
    """Return an error for each listed name that the database lacks, by its kind and the name."""
    scada = scope.config.settings.scada
    if scada is None:
        return {}
    pumps = {pump.name for pump in scope.every}
    stations = {name for pump in scope.every if (name := scope.station_of(pump))}
    return {
        (kind, name): f'scada.{kind}s: the database has no {kind} "{name}", so its registers hold no data'
        + suggest(name, sorted(known))
        for kind, listed, known in (("pump", scada.pumps, pumps), ("station", scada.stations, stations))
        for name in listed or ()
        if name and name not in known
    }
