import pytest

from tests.support.faults import Rig


@pytest.fixture
def rig(tmp_path, serve):
    made = []

    def make(folder="site", **options):
        made.append(Rig(tmp_path / folder, serve(), **options))
        return made[-1]

    yield make
    for each in made:
        each.close()
