from contextlib import closing

import pytest

from tests.support.pgbouncer import PROGRAM, PgBouncer


@pytest.fixture(scope="session")
def pgbouncer(postgres):
    if not PROGRAM:
        pytest.skip("install pgbouncer to test through a pooler")
    with closing(PgBouncer(postgres)) as pooler:
        yield pooler


@pytest.fixture(params=["sqlite", "postgres", "pgbouncer"])
def database_kind(request):
    return request.param
