import pytest

from pumpmon.analysis.commissioning.hints import hints
from pumpmon.analysis.commissioning.working import working
from tests.support.station import ON, PLAIN, kyz

WATER = 'flow = "d.flow"\nhead = "d.head"\n'
ELECTRICAL = 'volts = "d.volts"\namps = "d.amps"\npower_factor = "d.pf"\n'
MOTOR = 'motor_power = "75 hp"\n'
RIGHT = ON | {"volts": 480, "amps": 70, "pf": 0.86, "pulses": 0}  # 50.05 kW


def found(bench, keys, counter_kw=None, **changes):
    made = bench(keys)
    return "\n".join(hints(made.config.pumps["p"], made.measure([(0, RIGHT | changes)])[0], counter_kw or {}))


def test_a_right_station_gets_no_hint(bench):
    assert found(bench, PLAIN + ELECTRICAL + MOTOR + kyz(), {"kyz": 51}) == ""
    assert found(bench, PLAIN + ELECTRICAL + MOTOR, flow=0, kw=0.1, amps=0.4) == ""


@pytest.mark.parametrize(
    ("keys", "counter_kw", "changes", "named"),
    [
        (PLAIN + ELECTRICAL, None, {"volts": 277}, "line-to-neutral"),
        (WATER + ELECTRICAL, None, {"volts": 277, "flow": 400}, "line-to-neutral"),
        (WATER + ELECTRICAL, None, {"volts": 230, "amps": 84}, "line-to-neutral"),
        (PLAIN + kyz(), {"kyz": 100}, {}, "KYZ factor of 2"),
        (WATER + kyz(), {"kyz": 25}, {}, "KYZ factor of 2"),
        (WATER + kyz(), {"kyz": 100}, {}, "KYZ factor of 2"),
        (PLAIN + ELECTRICAL + MOTOR, None, {"kw": 1.25, "amps": 1.75}, "CT ratio"),
        (PLAIN, None, {"kw": -50}, "CTs are probably reversed"),
        (PLAIN + ELECTRICAL, None, {"kw": 16.7}, "one reversed CT"),
        (PLAIN, None, {"kw": 50_000}, "W for kW"),
        (PLAIN, None, {"kw": 0.05}, "W for kW"),
        (PLAIN + MOTOR, None, {"kw": 90}, "161 % of the motor's rating"),
        (PLAIN, None, {"kw": 40}, "93 % is above 90 %"),
        (PLAIN + ELECTRICAL, None, {"volts": 395}, "word order"),
    ],
)
def test_the_likely_mistake_is_named(bench, keys, counter_kw, changes, named):
    assert named in found(bench, keys, counter_kw, **changes)


@pytest.mark.parametrize("system", ["us", "metric"])
def test_the_parts_of_the_head_add_up(bench, system):
    keys = 'discharge_pressure = "d.psi"\nsuction_pressure = "d.suction"\ndischarge_elevation = "3 ft"\n'
    made = bench(f'flow = "d.flow"\n{keys}discharge_diameter = "4 in"\nsuction_diameter = "6 in"\n{ELECTRICAL}')
    steps = working(made.config.pumps["p"], made.measure([(0, RIGHT | {"psi": 70, "suction": 10})])[0], system)
    lengths = [float(step.result.split()[0]) for step in steps if step.result.endswith((" ft", " m"))]
    assert len(lengths) == 6
    assert sum(lengths[:-1]) == pytest.approx(lengths[-1], abs=0.15)
