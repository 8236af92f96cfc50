"""A sample that cannot be stored holds up no other, and nothing that is stored spoils an output."""

import json
import math
import os
import random
import shutil
import sqlite3
import struct
import subprocess
from contextlib import closing

import pytest
from pytest import approx

from pumpmon.store import rejects
from pumpmon.store.database import Rejected
from pumpmon.store.spool import Spool
from tests.support.importing import samples_of
from tests.support.process import COMMAND, rows, run
from tests.support.station import ON, PLAIN, steady


def test_no_reading_however_garbled_is_refused_or_gives_a_figure_that_is_no_number(bench_on_both):
    made, chance = bench_on_both(PLAIN + 'energy = "d.kwh"\nvolume = "d.gallons"'), random.Random(1)
    garbled = [5e-315, -5e-324, 1e-300, 1e-40, 1e308, math.inf, math.nan, *struct.unpack("40d", chance.randbytes(320))]
    sound = ON | {"kwh": 1.0, "gallons": 1.0}
    made.feed([(10 * at, sound | {chance.choice(list(sound)): chance.choice(garbled)}) for at in range(600)])
    assert len(samples_of(made)) == 600
    for command in (["export"], ["history", "--by", "hour"]):
        json.loads(run(made.folder, *command, "--format", "json").stdout, parse_constant=pytest.fail)


def test_what_an_earlier_release_stored_is_exported_as_null(bench):
    made = bench(PLAIN)
    made.appender.add([sample._replace(flow_gpm=5e-315) for sample in made.measure(steady(ON, 0, 30))])
    assert {row["kwh_per_kgal"] for row in rows(made.folder, "export")} == {None}
    assert "inf" not in run(made.folder, "export", "--format", "csv").stdout.lower()


def test_a_refused_sample_is_kept_and_the_rest_go_on(bench_on_both, monkeypatch):
    made = bench_on_both(PLAIN)
    samples, kept = made.measure(steady(ON, 0, 3601)), rejects.Rejects(made.config.spool_path)
    samples[100] = samples[100]._replace(status=None)
    samples[200] = samples[200]._replace(reason="\ud800")
    assert len(kept.store_the_rest(made.appender.add, samples)) == len(samples_of(made)) == 359
    assert (kept.count, made.total()["kwh"]) == (2, approx(50 * (1 - 2 * 20 / 3600)))  # each leaves a gap
    again = []
    kept.path.write_bytes(kept.path.read_bytes() + b'{"reason": "cut sh')
    rejects.Rejects(made.config.spool_path).offer_again(again.extend)
    assert [sample.time_ms for sample in again] == [samples[100].time_ms, samples[200].time_ms]
    monkeypatch.setattr(rejects, "LIMIT", 2)
    with pytest.raises(Rejected):
        kept.store_the_rest(made.appender.add, [samples[100]])


def test_a_batch_of_the_spool_that_cannot_be_read_is_passed_over(bench):
    made = bench(PLAIN)
    samples = made.measure(steady(ON, 0, 30))
    with closing(Spool(made.config.spool_path)) as spool:
        for sample in samples:
            spool.append([sample], {})
    with closing(Spool(made.config.spool_path)) as spool:
        with closing(sqlite3.connect(spool.path, isolation_level=None)) as file:
            file.execute("UPDATE batches SET samples = '[[\"p\", 17' WHERE id = 2")
        last_batch_id, read = spool.oldest(10)
        spool.delivered(last_batch_id, len(read))
        assert (read, spool.size) == (samples[::2], 0)
    assert (made.folder / "pumpmon.spool.damaged-batch-2").read_text() == '[["p", 17'


def test_a_user_who_may_only_read_gets_history_and_is_told_why_not_more(bench):
    made = bench(PLAIN)
    made.feed(steady(ON, 0, 3601))
    made.database.close()
    if os.geteuid() == 0 and not shutil.which("setpriv"):
        pytest.skip("root needs setpriv to be held to a file's permissions")
    held_to_them = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] * (os.geteuid() == 0)
    (made.folder / "pumpmon.db").chmod(0o444)
    made.folder.chmod(0o555)
    read, write = (
        subprocess.run([*held_to_them, *COMMAND, *command.split()], cwd=made.folder, capture_output=True, text=True)
        for command in ("history --by total --format json", "alerts silence --for 1h")
    )
    made.folder.chmod(0o755)
    assert json.loads(read.stdout)[0]["kwh"] == approx(50)
    assert (write.returncode, "This user may not write to it" in write.stderr) == (1, True)
