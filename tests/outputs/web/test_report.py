import re

from pumpmon.alerts.judging import rejudge
from tests.support.process import run
from tests.support.pump import STEP_S, from_day, pump_rows
from tests.support.station import PLAIN


def test_a_month_in_which_a_pump_has_drag(tmp_path, bench, client):
    name = "<i>well</i>"
    made = bench(
        {name: PLAIN + "motor_efficiency = 0.9"},
        top='timezone = "UTC"\n[tariff]\nprice_per_kwh = 0.1',
        spacing_s=STEP_S,
    )
    made.feed(pump_rows(61, from_day(30, kw=1.4), noise=0), name, start=1_748_736_000_000)  # June and July 2025
    rejudge(made.database, made.config, made.pumps[name], 0)
    run(
        tmp_path,
        "report",
        "--pump",
        name,
        "--from",
        "2025-07-01",
        "--to",
        "2025-08-01",
        "--repair-cost",
        14000,
        "-o",
        "r.html",
    )
    page = (tmp_path / "r.html").read_text()
    assert not re.search(r"<script|<i>well|https?://|src=", page)
    text = " ".join(re.sub(r"<style.*?</style>|<[^>]+>", " ", page, flags=re.S).split())
    assert "From 2025-06-01" in text
    assert "Wire-to-water efficiency 50.0 ± 1.2 % 70.0 ± 1.7 % -20.0 points" in text
    assert "75.7 % Low: worth checking" in text  # 50 % over 66 %
    # 37.6 kW into the water for 4,380 hours, at 50 % in place of 70, is 94,200 kWh.
    assert re.search(r"Its own baseline 50.0 to 70.0 % 94,[0-4]00 \$9,4[0-4]0 1.5 years", text)
    assert re.search(r"Motor [\d.]+ hp · 10.0 % Pump [\d.]+ hp · 40.0 % Water", text)
    assert "known for 100.0 % of the period" in text

    web = client(made)
    link = re.search(r'href="(/report[^"]*)"', web.get("/pumps/%3Ci%3Ewell%3C%2Fi%3E").text)[1]
    assert "Rating against the Nebraska criterion" in web.get(link.replace("&amp;", "&")).text
    assert "nothing to report" in run(tmp_path, "report", "--from", "2026-01-01", status=2).stderr
