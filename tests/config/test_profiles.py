"""Each instrument profile's requests and decoding, pinned to its sources' register maps."""

import re

import pytest
from pytest import approx

from pumpmon.config.profiles import read_profile, shipped_profiles
from pumpmon.errors import InputError
from pumpmon.sources.modbus.poller import used_points
from tests.support.profiles import check_profile, drive_profiles, poll_profile
from tests.support.station import write_config

# IEEE 754 singles.
V480, A100, PF86, W70K, KW70, HZ60, E1234 = (
    "43F00000",
    "42C80000",
    "3F5C28F6",
    "4788B800",
    "428C0000",
    "42700000",
    "449A4000",
)


def swapped(words):
    return words[4:] + words[:4]


def legs(volts, amps, volt_words=V480, amp_words=A100):
    found = {f"volts_{leg}": (volts + 2 * at, volt_words, 480) for at, leg in enumerate(("ab", "bc", "ca"))}
    return found | {f"amps_{leg}": (amps + 2 * at, amp_words, 100) for at, leg in enumerate("abc")}


def floats(change=str, **addresses):
    usual = {"volts": (V480, 480), "amps": (A100, 100), "power_factor": (PF86, 0.86), "power": (W70K, 70_000)}
    usual |= {"frequency": (HZ60, 60), "energy": (E1234, 1234)}
    return {name: (address, change(usual[name][0]), usual[name][1]) for name, address in addresses.items()}


def channels(name, first, readings, step=1):
    return {f"{name}{n}": (first + step * n, *reading) for n, reading in enumerate(readings)}


SCHNEIDER = (
    "03 0BB7 001C, 03 0BF3 0002, 03 0C0B 0002, 03 0C25 0002, 03 0C83 0004",
    legs(3019, 2999)
    | floats(volts=3025, amps=3009, frequency=3109)
    | {
        "power_factor": (3083, "3F91EB85", 0.86),
        "power": (3059, KW70, 70),
        "energy": (3203, "0000000100000000", 2**32),
    },
    {"power": "kW", "energy": "Wh"},
)
GAVAZZI = (
    "04 0006 000C, 04 0026 0010",
    legs(6, 12, "12C00000", "86A00001")
    | {"volts": (38, "12C00000", 480), "power": (40, "AE60000A", 70_000), "energy": (52, "30340000", 1234)}
    | {"power_factor": (49, "FCA4", 0.86), "frequency": (51, "01F4", 50)},
    {},
)
JANITZA = legs(19006, 19012) | floats(power=19026, energy=19068, frequency=19050)

