import shlex

import pytest
from pytest import approx

from tests.support.process import rows, run

PLANT = 'plant --flow "1000 gpm" --discharge-pressure "60 psi" --lift "120 ft" '
TURBINE = 'turbine --flow "1000 gpm" --thrust-factor 12.5 --shaft-diameter "1.5 in" --column-diameter "8 in" '
TURBINE += '--column-length "50 ft" --stages 5 --impeller-weight "25.5 lb" --bowl-head "450 ft" '


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            PLANT + '--kh "1.8 Wh" --multiplier 160 --revolutions 10 --seconds 130',
            {
                "head_ft": 258.6,
                "water_hp": 65.303,
                "input_hp": 106.914,
                "efficiency_pct": 61.08,
                "kwh_per_kgal": 1.3293,
            },
        ),
        (
            PLANT + '--volts "480 V" --amps "110 A" --power-factor 0.86 --units metric',
            {"input_kw": 78.647, "head_m": 78.821},
        ),
        (TURBINE, {"thrust_lb": 6053, "head_ft": 447.75}),
        (TURBINE + "--bowl-efficiency 0.81 --motor-efficiency 0.93", {"bowl_bhp": 140.292, "input_hp": 152.324}),
        (
            'displacement --flow "50 gpm" --pressure "30 psi" --viscosity "30000 SSU" --series 100',
            {"brake_hp": 4.677, "motor_hp": 5},
        ),
        (
            'material --flow "725 gpm" --head "38 ft" --efficiency 81% --pump-type 10DK --impeller-material bronze',
            {"flow_gpm": 717.75, "head_ft": 37.62, "efficiency_pct": 80.19},
        ),
    ],
)
def test_figures(tmp_path, options, expected):
    (row,) = rows(tmp_path, "calc", *shlex.split(options))
    assert {name: row[name] for name in expected} == approx(expected, rel=1e-4)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (PLANT + "--power 80", '--power: "80" needs a unit'),
        (PLANT + '--kh "1.8 Wh" --revolutions 10 --seconds 130', "--multiplier: is required"),
        (TURBINE.replace("1000 gpm", "3000 gpm"), "outside the table"),
        ('displacement --flow "50 gpm" --pressure "30 psi" --viscosity "200 SSU"', "outside the table"),
    ],
)
def test_wrong_figures(tmp_path, options, message):
    assert message in run(tmp_path, "calc", *shlex.split(options), status=2).stderr
