"""Each drive profile's requests, decoding and `power_at`, pinned to its sources' register maps."""

import pytest

from pumpmon.config.profiles import read_profile
from tests.support.profiles import check_profile, drive_profiles, poll_profile


def sinamics(power, frequency, speed, amps):
    return {
        "power": (power, "0BB8", 30),
        "frequency": (frequency, "EE6C", -45),
        "speed": (speed, "FAD8", -1320),
        "motor_amps": (amps, "1450", 52),
        "running": (109, "0004", 1),
    }


# For each: where its power is measured, its requests (function, address, count), and its points (address, words,
# value). The word for `running` has that one bit set, where it is a bit.
EXPECTED = {
    "abb-acs580": (
        "drive-output",
        "03 0267 0001, 03 4EF5 0002, 03 4F61 0002, 03 4F65 0002, 03 4F69 0002",
        {
            "power": (20329, "0BB8 0000", 30),
            "frequency": (20325, "1194 0000", 45),
            "speed": (20321, "03A0 0002", 1320),
            "motor_amps": (20213, "1450 0000", 52),
            "running": (615, "0040", 1),
        },
    ),
    "abb-acs355": (
        "drive-output",
        "03 0003 0001, 03 0065 0003, 03 0069 0001",
        {
            "power": (105, "012C", 30),
            "frequency": (102, "FE3E", -45),
            "speed": (101, "FAD8", -1320),
            "motor_amps": (103, "0208", 52),
            "running": (3, "0004", 1),
        },
    ),
    "danfoss-fc": (
        "drive-output",
        "03 3EE3 0002, 03 3F01 0001, 03 3F0B 0002",
        {
            "power": (16099, "0000 0BB8", 30),
            "frequency": (16129, "01C2", 45),
            "motor_amps": (16139, "0000 1450", 52),
            "running": (16129, "01C2", 450),
        },
    ),
    "schneider-atv630": (
        "supply",
        "03 0C81 0002, 03 219C 0001, 03 2982 0005",
        {
            "energy": (10626, "03E7 0159 000C 0000 0000", 12_345_999),
            "frequency": (3202, "FE3E", -45),
            "speed": (8604, "FAD8", -1320),
            "running": (3201, "0004", 1),
        },
    ),
    "siemens-g120": ("shaft", "03 006D 0001, 03 0154 0007", sinamics(346, 341, 340, 344)),
    "siemens-v20": ("shaft", "03 0017 0005, 03 006D 0001", sinamics(27, 23, 24, 25)),
    "invertek-optidrive": (
        "drive-output",
        "03 0005 0005, 03 001F 0002",
        {
            "power": (9, "0BB8", 30),
            "energy": (31, "0D80 000C", 12_345.6),
            "frequency": (6, "01C2", 45),
            "motor_amps": (7, "0208", 52),
            "running": (5, "0001", 1),
        },
    ),
    "powerflex-525": (
        "drive-output",
        "03 0011 0001, 03 2100 0001, 03 2103 0002",
        {
            "power": (17, "0BB8", 30),
            "frequency": (8451, "1194", 45),
            "motor_amps": (8452, "1450", 52),
            "running": (8448, "0002", 1),
        },
    ),
    "delta-c2000": (
        "drive-output",
        "03 210C 0001, 03 2206 0001, 03 2226 0001",
        {"power": (8710, "012C", 30), "speed": (8460, "0528", 1320), "running": (8742, "0010", 1)},
    ),
    "grundfos-e-pump": (
        "supply",
        "04 00C8 0001, 04 012C 000D, 04 014B 0002",
        {
            "power": (311, "0001 1170", 70_000),
            "energy": (331, "0001 86A0", 100_000),
            "frequency": (304, "01C2", 45),
            "speed": (303, "0528", 1320),
            "motor_amps": (308, "0208", 52),
            "running": (200, "0040", 1),
            "estimated_head": (300, "09C4", 2.5),
            "estimated_flow": (301, "03E8", 100),
        },
    ),
}
UNITS = {"power": "kW", "energy": "kWh", "frequency": "Hz", "speed": "rpm", "motor_amps": "A", "running": ""}
UNITS |= {"estimated_head": "bar", "estimated_flow": "m3/h"}
UNUSUAL_UNITS = {"schneider-atv630": {"energy": "Wh"}, "grundfos-e-pump": {"power": "W"}}

each_drive = pytest.mark.parametrize("name", sorted({*drive_profiles(), *EXPECTED}))


@each_drive
def test_requests_and_decoding(tmp_path, serve, name):
    power_at, requests, points = EXPECTED[name]
    check_profile(tmp_path, serve("rtu+tcp"), name, requests, points)
    profile, _ = read_profile(name, tmp_path)
    assert profile.power_at == power_at
    assert profile.points.keys() & {"power", "energy"}
    for point_name, point in profile.points.items():
        assert point.unit.name == (UNITS | UNUSUAL_UNITS.get(name, {}))[point_name]


def test_a_sleeping_danfoss_drive_is_not_running(tmp_path, serve):
    assert poll_profile(tmp_path, serve(), "danfoss-fc", {50199: "0800", 16129: "0000"})["running"] == 0


@pytest.mark.parametrize("name", sorted(EXPECTED.keys() - {"danfoss-fc"}))
def test_no_other_status_bit_means_running(tmp_path, serve, name):
    address, word, _ = EXPECTED[name][2]["running"]
    assert poll_profile(tmp_path, serve(), name, {address: f"{int(word, 16) ^ 0xFFFF:04X}"})["running"] == 0


@each_drive
def test_the_notes_warn_that_polling_can_trip_the_drive(tmp_path, name):
    profile, _ = read_profile(name, tmp_path)
    assert "communication-loss timer" in profile.notes


def test_the_altivar_counter_keeps_its_last_watt_hour(tmp_path, serve):
    readings = poll_profile(tmp_path, serve(), "schneider-atv630", {10626: "0005 0004 0003 0002 0001"})
    assert readings["energy"] == 1_002_003_004_005
