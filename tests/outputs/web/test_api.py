import re
import shutil
import subprocess
from contextlib import closing

import httpx
import pytest

from pumpmon.times import now_ms
from tests.support.faults import Rig
from tests.support.process import free_port, rows, run, until
from tests.support.station import ON, PLAIN, steady

PASSWORD = '[web]\npassword = "correct horse"'


def test_the_routes_answer_as_the_commands_do(tmp_path, bench_on_both, client):
    bench = bench_on_both({"a": PLAIN + 'station = "s"', "b": PLAIN})
    for name in "ab":
        bench.feed(steady(ON, 0, 7201), name)
    web = client(bench)
    for route, command, options in (
        ("history", "history", {"station": "s", "by": "hour", "units": "metric"}),
        ("samples", "export", {"pump": "b", "from": "2025-06-02T01:00:00+00:00", "to": "2025-06-02 01:05"}),
    ):
        flags = [word for name, value in options.items() for word in (f"--{name}", value)]
        assert web.get(f"/api/v1/{route}", params=options).json() == rows(tmp_path, command, *flags) != []
        as_csv = web.get(f"/api/v1/{route}", params=options | {"format": "csv"}).text
        assert as_csv.replace("\r", "") == run(tmp_path, command, *flags, "--format", "csv").stdout
    assert [row["efficiency_pct"] for row in web.get("/api/v1/pumps").json()] == [74.6, 74.6]
    assert web.get("/api/v1/alerts").json() == []
    described = web.get("/openapi.json").json()["paths"]
    assert {"from", "to", "by", "units", "format"} < {
        each["name"] for each in described["/api/v1/history"]["get"]["parameters"]
    }


def test_a_wrong_request_gets_a_4xx_that_says_why(bench, client):
    made = bench(PLAIN)
    made.feed([(0, ON), (10, ON), (450 * 86400, ON), (450 * 86400 + 10, ON)])
    web = client(made)
    for query, status, words in (
        ("by=15min", 400, "limit of 40,000 rows"),
        ("pump=q", 404, 'no pump "q"'),
        ("pmup=p", 400, 'did you mean "pump"'),
        ("by=fortnight", 400, "by:"),
        ("from=soon", 400, "is not a time"),
    ):
        reply = web.get(f"/api/v1/history?{query}")
        assert (reply.status_code, words in reply.json()["detail"]) == (status, True)
    assert web.post("/api/v1/alerts/99999999999/ack").status_code == 404
    assert "is not a time" in web.get("/pumps/p?from=soon").text


def test_metrics_pass_promtool_and_leave_stale_figures_out(bench, client):
    made = bench({"fresh": PLAIN, "old": PLAIN})
    made.feed(steady(ON, 0, 20), "fresh", now_ms())
    made.feed(steady(ON, 0, 20), "old")
    text = client(made).get("/metrics").text
    assert re.findall(r"^pumpmon_efficiency_pct(.*)", text, re.M) == ['{pump="fresh",station=""} 74.6']
    assert 'pumpmon_stale{pump="old",station=""} 1.0' in text
    if not shutil.which("promtool"):
        pytest.skip("install prometheus for promtool")
    done = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_healthz_fails_when_storing_or_polling_stops(tmp_path, serve):
    port = free_port()

    def health():
        return httpx.get(f"http://127.0.0.1:{port}/healthz", trust_env=False)

    with closing(
        Rig(tmp_path, serve(), f"sqlite:///{tmp_path}/later/p.db", f'[web]\nlisten = "127.0.0.1:{port}"')
    ) as rig:
        daemon = rig.start()
        assert (health().status_code, health().json()) == (503, {"status": "storing has stopped"})
        (tmp_path / "later").mkdir()
        until(lambda: health().status_code == 200)
        rig.server.stop()
        until(lambda: health().json() == {"status": "no device is answering"})
        daemon.stop()


def test_serve_at_the_centre_needs_only_the_database(tmp_path, bench, background):
    bench(PLAIN).feed(steady(ON, 0, 60))
    (tmp_path / "pumpmon.toml").write_text('database = "sqlite:///pumpmon.db"')
    server = background("serve", "--listen", "127.0.0.1:0").wait_for("Ctrl-C")
    page = httpx.get(re.search(r"http://\S+", server.log)[0] + "pumps/p", trust_env=False).text
    assert "990.0 gpm × 200.0 ft ÷ 3960" in page
    assert "Stale" in page
    server.stop()


def test_another_address_needs_a_password(tmp_path):
    (tmp_path / "pumpmon.toml").write_text('[web]\nlisten = "0.0.0.0:8750"')
    assert "set a password" in run(tmp_path, "serve", "--for", "0s", status=2).stderr
    (tmp_path / "pumpmon.toml").write_text("")
    assert "set web.password" in run(tmp_path, "serve", "--listen", "0.0.0.0:0", "--for", "0s", status=2).stderr


def test_the_password_guards_every_route_but_healthz(bench, client):
    web = client(bench(PLAIN, top=PASSWORD))
    for path in ("/", "/pumps/p", "/alerts", "/api/v1/pumps", "/metrics", "/openapi.json", "/static/base.css"):
        assert web.get(path).status_code == 401
        reply = web.get(path, auth=("anyone", "correct horse"))
        assert (reply.status_code, "correct horse" in reply.text) == (200, False)
    assert (
        web.get("/metrics", headers={"authorization": "Bearer correct horse", "host": "pumps.example"}).status_code
        == 200
    )
    assert web.get("/healthz").status_code == 200


def test_wrong_guesses_are_slowed(bench, client):
    web = client(bench(PLAIN, top=PASSWORD))
    statuses = [web.get("/", auth=("", f"guess {number}")).status_code for number in range(8)]
    assert (statuses[:5], 429 in statuses[5:]) == ([401] * 5, True)
    until(lambda: web.get("/", auth=("", "correct horse")).status_code == 200)


def test_cross_site_posts_and_foreign_hosts_are_refused(bench, client):
    web = client(bench(PLAIN))
    for headers, status in (
        ({"origin": "http://other.example"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"origin": str(web.base_url).rstrip("/")}, 404),
    ):
        assert web.post("/api/v1/alerts/1/ack", headers=headers).status_code == status
    for host, status in (
        ("other.example", 403),
        ("127.0.0.1.other.example", 403),
        ("localhost:1", 200),
        ("[::1]:1", 200),
    ):
        assert web.get("/", headers={"host": host}).status_code == status


def test_an_empty_database_says_what_to_do(bench, client):
    web = client(bench(PLAIN))
    assert "Nothing is stored yet" in web.get("/").text
    assert "No samples" in web.get("/pumps/p").text
