import pytest

from tests.support.broker import Broker


@pytest.fixture
def broker(tmp_path):
    made = []

    def make(**options):
        made.append(Broker(tmp_path / "broker", **options))
        return made[-1]

    yield make
    for each in made:
        each.stop()