# For each: its requests (function, address, count), its points (address, words, value), and unusual units.
EXPECTED = {
    "eastron-sdm630": (
        "04 0006 0006, 04 002E 001C, 04 00C8 0008",
        legs(200, 6) | floats(volts=206, amps=46, power_factor=62, power=52, energy=72, frequency=70),
        {},
    ),
    "eastron-sdm120": (
        "04 0000 0020, 04 0046 0004",
        floats(volts=0, amps=6, power_factor=30, power=12, energy=72, frequency=70),
        {},
    ),
    "schneider-iem3000": SCHNEIDER,
    "schneider-pm5350": SCHNEIDER,
    "carlo-gavazzi-em340": GAVAZZI,
    "carlo-gavazzi-em24-e1": GAVAZZI,
    "wattnode-modbus": (
        "03 03EE 001C, 03 0472 0002, 03 048A 0006",
        legs(1026, 1162, swapped(V480), swapped(A100))
        | floats(swapped, volts=1024, power_factor=1138, power=1008, energy=1006, frequency=1032),
        {},
    ),
    "siemens-pac": (
        "03 0007 000C, 03 003D 000A, 03 0321 0008",
        legs(7, 13)
        | floats(amps=61, power_factor=69, power=65)
        | {"energy": (801, "4093480000000000 4059000000000000", 1234 + 100)},
        {"energy": "Wh"},
    ),
    "janitza-umg96rm": (
        "03 0342 0002, 03 4A3E 0016, 03 4A6A 0014",
        JANITZA | floats(power_factor=834),
        {"energy": "Wh"},
    ),
    "janitza-umg604": ("03 4A3E 0016, 03 4A6A 0014", JANITZA, {"energy": "Wh"}),
    "abb-b23": (
        "03 5000 0004, 03 5B06 0010, 03 5B2C 000F",
        legs(23302, 23308, "000012C0", "00002710")
        | {"power": (23316, "FF953040", -70_000), "energy": (20480, "000000000001E208", 1234)}
        | {"power_factor": (23354, "035C", 0.86), "frequency": (23340, "1388", 50)},
        {},
    ),
    "shark-100": ("03 03ED 0016", legs(1005, 1011) | floats(power_factor=1023, power=1017, frequency=1025), {}),
    "accuenergy-acuvim-ii": (
        "03 4000 0024, 03 403A 0002",
        legs(16394, 16402) | floats(volts=16400, amps=16408, power_factor=16442, power=16418, frequency=16384),
        {},
    ),
    "keller-series-30": ("03 0002 0002", {"pressure": (2, "40200000", 2.5)}, {}),
    "siemens-mag6000": (
        "03 0BBA 0002, 03 0BCE 0002",
        {"flow": (3002, "3D800000", 0.0625), "volume": (3022, E1234, 1234)},
        {},
    ),
    "carlo-gavazzi-em24": (
        "04 0006 0002, 04 000C 0006, 04 0028 0002, 04 0035 0003, 04 003E 0002",
        {"amps_a": (12, "86A00001", 100), "amps_b": (14, "8A880001", 101), "amps_c": (16, "8E700001", 102)}
        | {"volts": (6, "12C00000", 480), "power": (40, "AE60000A", 70_000), "energy": (62, "30340000", 1234)}
        | {"power_factor": (53, "FCA4", 0.86), "frequency": (55, "01F4", 50)},
        {},
    ),
    "endress-promag-800": (
        "03 07D8 0002, 03 0A31 0002",
        {"flow": (2008, swapped(A100), 100), "volume": (2609, swapped(E1234), 1234)},
        {"flow": "m3/h"},
    ),
    "badger-m2000": (
        "03 00CF 0002, 03 00ED 0002",
        {"flow": (237, "3D800000", 0.0625), "volume": (207, E1234, 1234)},
        {},
    ),
    "tuf-2000": (
        "03 0000 000C",
        {"flow": (0, swapped(A100), 100), "volume": (8, "86A00001 00003F40", 100_000.75)},
        {"flow": "m3/h"},
    ),
    # 39,321 is 60 % of 65,535: 12 mA, to within a part of a count.
    "moxa-e1240": (
        "04 0000 0008, 04 003C 0008",
        channels("ai", 0, [("3333", 4), ("FFFE", 20), ("9999", approx(12, abs=0.001))] * 2 + [("3333", 4)] * 2)
        | channels("status", 60, [("0000", 0)] * 8),
        {},
    ),
    "moxa-e1210": (
        "02 0000 0010, 04 0010 0020",
        channels("di", 0, [(f"000{state}", int(state)) for state in "1101000110010111"])
        | channels("count", 16, [(f"8000000{n:X}", 2**31 + n) for n in range(16)], step=2),
        {},
    ),
    "waveshare-analog-8ch": (
        "04 0000 0008",
        channels("ai", 0, [(f"{1000 * milliamps:04X}", milliamps) for milliamps in (4, 6, 8, 10, 12, 14, 16, 20)]),
        {},
    ),
    # The status says that the other three values are invalid, which leaves the level good.
    "vega-vegapuls": ("04 0064 0008", {"level": (106, "00004020", 2.5), "status": (100, "000E", 0)}, {}),
}
UNITS = {"volts": "V", "amps": "A", "power_factor": "", "power": "W", "energy": "kWh", "frequency": "Hz"}
UNITS |= {"pressure": "bar", "flow": "m3/s", "volume": "m3", "level": "m"}
UNITS |= {"ai": "mA", "status": "", "di": "", "count": "count"}


