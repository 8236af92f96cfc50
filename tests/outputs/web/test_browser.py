"""The pages in headless Chromium."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from pumpmon.alerts.watch import record
from pumpmon.analysis.findings import NO_FLOW, Change, Finding
from pumpmon.times import now_ms
from tests.support.nginx import nginx
from tests.support.plant import CONSTANT, from_the_onset, judged
from tests.support.process import Background
from tests.support.station import ON, PLAIN, steady

POINTS = "charts => charts.map(chart => (chart.data ?? []).flatMap(trace => trace.y).filter(y => y !== null).length)"
LINKS = "[...document.querySelectorAll('a[href], link, [src], form')].map(each => each.href ?? each.src ?? each.action)"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server"]

expect.set_options(timeout=30_000)


@pytest.fixture
def visit():
    """Opens pages, and afterwards fails on any console error or request to another origin."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("install Chromium to test the pages")
    errors, foreign = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)

        def open_page(address, width=1280):
            page = browser.new_page(viewport={"width": width, "height": 900})
            page.on("console", lambda message: message.type == "error" and errors.append(message.text))
            page.on("pageerror", lambda error: errors.append(str(error)))
            page.on("dialog", lambda dialog: (errors.append("a dialog opened"), dialog.dismiss()))
            page.on("request", lambda request: request.url.startswith(address) or foreign.append(request.url))
            page.goto(address)
            return page

        open_page.errors = errors
        yield open_page
        browser.close()
    assert (errors, foreign) == ([], [])


def drawn(page):
    """How many values each chart holds."""
    page.wait_for_load_state()
    return page.eval_on_selector_all("[data-chart]", POINTS)


def test_a_morning_with_the_demo(tmp_path, visit):
    demo = Background(tmp_path, "demo", "--port", 0)
    try:
        address = re.search(r"http://\S+", demo.wait_for("Ctrl-C").log)[0]
        page = visit(address)
        expect(page.get_by_text("Simulated data")).to_be_visible()
        expect(page.locator("svg.trend")).to_have_count(6)
        expect(page.locator(".share").first).to_contain_text(re.compile(r"well-1\s*\$[\d,]+"))

        expect(page.locator("main h2").first).to_have_text("What to do first")
        expect(page.locator(".advice > li")).to_have_count(5)

        expect(page.locator(".who > a:first-child").first).to_have_text("well-1")
        page.get_by_role("link", name="Name", exact=True).click()
        expect(page.locator(".who > a:first-child").first).to_have_text("lift-1")  # of the station elm
        page.get_by_label("Find a pump or station").fill("NORTH")
        page.get_by_role("button", name="Find").click()
        expect(page.locator(".who")).to_have_count(1)

        page.locator(".who").get_by_text("well-1").click()
        month = drawn(page)
        assert len(month) == 8
        expect(page.locator("#why .step")).to_have_count(7)
        expect(page.get_by_text("Typical accuracies are assumed").first).to_be_visible()
        assert min(month) > 20
        page.get_by_role("link", name="7 days", exact=True).click()
        assert drawn(page)[1] in (7, 8)
        page.get_by_role("link", name="Hour", exact=True).click()
        assert drawn(page)[1] > 40
        page.get_by_role("link", name="Metric").click()
        expect(page.locator("[data-chart=plane] .xtitle")).to_have_text("Flow (m³/h)")
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV by hour").click()
        assert "kwh_per_m3" in download.value.path().read_text()

        chart = page.locator("[data-chart=efficiency]")
        chart.scroll_into_view_if_needed()
        box = chart.bounding_box()
        page.mouse.move(box["x"] + 300, box["y"] + 120)
        page.mouse.down()
        page.mouse.move(box["x"] + 600, box["y"] + 120, steps=5)
        with page.expect_navigation(url=re.compile("to=")):
            page.mouse.up()
        assert min(drawn(page)) >= 1

        page.goto(address)
        page.get_by_role("link", name="hill (simulated)").click()
        assert min(drawn(page)) >= 10
        page.get_by_role("link", name="Alerts", exact=True).click()
        page.get_by_role("button", name="Acknowledge").first.click()
        expect(page.get_by_text("acknowledged 20")).to_be_visible()
        page.get_by_role("button", name="Silence 1 day").first.click()
        expect(page.get_by_text("silenced until")).to_be_visible()

        page.get_by_role("link", name="API").click()
        expect(page.get_by_text("/api/v1/advise")).to_be_visible()

        phone = visit(address, width=375)
        for path in ("", "pumps/well-1", "stations/river (simulated)", "alerts", "help"):
            phone.goto(address + path)
            assert phone.evaluate("document.documentElement.scrollWidth") <= 375
        assert visit.errors == []
        demo.stop()
        phone.evaluate("refresh()")
        expect(phone.get_by_text("pumpmon is not answering")).to_be_visible()
        page.close()
        phone.close()
        visit.errors.clear()
    finally:
        demo.kill()


