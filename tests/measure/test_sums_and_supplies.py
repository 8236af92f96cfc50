"""Sums of points, unusual supplies, and several no-value codes at once."""

import copy
import json
import math

import pytest
from pytest import approx

from pumpmon.analysis.commissioning.hints import hints
from pumpmon.config.pumps import Pump
from pumpmon.errors import InputError
from pumpmon.measure.memory import fingerprint
from pumpmon.measure.sampler import Sampler
from tests.support.importing import load_into, samples_of
from tests.support.station import write_config

UNITS = {"grid": "kW", "solar": "W", "house": "kW", "a": "kWh", "b": "kWh", "flow": "gpm", "head": "ft"}
UNITS |= {"va": "V", "vb": "V", "vc": "V", "ia": "A", "ib": "A", "ic": "A"}
POINTS = "[devices.e.points]\n" + "".join(f'{k} = {{ column = "{k}", unit = "{v}" }}\n' for k, v in UNITS.items())
POINTS += 'small = { column = "small", unit = "kWh", rollover = 100 }\n'
POINTS += 'used = { column = "used", unit = "kWh", per_row = true }\n'
POINTS += 'other = { column = "other", unit = "Wh", per_row = true }\n'
WATER = 'flow = "e.flow"\nhead = "e.head"\n'
POWER = 'power = ["e.grid", "e.solar", "-e.house"]\n'


def configured(folder, keys, more=""):
    return write_config(folder, f"{POINTS}{more}\n[pumps.p]\n{WATER}{keys}")


def sampler_of(config):
    return Sampler("p", config.pumps["p"], config.points, 60_000)


def measured(config, rows):
    """Measure rows that are a minute apart. A row of None is skipped."""
    sampler = sampler_of(config)
    return [
        sampler.from_readings(60_000 * at, {f"e.{k}": float(v) for k, v in ({"flow": 600, "head": 200} | row).items()})
        for at, row in enumerate(rows, 1)
        if row is not None
    ]


def test_terms_are_added_in_their_own_units(tmp_path):
    sound = {"grid": -5, "solar": 58_000, "house": 3}
    rows = [sound, {"grid": 50, "house": 3}, sound | {"solar": 65535}]
    whole, missing, coded = measured(configured(tmp_path, POWER), rows)
    assert whole.input_kw == approx(50)
    for sample in (missing, coded):
        assert sample.input_kw is None
        assert "e.solar" in sample.reason


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("power = []", "is empty"),
        ('power = ["e.grid", "-2 kW"]', "takes no constant"),
        ('power = ["e.grid", "-e.grid"]', "twice"),
        ('power = ["-e.grid", "-e.house"]', "at least one must be added"),
        ('power = ["e.grid", "-e.hose"]', 'no point "e.hose"'),
        ('power = ["e.grid", "-vfd.power"]', "is of a drive"),
        ('energy = ["e.a", "e.used"]', "every point must have per_row"),
        (f'{POWER}station = "s"\n[pumps.q]\nstation = "s"\npower = "e.grid"', "counted twice"),
    ],
)
def test_a_wrong_list_is_refused(tmp_path, keys, expected):
    drive = '[links.l]\nurl = "tcp://127.0.0.1:5020"\n[devices.vfd]\nlink = "l"\nprofile = "danfoss-fc"'
    with pytest.raises(InputError, match=expected):
        configured(tmp_path, keys, drive)


def test_a_pump_may_be_a_main_meter_less_its_neighbour(tmp_path):
    keys = 'power = ["e.grid", "-e.house"]\nstation = "s"\n[pumps.q]\nstation = "s"\npower = "e.house"'
    assert not configured(tmp_path, keys).warnings


def test_a_sum_is_stored_whole_and_its_signs_are_in_the_fingerprint(tmp_path):
    config = configured(tmp_path, POWER)
    stored = copy.deepcopy(Pump.model_validate(json.loads(json.dumps(config.pump_tables["p"]))))
    other = configured(tmp_path, POWER.replace("-", "")).pumps["p"]
    prints = [fingerprint(pump, config.points) for pump in (config.pumps["p"], stored, other)]
    assert prints[0] == prints[1] != prints[2]


@pytest.mark.parametrize(
    ("terms", "row"),
    [
        ('"e.a", "-e.b"', lambda m: {"a": 900 + 1.1 * m, "b": 0.1 * (m % 5 if m < 5 else m - 5) + 0.01}),
        ('"e.a", "-e.b"', lambda m: {"a": 900 + 1.01 * m, "b": 0.01 * (m % 60)}),
        ('"e.a", "e.b"', lambda m: {"a": 900 + 0.99 * m, "b": 0.01 * (m % 60)}),
        ('"e.a", "-e.small"', lambda m: {"a": 900 + 2 * m, "small": (30 + m) % 100}),
        ('"e.a", "-e.small"', lambda m: None if 20 < m < 130 else {"a": 900 + 2 * m, "small": (30 + m) % 100}),
        ('"e.a", "e.b"', lambda m: {"a": 900 - 0.5 * m, "b": 100 + 1.5 * m}),
        ('"e.a", "-e.b"', lambda m: {"a": 100 + 1.5 * m, "b": 900 + 0.5 * m}),
    ],
)
def test_a_term_that_is_cleared_goes_round_or_runs_back_gives_no_wrong_amount(tmp_path, terms, row):
    """The pump uses 1 kWh a minute throughout."""
    config = configured(tmp_path, f"energy = [{terms}]")
    samples = measured(config, [row(minute) for minute in range(200)])
    again = sampler_of(config)
    for each in (samples, [again.from_stored(sample) for sample in samples]):
        claims = [(sample.counted_kwh, sample.counted_kwh_ms / 60_000) for sample in each if sample.counted_kwh]
        assert [kwh for kwh, _ in claims] == approx([minutes for _, minutes in claims], rel=1e-4)
        assert sum(minutes for _, minutes in claims) >= len(samples) - 8