@pytest.mark.parametrize("name", sorted({*shipped_profiles(), *EXPECTED} - {*drive_profiles()}))
def test_requests_and_decoding(tmp_path, serve, name):
    requests, points, units = EXPECTED[name]
    check_profile(tmp_path, serve("rtu+tcp"), name, requests, points)
    profile, _ = read_profile(name, tmp_path)
    for point_name, point in profile.points.items():
        assert point.unit.name == (UNITS | units)[re.sub(r"(_(ab|bc|ca|a|b|c)|\d+)$", "", point_name)]


@pytest.mark.parametrize("name", shipped_profiles())
def test_each_says_how_well_it_is_confirmed(tmp_path, name):
    profile, _ = read_profile(name, tmp_path)
    assert profile.sources
    assert "never tried on hardware" in profile.confirmed.lower()
    assert not profile.hardware_tested


@pytest.mark.parametrize("channel", range(8))
def test_a_moxa_status_voids_its_own_input_only(tmp_path, serve, channel):
    readings = poll_profile(tmp_path, serve(), "moxa-e1240", {0: "3333" * 8, 60 + channel: "0001"})
    assert [readings[f"ai{n}"] == approx(4) for n in range(8)] == [n != channel for n in range(8)]


def test_a_level_that_the_sensor_marks_invalid_has_no_value(tmp_path, serve):
    readings = poll_profile(tmp_path, serve(), "vega-vegapuls", {100: "0001", 106: "00004020"})
    assert readings["status"] == 1
    assert not isinstance(readings["level"], int | float)


@pytest.mark.parametrize(("name", "twelve_milliamps"), [("moxa-e1240", "9999"), ("waveshare-analog-8ch", "2EE0")])
def test_an_analog_input_takes_the_transmitters_range(tmp_path, serve, name, twelve_milliamps):
    readings = poll_profile(tmp_path, serve(), name, {0: twelve_milliamps}, 'ai0 = { range = [0, 100], unit = "psi" }')
    assert readings["ai0"] == approx(50, abs=0.01)


def test_a_counter_takes_the_worth_of_a_pulse(tmp_path, serve):
    readings = poll_profile(tmp_path, serve(), "moxa-e1210", {16: "00003034"}, 'count0 = { scale = 0.1, unit = "kWh" }')
    assert readings["count0"] == approx(1234)


STATION = """
[links.l]
url = "tcp://127.0.0.1:1"
[devices.meter]
link = "l"
profile = "{profile}"
{more}
[pumps.p]
flow = "500 gpm"
head = "100 ft"
power_meter = "meter"
"""


def test_power_meter_wires_every_electrical_point_and_only_those_are_polled(tmp_path):
    config = write_config(tmp_path, STATION.format(profile="eastron-sdm630", more=""))
    wanted = ("volts_ab", "volts_bc", "volts_ca", "amps", "power_factor", "power", "energy")
    assert used_points(config) == [f"meter.{name}" for name in wanted]
    assert write_config(tmp_path, STATION.format(profile="eastron-sdm120", more="")).pumps["p"].phases == 1


def test_an_override_keeps_the_rest_of_the_point(tmp_path):
    config = write_config(tmp_path, STATION.format(profile="eastron-sdm630", more="points.power.scale = 40"))
    point = config.points["meter.power"]
    assert (point.table, point.address, point.scale, point.unit.name) == ("input", 52, 40, "W")


def test_a_profile_of_ones_own(tmp_path):
    (tmp_path / "mine.toml").write_text('[points]\npower = { address = 9, type = "int32", unit = "kW" }', "utf-16")
    assert write_config(tmp_path, STATION.format(profile="mine.toml", more="")).points["meter.power"].address == 9
    (tmp_path / "mine.toml").write_text('[points]\npower = { adress = 9, type = "int32" }')
    with pytest.raises(InputError, match=r'mine.toml: points.power.adress: .* did you mean "address"\?$'):
        write_config(tmp_path, STATION.format(profile="mine.toml", more=""))


def test_a_misspelled_profile_is_one_error(tmp_path):
    with pytest.raises(InputError, match=r'^[^\n]*did you mean "eastron-sdm630"\?$'):
        write_config(tmp_path, STATION.format(profile="eastron-sdm63", more=""))
