"""A large site's overview never waits for its slow figures, and never says that there are none."""

import threading

from pumpmon.outputs.web import slow_figures
from pumpmon.store.pumps import revise
from pumpmon.times import HOUR_MS, interval_start, now_ms
from tests.support.process import until
from tests.support.station import ON, PLAIN, steady

WORKING = "being worked out"
KWH = "1,050"  # 21 pumps draw 50 kW for an hour.


def large_site(bench):
    made = bench({f"p{at}": PLAIN for at in range(21)}, spacing_s=60)
    for name in made.pumps:
        made.feed(steady(ON, 0, 3601, 60), name, interval_start(now_ms()) - 2 * HOUR_MS)
    return made


def test_the_page_comes_before_its_figures_and_again_after_the_past_has_changed(bench, client, monkeypatch):
    may_work, worked_out = threading.Event(), slow_figures._worked_out
    monkeypatch.setattr(slow_figures, "_worked_out", lambda *given: may_work.wait() and worked_out(*given))
    made = large_site(bench)
    web = client(made)
    for _ in range(2):
        page = web.get("/").text
        assert (WORKING in page, "p20" in page) == (True, True)
        assert not any(claim in page for claim in (KWH, "nothing to do", "No pump is measurably"))
        may_work.set()
        until(lambda: KWH in web.get("/").text)
        may_work.clear()
        with made.database.writing() as tx:
            revise(tx, made.pumps["p0"])
    may_work.set()


def test_a_failure_of_the_thread_leaves_the_figures_to_the_page(bench, client, monkeypatch, caplog):
    worked_out = slow_figures._worked_out

    def failing(*given):
        assert threading.current_thread().name != "figures"
        return worked_out(*given)

    monkeypatch.setattr(slow_figures, "_worked_out", failing)
    web = client(large_site(bench))
    until(lambda: KWH in web.get("/").text)
    assert "working out the overview failed" in caplog.text
