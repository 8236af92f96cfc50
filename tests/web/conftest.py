import httpx
import pytest

from pumpmon.web.app import WebServer
from pumpmon.web.site import Site


@pytest.fixture
def client():
    """Serves a Bench on a real socket."""
    running = []

    def start(bench):
        server = WebServer(Site(lambda: bench.config, bench.database), ("127.0.0.1", 0))
        server.start()
        running.append((server, httpx.Client(base_url=server.address, trust_env=False, timeout=30)))
        return running[-1][1]

    yield start
    for server, each in running:
        each.close()
        server.stop()
