"""The logbook, on the well of tests/support/plant.py."""

import sqlite3
from contextlib import closing

import httpx
import pytest
from pytest import approx

from pumpmon.alerts.judging import rejudge
from tests.support.plant import CONSTANT, GAUGED, MEASURED, TOP, from_the_onset, judged, plant_rows, readings
from tests.support.process import free_port, rows, run, until
from tests.support.station import ON, PLAIN, steady, write_config

FOUND_IN_A_DROP = "2025-06-15T17:00"


def log(made, *args, **options):
    return run(made.folder, "log", *args, **options)


def lift_at(made, time):
    (sample,) = rows(made.folder, "export", "--from", time, "--to", f"{time}:01")
    return sample["head_ft"] - 2.31 * sample["discharge_psi"]


def test_the_level_lies_on_a_line_between_soundings_in_any_order(bench_on_both):
    made = bench_on_both(CONSTANT, top=TOP, spacing_s=900)
    made.feed(plant_rows(8, lambda day, _: {"lower_ft": 2 * day}))
    unsounded = made.history("day")
    log(made, "add", "--lift", "122 ft", "--at", "2025-06-08T12:00")
    log(made, "add", "--lift", "114 ft", "--at", "2025-06-04T12:00")
    days = ("2025-06-03", "2025-06-04", "2025-06-05", "2025-06-07", "2025-06-09")
    assert [lift_at(made, f"{day}T12:00") for day in days] == approx([110, 114, 116, 120, 122])
    assert made.total()["kwh"] == approx(sum(day["kwh"] for day in unsounded))

    sounded = made.history("day")
    run(made.folder, "recompute")
    assert [day["efficiency_pct"] for day in made.history("day")] == approx([day["efficiency_pct"] for day in sounded])
    for entry in rows(made.folder, "log", "list"):
        log(made, "remove", entry["id"])
    assert [day["efficiency_pct"] for day in made.history("day")] == approx(
        [day["efficiency_pct"] for day in unsounded]
    )


def test_the_band_widens_as_a_sounding_ages(bench):
    made = bench(CONSTANT, top=TOP, spacing_s=900)
    made.feed(plant_rows(40, lambda *_: {}))
    with_a_constant = made.history("day")[1]["efficiency_uncertainty_pct"]
    log(made, "add", "--lift", "110 ft", "--at", "2025-06-03T12:00")
    bands = [day["efficiency_uncertainty_pct"] for day in made.history("day")]
    assert bands[1] < bands[20] < bands[39] < with_a_constant


def test_a_sounding_changes_no_other_constant(bench):
    made = bench(CONSTANT, top=TOP, spacing_s=900)
    made.feed(plant_rows(3, lambda *_: {}))
    before = made.total()
    write_config(made.folder, made.config.path.read_text() + "factors = { power = 2 }\n")
    log(made, "add", "--lift", "112 ft", "--at", "2025-06-02T12:00")
    assert made.total()["kwh"] == approx(before["kwh"])
    assert made.total()["head_ft"] > before["head_ft"] + 1


def advised(made):
    return [(row["kind"], row["explanations"]) for row in rows(made.folder, "advise")]


def test_a_sounding_that_finds_the_level_unmoved_rules_it_out(bench):
    made, _, _ = judged(bench, from_the_onset(diameter=0.95, kw=5), CONSTANT)
    assert "assumed_head" in advised(made)[0][1]
    true_ft = readings(11, diameter=0.95)["lift"]
    log(made, "add", "--lift", f"{true_ft} ft", "--at", FOUND_IN_A_DROP)
    ((_, explanations),) = advised(made)
    assert "assumed_head" not in explanations


@pytest.mark.parametrize("days_to_fall", [0.01, 5])
def test_a_sounding_explains_a_fall_whether_it_was_sudden_or_slow(bench, days_to_fall):
    made, _, advice = judged(bench, lambda day, _: {"lower_ft": 25 * min(max(day - 9, 0) / days_to_fall, 1)}, CONSTANT)
    assert "assumed_head" in advice[0]["explanations"]
    log(made, "add", "--lift", f"{readings(11, lower_ft=25)['lift']} ft", "--at", FOUND_IN_A_DROP)
    assert advised(made) == []


def test_a_slip_in_a_sounding_is_remarked_on_and_blames_no_pump(bench):
    made, _, _ = judged(bench, lambda *_: {}, CONSTANT, days=20)
    log(made, "add", "--lift", "110 ft", "--at", "2025-06-12T12:00")
    assert "is a slip" in log(made, "add", "--lift", "11 ft", "--at", "2025-06-19T12:00").stderr
    ((kind, explanations),) = advised(made)
    assert (kind, "assumed_head" in explanations) == ("check", True)


