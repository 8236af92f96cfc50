"""Values that are not one plain number in their registers. Expected figures are worked out by hand."""

import json

import pytest
from pytest import approx

from pumpmon.errors import InputError
from pumpmon.measure.sampler import Sampler
from pumpmon.sources.modbus.poller import link_pollers, used_points
from tests.support.polling import Polling, one_device, poll_once
from tests.support.process import rows, run
from tests.support.station import T0, write_config

PATIENT = "5 s"


def parts(*scales):
    listed = (f'{{ address = {at}, type = "uint16", scale = {scale} }}' for at, scale in enumerate(scales))
    return f"parts = [{', '.join(listed)}]"


@pytest.mark.parametrize(
    ("keys", "words", "expected"),
    [
        ('address = 0, type = "bcd32"', [0x0123, 0x4567], 1_234_567),
        ('address = 0, type = "bcd32", order = "CDAB"', [0x4567, 0x0123], 1_234_567),
        ('address = 0, type = "bcd16", scale = 0.1', [0x9081], 908.1),
        ('address = 0, type = "bcd16"', [0x12A4], "0x12A4 has a digit that is not BCD"),
        ('address = 0, type = "signmag16", scale = 0.1', [0x8014], -2.0),
        ('address = 0, type = "signmag16"', [0x7FFF], 32767),
        ('address = 0, type = "signmag32"', [0x8001, 0x0002], -65538),
        ('address = 0, type = "uint48"', [0x8000, 0, 1], 2**47 + 1),
        ('address = 0, type = "int48", order = "CDAB"', [0xFFFE, 0xFFFF, 0xFFFF], -2),
        ("address = 0, bit = 3", [0b0111], 0),
        ("register = 40001, bit = 15", [0x8000], 1),
        ('address = 0, type = "uint32", bit = 16', [1, 0], 1),
        (parts(1, 1000), [623, 2], 2623),
        (parts(1, 10**4, 10**8, 10**12), [5678, 1234, 0, 0], 12_345_678),
        (parts(0.1, 1000) + ", scale = 40", [6235, 2], 40 * 2623.5),
        (
            'order = "CDAB", parts = [{ address = 2, type = "float32" }, { address = 0, type = "int32" }]',
            [7, 0, 0, 0x3F00],
            7.5,
        ),
        (
            'parts = [{ address = 0, type = "uint16" }, { address = 1, type = "uint16", invalid = [0xFFFF] }]',
            [5, 0xFFFF],
            "the device reports no value (0xFFFF)",
        ),
        ('address = 1, type = "uint16", decimals_address = 0', [2, 5486], 54.86),
        ('address = 1, type = "uint16", decimals_address = 0', [1, 549], 54.9),
        (
            'address = 1, type = "uint16", decimals_address = 0',
            [0xFFFF, 549],
            "its number of decimals, -1, is out of range",
        ),
    ],
)
def test_decoding(tmp_path, serve, keys, words, expected):
    server = serve()
    server.set(0, words)
    reading = poll_once(tmp_path, one_device(server, f"x = {{ {keys} }}", timeout=PATIENT))["d.x"]
    assert reading == (expected if isinstance(expected, str) else approx(expected, abs=1e-9, rel=1e-15))
    assert len(server.requests) == 1


