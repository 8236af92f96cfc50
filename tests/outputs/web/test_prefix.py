"""Requests under `web.path`. `test_browser.py` has the pages behind a real proxy."""

import pytest

from pumpmon.errors import InputError
from tests.support.station import PLAIN, write_config


@pytest.mark.parametrize("path", ["/pumps", "/api", "/plant/north"])
def test_a_route_answers_alike_with_and_without_the_prefix_and_stays_guarded(bench, client, path):
    web = client(bench(PLAIN, top=f'[web]\npath = "{path}/"\npassword = "hunter22"'))
    password = {"authorization": "Bearer hunter22"}
    for start in ("", path):
        assert web.get(f"{start}/healthz").json() == {"status": "ok"}
        for route in ("/", "/pumps/p", "/api/v1/pumps", "/static/base.css", "/metrics"):
            assert web.get(start + route).status_code == 401
            assert web.get(start + route, headers=password).status_code == 200
        assert "no pump" in web.get(f"{start}/api/v1/pumps?pump=q", headers=password).json()["detail"]
        assert f'href="{path}/"' in web.get(f"{start}/pumps/q", headers=password).text
        assert web.get(f"{start}/help/", headers=password).headers["location"].endswith(f"{path}/help")
        assert web.get(f"{start}/openapi.json", headers=password).json()["servers"] == [{"url": path}]
    assert web.get(path, headers=password).status_code == 200
    assert web.get(f"{path}/pumps/healthz").status_code == 401


@pytest.mark.parametrize("path", ["https://example/pumps", "/a/../b", "/a?b", "/a b", '/"><b>'])
def test_what_is_not_a_path_is_refused(tmp_path, path):
    with pytest.raises(InputError, match=r"web\.path: must be a path"):
        write_config(tmp_path, f"[web]\npath = '{path}'")