def test_answers_settle_a_check_and_removing_them_brings_it_back(bench):
    made, _, _ = judged(bench, from_the_onset(leak=0.12), CONSTANT)
    (first,) = advised(made)
    outside = [name for name in first[1] if name not in ("impeller", "leakage", "drag")]
    assert first[0] == "check"
    for name in outside:
        log(made, "add", "--ruled-out", name, "--at", FOUND_IN_A_DROP)
    ((kind, explanations),) = advised(made)
    assert (kind, "leakage" in explanations, set(explanations).isdisjoint(outside)) == ("repair", True, True)
    log(made, "add", "--found", outside[0], "--at", "2025-06-15T17:30")
    assert advised(made) == []
    for entry in rows(made.folder, "log", "list"):
        log(made, "remove", entry["id"])
    assert advised(made) == [first]


def test_the_overview_claims_no_waste_once_the_meter_is_found_to_be_wrong(bench, client):
    made, _, _ = judged(bench, from_the_onset(flow_reads=0.88))
    web = client(made)
    assert "Each figure holds" in web.get("/").text  # This follows the list of waste.
    log(made, "add", "--found", "flow_meter", "--at", FOUND_IN_A_DROP)
    page = web.get("/").text
    assert "p: This was found: a flow reading that is too low." in page
    assert ("Each figure holds" in page, "nothing to do" in page) == (False, False)


@pytest.mark.parametrize(
    ("constant", "sounding", "line"),
    [
        ('lift = "110 ft"', ["--lift", "125 ft"], "125.0 ft"),
        ('water_level = "400 ft"\ndischarge_elevation = "510 ft"', ["--water-level", "385 ft"], "125.0 ft"),
        ('suction_pressure = "-10 psi"', ["--suction-pressure", "-11 psi"], "25.4 ft"),
    ],
)
def test_the_pumps_page_works_the_head_out_from_the_sounding(bench, client, constant, sounding, line):
    made = bench(GAUGED + constant, top=TOP, spacing_s=900)
    made.feed(plant_rows(1, lambda *_: {})[:48])
    web = client(made)
    assert line not in web.get("/pumps/p?live=1").text
    log(made, "add", *sounding, "--at", "2025-06-02T09:00")
    assert line in web.get("/pumps/p?live=1").text


def test_an_answer_does_not_hold_for_a_later_drop(bench):
    made = bench(MEASURED, top=TOP, spacing_s=900)
    made.feed(plant_rows(30, lambda day, _: {"tee": 0.12} if 9 <= day < 14 or day >= 24 else {}))
    rejudge(made.database, made.config, made.pumps["p"], 0)
    log(made, "add", "--ruled-out", "bypass", "--at", FOUND_IN_A_DROP)
    assert "bypass" in advised(made)[0][1]


def test_a_repair_ends_the_advice_and_has_the_baseline_learned_again(bench):
    made, _, (advice,) = judged(bench, from_the_onset(leak=0.12))
    log(made, "add", "--repair", "--cost", 9000, "--at", "2025-06-15T19:00")
    assert (advised(made), rows(made.folder, "baseline", "show")[0]["state"]) == ([], "learning")
    assert "not yet shown" in rows(made.folder, "savings")[0]["message"]
    log(made, "remove", 1)
    assert advised(made) == [(advice["kind"], advice["explanations"])]


@pytest.mark.parametrize(
    ("args", "error"),
    [
        ([], "there is nothing to log"),
        (["--note", "x", "--at", "2999-01-01"], "is in the future"),
        (["--note", "x", "--at", "soon"], "at: "),
        (["--note", "x" * 2001], "over the limit of 2,000 characters"),
        (["--note", "x", "--pump", "q"], '"q"'),
        (["--note", "x", "--cost", 5], "a cost goes with a repair"),
        (["--repair", "--cost", "nan"], "must be an amount of money"),
        (["--repair", "--lift", "120 ft"], "one at a time"),
        (["--lift", "120"], "lift: "),
        (["--lift", "120 psi"], "lift: "),
        (["--lift", "120 m", "--at", "2025-06-02T12:00"], "would make the efficiency 1"),
        (["--water-level", "90 ft"], "is set up with its lift"),
        (["--found", "flow-metre"], 'did you mean "flow_meter"'),
    ],
)
def test_a_bad_entry_is_refused(bench, args, error):
    made = bench(CONSTANT, top=TOP, spacing_s=900)
    made.feed(plant_rows(1, lambda *_: {}))
    assert error in log(made, "add", *args, status=2).stderr
    assert made.sql("SELECT * FROM logbook") == []


def test_a_level_that_has_a_sensor_cannot_be_sounded(bench):
    made = bench(MEASURED, top=TOP)
    assert "is read from a sensor" in log(made, "add", "--lift", "120 ft", status=2).stderr


def test_text_stays_text_in_every_output(bench_on_both, client):
    made = bench_on_both(PLAIN)
    made.feed(steady(ON, 0, 3600))
    note = "=1+1'); DROP TABLE logbook; <b>é\nnext line"
    web = client(made)
    sent = web.post("/api/v1/log", json={"pump": "p", "note": f"{note}\x00\x1b", "at": "2025-06-02T00:30"})
    assert (sent.status_code, sent.json()["note"], sent.json()["remarks"]) == (201, note, [])
    assert web.get("/api/v1/log").json() == rows(made.folder, "log", "list")
    assert "\"'=1+1" in web.get("/api/v1/log?format=csv").text
    for page in ("/pumps/p", "/report"):
        assert "DROP TABLE logbook; &lt;b&gt;é" in web.get(page).text
    assert web.delete(f"/api/v1/log/{sent.json()['id']}").status_code == 200
    assert web.get("/api/v1/log").json() == []