def test_a_split_counter_makes_no_jump_when_it_carries_between_requests(tmp_path, serve):
    server, state = serve(), {"tenths": 29_940}

    def count(request):
        state["tenths"] += 1
        server.set(0, [state["tenths"] % 10_000, state["tenths"] // 10_000])

    server.on_request = count
    server.refuse = lambda request: 2 if request.count > 2 else 0  # so that the block is split as far as it can be
    lines = f'kwh = {{ {parts(0.1, 1000)}, unit = "kWh" }}\nother = {{ address = 2, type = "uint16" }}\n'
    lines += '[pumps.p]\nflow = "500 gpm"\nhead = "100 ft"\nenergy = "d.kwh"'
    with Polling(tmp_path, one_device(server, lines, timeout=PATIENT)) as polling:
        sampler = Sampler("p", polling.config.pumps["p"], polling.config.points, 10_000)
        samples = [sampler.from_readings(T0 + 10_000 * at, polling.poll()) for at in range(61)]
    assert [sample.counted_kwh for sample in samples[1:]] == approx([0.2] * 60)
    assert samples[-1].input_kw == approx(72)


HELD = """held = { address = 40, bit = 3, column = "held" }
flow = { address = 0, type = "uint16", unit = "gpm", invalid_when = "held", column = "flow" }
[pumps.p]
flow = "d.flow"
head = "200 ft"
power = "60 kW"
"""


def test_a_status_bit_voids_a_reading_and_so_does_a_status_that_cannot_be_read(tmp_path, serve):
    server = serve()
    server.set(0, [1000])
    with Polling(tmp_path, one_device(server, HELD, timeout=PATIENT)) as polling:
        polling.pollers = link_pollers(polling.config, used_points(polling.config)).values()
        server.set(40, [0b10111])
        assert polling.poll()["d.flow"] == 1000
        server.set(40, [0b01000])
        assert polling.poll()["d.flow"] == "no value while d.held is 1"
        server.refuse = lambda request: 4 if request.address == 40 else 0
        assert "its status is unknown" in polling.poll()["d.flow"]


def test_a_status_column_voids_imported_rows_too(tmp_path):
    write_config(tmp_path, f'timezone = "UTC"\n[devices.d.points]\n{HELD}')
    lines = [f"2025-06-02 00:0{at},{1000 + at},{int(at == 2)}" for at in range(5)]
    (tmp_path / "old.csv").write_text("\n".join(["time,flow,held", *lines]))
    run(tmp_path, "import", "old.csv")
    assert [row["flow_gpm"] for row in rows(tmp_path, "export")] == [1000, 1001, None, 1003, 1004]


@pytest.mark.parametrize("kind", ["tcp", "rtu"])
def test_registers_of_32_bits(tmp_path, serve, kind):
    server = serve(kind)
    server.register_layout = "I"
    server.set(7001, [0x447A0000, 70_000, 0x40934800, 0, 1 << 3])
    lines = 'a = { address = 7001, type = "float32" }\nb = { address = 7002, type = "int32" }\n'
    lines += 'c = { address = 7003, type = "float64" }\nd = { address = 7005, bit = 3 }\n'
    readings = poll_once(tmp_path, one_device(server, lines, device="register_bits = 32", timeout=PATIENT))
    assert readings == {"d.a": 1000, "d.b": 70_000, "d.c": 1234, "d.d": 1}
    assert [request[2:4] for request in server.requests] == [(7001, 5)]
    assert "register_bits = 32" in poll_once(tmp_path, one_device(server, lines.split("\n")[0]))["d.a"]


@pytest.mark.parametrize("form", ["", ', form = "power-factor"'])
def test_a_negative_power_factor_read_as_unsigned_is_refused(tmp_path, serve, form):
    server = serve()
    server.set(0, [480, 82, 0xFC90])
    lines = 'v = { address = 0, type = "uint16", unit = "V" }\na = { address = 1, type = "uint16", unit = "A" }\n'
    lines += (
        f'pf = {{ address = 2, type = "uint16", scale = 0.001{form} }}\n[pumps.p]\nflow = "1000 gpm"\nhead = "200 ft"\n'
    )
    write_config(
        tmp_path, one_device(server, lines + 'volts = "d.v"\namps = "d.a"\npower_factor = "d.pf"', timeout=PATIENT)
    )
    (pump,) = json.loads(run(tmp_path, "read", "--format", "json", status=1 if form else 0).stdout)["pumps"]
    assert pump["input_kw"] is None
    assert 'try type = "int16"' in pump["reason"]


@pytest.mark.parametrize(
    ("words", "value", "type_name", "options"),
    [
        ([0x0123, 0x4567], 1234567, "bcd32", ()),
        ([0x8000 + 2345, 0], 234.5, "signmag16", ()),
        ([0x0002, 0x540B, 0xE400], 1e10, "uint48", ()),
        ([0x447A0000], 1000, "float32", ("--register-bits", 32)),
    ],
)
def test_probe_finds_them(tmp_path, serve, words, value, type_name, options):
    server = serve()
    server.register_layout = "I" if options else "H"
    server.set(4, words)
    found = rows(tmp_path, "probe", server.url, "--find", value, "--count", 10, "--timeout", "5s", *options)
    assert (4, type_name, "ABCD") in [(row["address"], row["type"], row["order"]) for row in found[:4]]


@pytest.mark.parametrize(
    ("keys", "device", "words"),
    [
        ("address = 0, bit = 16", "", "wide enough"),
        ('address = 0, type = "float32", bit = 1', "", "whole-number"),
        ('table = "coil", address = 0, bit = 1', "", "is one bit"),
        (parts(1, 1000) + ", address = 0", "", "in place of address"),
        ("parts = []", "", "parts is empty"),
        ("parts = [{ address = 0 }]", "", "type"),
        ('parts = [{ address = 0, type = "uint16" }, { address = 200, type = "uint16" }]', "", "alone takes 201"),
        ('address = 0, type = "uint16", invalid_when = "x"', "", 'no other point "x"'),
        ('address = 0, type = "uint16"', "register_bits = 32", "32 or 64 bits"),
    ],
)
def test_mistakes_are_named(tmp_path, keys, device, words):
    text = f'[links.l]\nurl = "udp://127.0.0.1"\n[devices.d]\nlink = "l"\n{device}\npoints.x = {{ {keys} }}'
    with pytest.raises(InputError, match=words):
        write_config(tmp_path, text)


@pytest.mark.parametrize(
    ("profile", "keys", "words", "expected"),
    [
        ("invertek-optidrive", "points.energy.address = 0", {0: [1234]}, 123.4),
        ("siemens-pac", "points.energy.address = 805", {805: [0x4093, 0x4800, 0, 0]}, 1234),
        ("siemens-pac", "max_registers = 4", {801: [0x4093, 0x4800, 0, 0] * 2}, 2468),
        ("siemens-pac", 'points.energy.order = "CDAB"', {801: [0, 0, 0x4800, 0x4093] * 2}, 2468),
        (
            "siemens-pac",
            "points.energy.invalid = [1234]",
            {801: [0x4093, 0x4800, 0, 0] * 2},
            "the device reports no value (0x4093480000000000)",
        ),
    ],
)
def test_overriding_a_point_of_parts(tmp_path, serve, profile, keys, words, expected):
    server = serve()
    for address, values in words.items():
        server.set(address, values)
    text = f'[links.l]\nurl = "{server.url}"\ntimeout = "5 s"\n[devices.d]\nlink = "l"\nprofile = "{profile}"\n{keys}'
    assert poll_once(tmp_path, text)["d.energy"] == approx(expected)
