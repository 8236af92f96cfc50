"""A purge that falls between the transactions of a recompute or an import."""

import pytest
from pytest import approx

from pumpmon.backfill import recompute as recomputing
from pumpmon.store import revisions
from pumpmon.store.upkeep import purge_some
from pumpmon.times import END_OF_TIME, HOUR_MS
from tests.support.importing import load_into, samples_of
from tests.support.station import ON, PLAIN, T0, as_csv, steady, write_config

END_S = 6 * 3600 + 1
CUTOFF_MS = T0 + 4 * HOUR_MS


@pytest.fixture
def made(bench_on_both, monkeypatch):
    """Six hours at 50 kW. The first four are purged after the first batch, which is an hour's."""
    bench = bench_on_both(PLAIN, spacing_s=60)
    bench.feed(steady(ON, 0, END_S, 60))
    apply = revisions.Revisions.apply

    def apply_and_purge(self, is_last=False):
        apply(self, is_last)
        while purge_some(bench.database, bench.pumps["p"], CUTOFF_MS):
            pass

    monkeypatch.setattr(revisions.Revisions, "apply", apply_and_purge)
    monkeypatch.setattr(revisions, "BATCH", 60)
    monkeypatch.setattr(recomputing, "BATCH", 60)
    return bench


def test_a_recompute_keeps_the_energy_of_purged_time(made, monkeypatch):
    monkeypatch.setattr("pumpmon.backfill.merge._PAGE", 100)
    config = write_config(made.folder, made.config.path.read_text() + "specific_gravity = 1.1\n")
    recomputing.recompute(config, made.database, made.pumps["p"], 0, END_OF_TIME, False, lambda _: None)
    hours = made.history("hour")[:6]
    assert [row["kwh"] for row in hours] == approx([50] * 6)
    assert [hours[at]["efficiency_pct"] for at in (2, 5)] == approx([74.6, 74.6 * 1.1], rel=1e-3)
    assert samples_of(made)[0].time_ms == CUTOFF_MS - 60_000


def test_an_import_puts_no_purged_sample_back(made):
    load_into(made, as_csv(steady(ON | {"kw": 60}, 0, END_S, 60)), replace=True)
    assert [row["kwh"] for row in made.history("hour")][1:6] == approx([50, 50, 50, 60, 60])
    assert samples_of(made)[0].time_ms == CUTOFF_MS - 60_000