def test_the_api_refuses_what_is_wrong_or_not_allowed(bench, client):
    web = client(bench(PLAIN, top='[web]\npassword = "a long secret"'))
    assert web.post("/api/v1/log", json={"note": "x"}).status_code == 401
    web.headers["authorization"] = "Bearer a long secret"
    foreign = {"origin": "https://elsewhere.example"}
    assert web.post("/api/v1/log", json={"note": "x"}, headers=foreign).status_code == 403
    assert web.delete("/api/v1/log/1", headers=foreign).status_code == 403
    for body, error in [
        (b"note=x", "a JSON object"),
        (b'{"notes": "x"}', 'did you mean "note"'),
        (b'{"lift": 120}', "lift: "),
        (b'{"note": "%s"}' % (b"x" * 70_000), "over the limit"),
    ]:
        answer = web.post("/api/v1/log", content=body)
        assert (answer.status_code, error in answer.json()["detail"]) == (400, True), answer.text
    assert [web.delete(f"/api/v1/log/{number}").status_code for number in (1, 10**30)] == [404, 404]
    assert web.get("/api/v1/log").json() == []


def test_entries_go_with_a_copy_a_backup_and_a_new_name(bench, postgres):
    made = bench(CONSTANT, top=TOP, spacing_s=900)
    made.feed(plant_rows(2, lambda *_: {}))
    log(made, "add", "--lift", "112 ft", "--note", "Tape 2", "--at", "2025-06-02T12:00")
    (entry,), url = rows(made.folder, "log", "list"), postgres.new_database()
    run(made.folder, "db", "backup", "backup.db")
    with closing(sqlite3.connect(made.folder / "backup.db")) as backup:
        assert backup.execute("SELECT text FROM logbook").fetchall() == [("Tape 2",)]
    run(made.folder, "db", "copy", url)
    text = made.config.path.read_text().replace("sqlite:///pumpmon.db", url)
    write_config(made.folder, text.replace('[pumps."p"]', "[pumps.q]"))
    run(made.folder, "db", "rename", "p", "q")
    log(made, "add", "--note", "The copy goes on counting", "--pump", "q")
    assert rows(made.folder, "log", "list")[1] == entry | {"pump": "q"}
    run(made.folder, "recompute")
    assert lift_at(made, "2025-06-03T12:00") == approx(112)


def test_a_stations_level_is_sounded_at_any_of_its_pumps(bench):
    station = "[stations.s]\n" + GAUGED + 'lift = "110 ft"\n'
    made = bench(
        {"a": 'station = "s"\nrunning = "d.run"', "b": 'station = "s"\nrunning = "d.short"'}, TOP + "\n" + station
    )
    lines = [f"2025-06-02 {minute // 60:02}:{minute % 60:02},1000,47.6,59,1,0" for minute in range(0, 600, 5)]
    (made.folder / "rows.csv").write_text("\n".join(["time,flow,psi,kw,run,short", *lines]))
    run(made.folder, "import", "rows.csv")
    log(made, "add", "--pump", "b", "--lift", "120 ft", "--at", "2025-06-02T05:00")
    (late,) = rows(made.folder, "history", "--pump", "a", "--by", "total", "--from", "2025-06-02T05:00")
    assert late["head_ft"] == approx(47.6 * 2.31 + 120, abs=0.01)
    assert [(row["pump"], row["station"]) for row in rows(made.folder, "log", "list", "--pump", "a")] == [(None, "s")]


def test_a_sounding_at_a_centre_reaches_the_collector_while_it_polls(rig, postgres, background, tmp_path):
    url, port = postgres.new_database(), free_port()
    made = rig(url=url)
    made.config.path.write_text(made.text.replace('head = "200 ft"', 'discharge_pressure = "50 psi"\nlift = "80 ft"'))
    daemon = made.start()
    made.poll_on(20)
    until(lambda: len(rows(made.folder, "export")) > 10)
    (tmp_path / "centre").mkdir()
    write_config(tmp_path / "centre", f'database = "{url}"')
    background("serve", "--listen", f"127.0.0.1:{port}", folder=tmp_path / "centre").wait_for("dashboard")
    sounded = rows(made.folder, "export")[5]["time"]
    sent = httpx.post(f"http://127.0.0.1:{port}/api/v1/log", json={"lift": "90 ft", "at": sounded}, trust_env=False)
    assert sent.status_code == 201, sent.text
    until(lambda: rows(made.folder, "export")[6]["head_ft"] == approx(50 * 2.31 + 90), 60)
    made.poll_on(20)
    daemon.stop()
    lifts = [round(row["head_ft"] - 50 * 2.31) for row in rows(made.folder, "export")]
    assert lifts == [80] * 5 + [90] * (len(lifts) - 5)
    assert (made.account(), made.uncounted_polls()) == (([], []), 0)
