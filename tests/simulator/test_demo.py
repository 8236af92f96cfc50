from pytest import approx

from tests.support.process import rows, run


def test_the_demo_makes_90_labelled_days_and_polls_on(tmp_path):
    done = run(tmp_path, "demo", "--dir", "demo", "--for", "1s")
    assert "SIMULATED" in done.stderr
    assert "Now (simulated)" in done.stdout
    days = rows(tmp_path / "demo", "history", "--station", "north (simulated)")
    assert len(days) in (90, 91, 92)
    assert days[1]["efficiency_pct"] == approx(68, abs=1.5)  # the model's healthy peak
    assert days[-2]["efficiency_pct"] < 63
    assert all(device["polls"] for device in rows(tmp_path / "demo", "status", "--devices"))
    assert "not empty" in run(tmp_path, "demo", "--dir", "demo", status=2).stderr
