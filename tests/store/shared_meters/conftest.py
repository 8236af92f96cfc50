import pytest

from tests.support.sharing import SharedBench


@pytest.fixture
def shared(tmp_path):
    """Makes a SharedBench for a Station, or for some tables."""
    made = []

    def make(station, **options):
        tables = station if isinstance(station, str) else station.configuration()
        made.append(SharedBench(tmp_path / str(len(made)), tables, **options))
        return made[-1]

    yield make
    for bench in made:
        bench.database.close()
