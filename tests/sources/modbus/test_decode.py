import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pumpmon.config.devices import ORDERS, Point, RequestLimits
from pumpmon.sources.modbus.decode import decode
from pumpmon.sources.modbus.plan import fields_of, plan

# Where each of the most-significant-first bytes stands on the wire.
WIRE = {
    2: {"ABCD": "AB", "CDAB": "AB", "BADC": "BA", "DCBA": "BA"},
    4: {order: order for order in ORDERS},
    8: {"ABCD": "ABCDEFGH", "CDAB": "GHEFCDAB", "BADC": "BADCFEHG", "DCBA": "HGFEDCBA"},
}


def on_wire(data, order):
    return bytes(data["ABCDEFGH".index(letter)] for letter in WIRE[len(data)][order])


def value(words, **keys):
    return decode(Point(address=0, **keys), bytes.fromhex(words))


@given(st.sampled_from([16, 32, 64]), st.booleans(), st.sampled_from(ORDERS), st.data())
def test_integers_in_every_order(bits, signed, order, data):
    number = data.draw(st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else st.integers(0, 2**bits - 1))
    point = Point(address=0, type=f"{'' if signed else 'u'}int{bits}", order=order)
    assert decode(point, on_wire(number.to_bytes(bits // 8, signed=signed), order)) == float(number)


@given(st.floats(width=32, allow_nan=False, allow_infinity=False), st.sampled_from(ORDERS))
def test_floats_in_every_order(number, order):
    for name, layout in (("float32", ">f"), ("float64", ">d")):
        assert decode(Point(address=0, type=name, order=order), on_wire(struct.pack(layout, number), order)) == number


def test_scaling():
    assert value("FF9C", type="int16", scale=0.1, offset=3) == approx(-7)
    assert value("2EE0", type="uint16", raw=[4000, 20000], range=[-10, 190]) == approx(90)


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        ("8000", {"type": "int16", "scale": 0.1, "invalid": [0x8000]}),
        ("8000", {"type": "int16", "invalid": [-32768]}),
        ("7FFF", {"type": "int16", "invalid": [0x7FFF]}),
        ("00008000", {"type": "int32", "order": "CDAB", "invalid": [0x80000000]}),
        ("FFC00000", {"type": "float32"}),
        ("7F800000", {"type": "float32"}),
        ("C61C3C00", {"type": "float32", "invalid": [-9999.0]}),
    ],
)
def test_no_value_codes_are_matched_before_sign_and_scale(words, keys):
    assert "no value" in value(words, **keys)


@pytest.mark.parametrize(("microamps", "psi"), [(0, None), (3799, None), (3800, -2.5), (20500, 206.25), (22000, None)])
def test_a_loop_outside_namur_limits_is_a_fault(microamps, psi):
    found = value(f"{microamps:04X}", type="uint16", raw=[4000, 20000], range=[0, 200])
    assert "loop fault" in found if psi is None else found == approx(psi)


@pytest.mark.parametrize("words", ["3F5C28F6", "3F91EB85", "BF5C28F6", "BF91EB85"])
def test_four_quadrant_power_factor(words):
    assert value(words, type="float32", form="power-factor") == approx(0.86)


@given(
    st.lists(
        st.tuples(st.integers(0, 300), st.sampled_from(["uint16", "float32", "int64"]), st.booleans()), min_size=1
    ),
    st.integers(4, 125),
    st.integers(0, 20),
)
def test_a_plan_covers_each_value_whole_within_the_limit(layout, most, gap):
    points = {
        str(at): Point(address=address, type=name, table="input" if other else "holding")
        for at, (address, name, other) in enumerate(layout)
    }
    spans = [block.span for block in plan(points, RequestLimits(max_registers=most, max_gap=gap))]
    assert all(span.size <= most for span in spans)
    for (field,) in map(fields_of, points.values()):
        assert any(s.table == field.table and s.address <= field.address and field.end <= s.end for s in spans)
