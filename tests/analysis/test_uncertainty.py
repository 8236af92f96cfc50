"""A well pump at 62 %: 60 psi on a 200 psi span at 0.25 %, 100 ft by air line, and 1.118 % for the power."""

import json

import pytest
from pytest import approx

from tests.support.process import rows, run
from tests.support.station import steady

KW = 1000 * 238.6 / 3960 * 0.746 / 0.62
TYPED = ("--flow", "1000 gpm", "--discharge-pressure", "60 psi", "--lift", "100 ft", "--power", f"{KW} kW")
ACCURACY = {"discharge_pressure": "0.25 % of 200 psi", "lift": "±2.31 ft", "power": "1.118 %"}


@pytest.mark.parametrize(("meter", "share", "largest"), [("2 %", 2.534, "flow"), ("0.5 %", 1.634, "power")])
def test_typed_figures(tmp_path, meter, share, largest):
    options = [word for key, value in (ACCURACY | {"flow": meter}).items() for word in ("--accuracy", f"{key}={value}")]
    (row,) = rows(tmp_path, "calc", "plant", *TYPED, *options)
    assert (row["efficiency_uncertainty_pct"], row["uncertainty_from"]) == (approx(0.62 * share, abs=0.002), largest)
    working = run(tmp_path, "calc", "plant", *TYPED, *options).stdout
    assert f"± {0.62 * share:.1f} points" in working
    assert "assumed" not in working
    assert "assumed: flow ± 2 %" in run(tmp_path, "calc", "plant", *TYPED).stdout


def test_samples_history_the_page_and_the_report_agree(bench, client):
    accuracy = json.dumps(ACCURACY | {"flow": "20 gpm"}, separators=(",", "="), ensure_ascii=False)
    made = bench(
        f'flow = "d.flow"\ndischarge_pressure = "d.psi"\nlift = "100 ft"\npower = "d.kw"\naccuracy = {accuracy}'
    )
    made.feed(steady({"flow": 1000, "psi": 60, "kw": KW}, 0, 1800))
    found = [rows(made.folder, *command)[-1] for command in (["status"], ["export"], ["history"])]
    assert [row["efficiency_uncertainty_pct"] for row in found] == approx([0.62 * 2.534] * 3, abs=0.002)
    for path in ("/pumps/p", "/report"):
        page = client(made).get(path).text
        assert "± 1.6" in page
        assert "most from the flow (± 20 gpm)" in page


def test_a_boosters_head_is_the_small_difference_of_two_gauges(bench):
    keys = 'flow = "d.flow"\nsuction_pressure = "d.suction"\ndischarge_pressure = "d.psi"\npower = "d.kw"\n'
    made = bench(
        keys + 'accuracy = { flow = "0 %", power = "0 %", suction_pressure = "1 %", discharge_pressure = "1 %" }'
    )
    made.feed(steady({"flow": 1000, "suction": 60, "psi": 80, "kw": 12}, 0, 600))
    row = made.total()  # 0.6 and 0.8 psi make 1 psi, of 20
    assert row["efficiency_uncertainty_pct"] == approx(row["efficiency_pct"] / 20)


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ('flow = "2 psi"', "accuracy.flow"),
        ("flow = 2", "from 0 to 50 %"),
        ('lift = "-1 ft"', "from 0 to 50 %"),
        ('flwo = "2 %"', 'did you mean "flow"'),
        ('energy = "1 % of 100 kWh"', "a share of the reading"),
    ],
)
def test_mistakes_are_named(tmp_path, written, words):
    keys = 'flow = "900 gpm"\nhead = "200 ft"\npower = "50 kW"'
    (tmp_path / "pumpmon.toml").write_text(f"[pumps.p]\n{keys}\naccuracy.{written}")
    assert words in run(tmp_path, "check", status=2).stderr