def test_a_name_stays_text_and_a_gap_stays_a_gap(bench, client, visit):
    name = "<script>alert(1)</script><b>/&"
    made = bench({name: PLAIN + f'station = "{name}"', "other": PLAIN + f'station = "{name}"'})
    for pump in made.pumps:
        made.feed(steady(ON, 0, 600) + steady(ON, 3600, 4200), pump)
    page = visit(str(client(made).base_url))
    page.locator("h2").get_by_text(name).click()
    expect(page.locator("h1")).to_have_text(name)
    expect(page.locator(".legendtext").first).to_have_text(name)
    page.locator("th a").get_by_text(name).click()
    expect(page.locator("h1")).to_contain_text(name)
    expect(page.locator("[data-chart=flow] .js-line")).to_have_count(2)


def test_at_the_well_a_sounding_takes_the_check_away(bench, background, visit):
    made, _, _ = judged(bench, from_the_onset(lower_ft=25), CONSTANT)
    address = re.search(r"http://\S+", background("serve", "--listen", "127.0.0.1:0").wait_for("dashboard").log)[0]
    phone = visit(address, width=375)
    phone.get_by_role("link", name="Check p before any repair").click()
    phone.get_by_role("link", name="Enter a sounding").click()
    assert phone.evaluate("document.documentElement.scrollWidth") <= 375
    form = phone.locator("form", has_text="Save the sounding")
    form.get_by_label("When").fill("2025-06-15T17:00")

    form.get_by_label("Lift while pumping, in ft").fill("400")
    form.get_by_role("button").click()
    expect(form.get_by_role("alert")).to_contain_text("400.0 ft would make the efficiency")
    assert "400 (Bad Request)" in visit.errors.pop()

    # The water at rest is now 115 ft down, and the 890 gpm that it gives draw it 16 ft further.
    form.get_by_label("Lift while pumping, in ft").fill("131")
    form.get_by_role("button").click()
    expect(phone.get_by_role("status")).to_contain_text("Saved. Sounded: lift 131.0 ft.")
    expect(phone.locator(".advice")).to_have_count(0)
    expect(phone.locator("#measuring")).to_have_count(0)
    phone.get_by_role("link", name="All", exact=True).click()
    expect(phone.locator("[data-chart=efficiency] .annotation-text", has_text="▼")).to_have_count(1)
    assert made.total(start="2025-06-15T17:00")["efficiency_pct"] == pytest.approx(
        made.total(end="2025-06-10")["efficiency_pct"], abs=2
    )


def test_the_buttons_of_a_check_make_it_a_repair_and_a_note_stays_text(bench, client, visit):
    made, _, _ = judged(bench, from_the_onset(lower_ft=25), CONSTANT)
    phone = visit(str(client(made).base_url), width=375)
    phone.get_by_role("link", name="Check p before any repair").click()
    while "Check p" in phone.locator(".advice h3").inner_text():
        with phone.expect_navigation():
            phone.locator(".advice").get_by_role("button", name="Ruled out").first.click()
    expect(phone.locator(".advice h3")).to_contain_text("Have p repaired")

    note = "<img src=x onerror=alert(1)> 5 % & more"
    phone.get_by_text("A note", exact=True).click()
    phone.get_by_label("Note", exact=True).fill(note)
    phone.get_by_role("button", name="Save the note").click()
    expect(phone.locator(".entries li").first).to_contain_text(note)


@pytest.mark.parametrize("strips", [True, False])
def test_behind_a_proxy_under_a_path(tmp_path, bench, client, visit, strips):
    made = bench(PLAIN + 'station = "s"', top='[web]\npath = "/pumps"')
    made.feed(steady(ON, 0, 1800), start=now_ms() - 3_600_000)
    with made.database.writing() as tx:
        record(made.config, made.pumps["p"], tx, Change(NO_FLOW, now_ms(), Finding(now_ms(), "Dry")))
    upstream = str(client(made).base_url).rstrip("/") + ("/" if strips else "")
    with nginx(tmp_path / "nginx", "/pumps", upstream) as address:
        page = visit(address)
        links = set(page.evaluate(LINKS))
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.get_by_text("acknowledged 20")).to_be_visible()

        page.locator(".who").get_by_role("link", name="p", exact=True).click()
        with page.expect_navigation(url=re.compile("/pumps/pumps/p.*from=")):
            page.locator(".toolbar form button").click()
        assert max(drawn(page)) > 0
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV of samples").click()
        assert "flow_gpm" in download.value.path().read_text()
        page.get_by_text("A note", exact=True).click()
        page.get_by_label("Note", exact=True).fill("Greased")
        page.add_init_script("window.confirm = () => true")
        page.get_by_role("button", name="Save the note").click()
        expect(page.get_by_role("status")).to_contain_text("Saved.")
        page.locator(".entries li", has_text="Greased").get_by_role("button", name="Remove").click()
        expect(page.get_by_role("status")).to_contain_text("Removed.")

        page.wait_for_load_state()
        links |= set(page.evaluate(LINKS))
        for path in ("stations/s", "alerts", "help"):
            page.goto(address + path)
            links |= set(page.evaluate(LINKS))
        assert [link for link in links if not link.startswith(address)] == []
        # A route that takes only GET answers 405, which shows that it was reached.
        assert {page.request.head(path).status for path in {link.partition("?")[0] for link in links}} <= {200, 405}
        page.close()