def test_counters_that_tick_in_turn_while_the_pump_is_stopped_are_sound(tmp_path):
    rows = [{"flow": 0, "a": 900 + m // 20, "b": 100 + (m + 10) // 20} for m in range(300)]
    samples = measured(configured(tmp_path, 'energy = ["e.a", "-e.b"]'), rows)
    assert {sample.inputs.energy_kwh for sample in samples} == {800}


def test_amounts_for_each_row_are_added(bench):
    made = bench(WATER + 'energy = ["e.used", "-e.other"]', top=POINTS)
    rows = "".join(f"2024-05-01T{hour:02}:00:00Z,600,200,52,2000\n" for hour in range(12))
    load_into(made, f"time,flow,head,used,other\n{rows}")
    assert [sample.input_kw for sample in samples_of(made)[:12]] == approx([50] * 12)


def test_every_no_value_code_is_caught(tmp_path):
    (sample,) = measured(configured(tmp_path, 'power = "e.grid"'), [{"flow": 65535, "grid": 65535}])
    assert (sample.flow_gpm, sample.input_kw) == (None, None)
    assert "flow and power" in sample.reason


LEGS = 'volts = ["e.va", "e.vb", "e.vc"]\namps = ["e.ia", "e.ib", "e.ic"]\npower_factor = 0.86\n'
NEUTRAL = 'volts_between = "line-neutral"\n'
METERED = 'power = "e.grid"\n'


def legs(volts, amps, kw=0):
    return dict(zip(("va", "vb", "vc", "ia", "ib", "ic"), (*volts, *amps), strict=True)) | {"grid": kw}


@pytest.mark.parametrize(
    ("keys", "volts", "amps", "line_volts"),
    [
        (NEUTRAL, (120, 208, 120), (140, 140, 140), 240),
        (NEUTRAL + METERED, (120, 208, 120), (140, 140, 140), 240),
        (NEUTRAL, (480, 0, 480), (70, 0, 70), 480),
        (NEUTRAL + METERED, (240, 0, 240), (140, 0, 140), 240),
        (METERED, (480, 0, 480), (70, 0, 70), 480),
        (METERED, (480, 480, 480), (70, 0, 70), 480),
        ("corner_grounded = true", (240, 0, 240), (140, 0, 140), 240),
    ],
)
def test_an_unusual_supply_is_sound(tmp_path, keys, volts, amps, line_volts):
    kw = math.sqrt(3) * line_volts * amps[0] * 0.86 / 1000
    config = configured(tmp_path, LEGS + keys)
    stopped = legs(volts, (0, 0, 0)) | {"flow": 0}
    samples = measured(config, [stopped, *[legs(volts, amps, kw)] * 3, stopped])
    assert all((sample.inputs.volts_unbalance_pct or 0) < 0.1 for sample in samples)
    running = samples[3]
    assert (running.status, running.input_kw) == ("running", approx(kw, rel=1e-3))
    assert hints(config.pumps["p"], running, {}) == []
    assert sampler_of(config).from_stored(running).input_kw == running.input_kw


@pytest.mark.parametrize(
    ("keys", "rows"),
    [
        (NEUTRAL, [legs((277, 0, 277), (70, 70, 70))]),
        (NEUTRAL, [legs((240, 0, 240), (70, 70, 70))]),
        (NEUTRAL, [legs((120, 0, 120), (140, 140, 140))]),
        ("", [legs((480, 277, 277), (70, 70, 70))]),
        ("", [legs((480, 480, 480), (70, 0, 70))]),
        (METERED, [legs((480, 480, 480), (70, 0, 70), kw=33.4)]),
        (NEUTRAL, [legs((480, 0, 480), (70, 70, 70)), legs((480, 0, 480), (120, 0, 120))]),
    ],
)
def test_a_lost_leg_is_found(tmp_path, keys, rows):
    assert "one leg" in measured(configured(tmp_path, LEGS + keys), rows)[-1].reason


@pytest.mark.parametrize(
    ("volts", "second", "kw"), [('["e.va", "e.vb"]', 120, 2.16), ('"e.va"', 120, 1.08), ('["e.va", "e.vb"]', 0, None)]
)
def test_the_halves_of_a_split_phase_add(tmp_path, volts, second, kw):
    config = configured(tmp_path, f'{NEUTRAL}phases = 1\nvolts = {volts}\namps = "e.ia"\npower_factor = 0.9')
    (sample,) = measured(config, [{"flow": 10, "va": 120, "vb": second, "ia": 10}])
    assert sample.input_kw == approx(kw)
