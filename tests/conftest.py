import gc
import os
from pathlib import Path

import httpx
import pytest
from hypothesis import HealthCheck, settings

from pumpmon.outputs.web.app import WebServer
from pumpmon.outputs.web.site import Site
from tests.support import modbus
from tests.support.faults import Rig
from tests.support.process import PATIENCE_S, Background
from tests.support.station import Bench

settings.register_profile(
    "quick", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

ENGINE_URL = os.environ.get("PUMPMON_TEST_POSTGRES")


def _uses_postgres(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    return "postgres" in getattr(item, "fixturenames", ()) or parameters.get("database_kind", "sqlite") != "sqlite"


def pytest_collection_modifyitems(config, items):
    """Where an engine is named, only the tests that would use it are run."""
    if ENGINE_URL:
        config.hook.pytest_deselected(items=[item for item in items if not _uses_postgres(item)])
        items[:] = filter(_uses_postgres, items)


def pytest_collection_finish():
    # As in the command itself: collecting garbage often, and among all that is imported, is wasted work.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _no_outside_configuration(monkeypatch):
    monkeypatch.delenv("PUMPMON_CONFIG", raising=False)


@pytest.fixture(scope="session")
def own_postgres():
    from tests.support.postgres import Postgres

    server = Postgres()
    yield server
    server.remove()


@pytest.fixture(scope="session")
def postgres(request):
    """The server that PUMPMON_TEST_POSTGRES names, or else one that the tests start."""
    if not ENGINE_URL:
        return request.getfixturevalue("own_postgres")
    from tests.support.engines import server_at

    return server_at(ENGINE_URL)


@pytest.fixture(autouse=bool(ENGINE_URL))
def _converted_tables(request, monkeypatch):
    with request.getfixturevalue("postgres").serving_a_test(monkeypatch):
        yield


@pytest.fixture(params=["sqlite", "postgres"])
def database_kind(request):
    return request.param


@pytest.fixture
def database_url(request, database_kind, tmp_path):
    """Names an empty database of each kind. One on PostgreSQL is migrated already for a Bench, or on an engine."""
    if database_kind == "sqlite":
        return f"sqlite:///{tmp_path}/pumpmon.db"
    server = request.getfixturevalue(database_kind)
    if "bench_on_both" in request.fixturenames and not ENGINE_URL:
        return server.new_database(f"TEMPLATE {request.getfixturevalue('postgres').template}")
    return server.new_database()


def _benches(folder, url):
    made = []

    def make(*args, **options):
        made.append(Bench(folder, url, *args, **options))
        return made[-1]

    yield make
    for bench in made:
        bench.database.close()


@pytest.fixture
def bench(tmp_path):
    """Makes a Bench on SQLite."""
    yield from _benches(tmp_path, "sqlite:///pumpmon.db")


@pytest.fixture
def bench_on_both(tmp_path, database_url):
    yield from _benches(tmp_path, database_url)


@pytest.fixture
def serve(tmp_path):
    """Starts a Modbus server of a kind."""
    servers = []

    def start(kind="tcp"):
        servers.append(modbus.start(kind, tmp_path / f"tty{len(servers) + 1}"))
        return servers[-1]

    yield start
    for server in servers:
        server.stop()


@pytest.fixture
def background(tmp_path):
    started = []

    def start(*args, folder=tmp_path, **options):
        started.append(Background(folder, *args, **options))
        return started[-1]

    yield start
    for each in started:
        each.kill()


@pytest.fixture(scope="session")
def field_data():
    if not os.environ.get("PUMPMON_FIELD_DATA"):
        pytest.skip("set PUMPMON_FIELD_DATA to the folder of real measurements")
    return Path(os.environ["PUMPMON_FIELD_DATA"])


@pytest.fixture
def client():
    """Serves a Bench on a real socket."""
    running = []

    def start(bench):
        server = WebServer(Site(lambda: bench.config, bench.database), ("127.0.0.1", 0))
        server.start()
        running.append((server, httpx.Client(base_url=server.address, trust_env=False, timeout=PATIENCE_S)))
        return running[-1][1]

    yield start
    for server, each in running:
        each.close()
        server.stop()


@pytest.fixture
def rig(tmp_path, serve):
    made = []

    def make(folder="site", **options):
        made.append(Rig(tmp_path / folder, serve(), **options))
        return made[-1]

    yield make
    for each in made:
        each.close()
