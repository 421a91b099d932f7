import msgspec
import pytest
from hypothesis import given
from hypothesis.strategies import floats, integers, lists, none, sampled_from

from gridring.devices.modbus import request_plan
from gridring.devices.modbus.register_block import Field, RegisterBlock, to_bytes, to_registers
from gridring.devices.profiles.register_types import TYPES
from gridring.devices.profiles.schema import Profile

ORDERS = sampled_from(["high-first", "low-first"])


def profile(**keys):
    return msgspec.convert({"format": 1, **keys}, Profile)


def point(register, kind="uint16", **keys):
    return {"register": register, "type": kind, **keys}


def decoded(registers, **keys):
    (block,) = request_plan.reads(profile(**keys))
    return block.decode(to_bytes(registers))


def spans(**keys):
    return [(block.address, block.count) for block in request_plan.reads(profile(**keys))]


def test_low_word_first():
    read = {"frequency_hz": point(0, "float32"), "power_kw": point(2, "float32")}
    values = decoded([0, 0x4248, 0, 0x4270], word_order="low-first", read=read)
    assert values == {"frequency_hz": 50, "power_kw": 60}


@pytest.mark.parametrize(
    ("words", "bytes_", "registers"),
    [
        ("high-first", "high-first", [0x0102, 0x0304]),
        ("low-first", "high-first", [0x0304, 0x0102]),
        ("high-first", "low-first", [0x0201, 0x0403]),
        ("low-first", "low-first", [0x0403, 0x0201]),
    ],
)
def test_all_four_orders_on_the_wire(words, bytes_, registers):
    device = profile(word_order=words, byte_order=bytes_, write={"setpoint_kw": point(0, "int32")})
    (block,) = request_plan.writes(device, stored=False)
    assert to_registers(block.encode({"setpoint_kw": 0x01020304})) == registers


@given(
    ORDERS, ORDERS, sampled_from(["int16", "int32", "float32", "float64"]), integers(-3000, 3000)
)
def test_writes_round_trip(words, bytes_, kind, power_kw):
    write = {"setpoint_kw": point(7, kind, scale=-0.1)}
    (block,) = request_plan.writes(
        profile(word_order=words, byte_order=bytes_, write=write), stored=False
    )
    assert block.decode(block.encode({"setpoint_kw": power_kw})) == {"setpoint_kw": power_kw}


def test_a_value_that_does_not_fit_is_never_wrapped():
    (block,) = request_plan.writes(profile(write={"setpoint_kw": point(0, "int16")}), stored=False)
    with pytest.raises(ValueError, match="does not fit"):
        block.encode({"setpoint_kw": 40_000}, strict=True)


@pytest.mark.parametrize(
    ("registers", "power_kw"),
    [([6000, 0xFFFF], 0.6), ([700, 0], 0.7), ([700, 0x8000], None), ([700, 500], None)],
)
def test_a_scale_factor_comes_from_the_same_request(registers, power_kw):
    read = {"power_kw": point(0, "int16", scale=0.001, factor_register=1)}
    assert decoded(registers, read=read) == {"power_kw": pytest.approx(power_kw)}


@pytest.mark.parametrize("power_kw", [0, 0.25, -33, 4321])
def test_the_plant_picks_a_factor_that_fits(power_kw):
    (block,) = request_plan.reads(profile(read={"power_kw": point(1, "int16", factor_register=0)}))
    assert block.decode(block.encode({"power_kw": power_kw})) == {"power_kw": power_kw}


@pytest.mark.parametrize(
    ("kind", "registers"),
    [
        ("uint16", [0xFFFF]),
        ("int16", [0x8000]),
        ("uint32", [0xFFFF, 0xFFFF]),
        ("int32", [0x8000, 0]),
        ("float32", [0x7FC0, 0]),
        ("float32", [0x7F80, 0]),
    ],
)
def test_not_available_is_missing(kind, registers):
    assert decoded(registers, read={"power_kw": point(0, kind, scale=0.1)}) == {"power_kw": None}


@pytest.mark.parametrize("scale", [0.1, 0.01, 0.001, 0.0001, 0.00001])
@pytest.mark.parametrize("frequency_hz", [59.5, 60.5])
def test_a_threshold_survives_its_scale_exactly(scale, frequency_hz):
    registers = divmod(round(frequency_hz / scale), 0x10000)
    read = {"frequency_hz": point(0, "uint32", scale=scale)}
    assert decoded(registers, read=read) == {"frequency_hz": frequency_hz}


def test_a_manual_that_counts_from_40001():
    read = {"power_kw": point(40003), "soc_pct": point(30011, table="input")}
    assert spans(first_register=40001, first_input_register=30001, read=read) == [(2, 1), (10, 1)]


def test_reads_never_cut_a_value_or_span_a_hole():
    read = {"power_kw": point(0), "frequency_hz": point(124, "float32"), "soc_pct": point(126)}
    assert spans(read=read) == [(0, 1), (124, 3)]
    assert spans(read=read, max_gap=200) == [(0, 1), (124, 3)]
    assert spans(read={"power_kw": point(0), "soc_pct": point(5)}, max_gap=4) == [(0, 6)]


def test_a_value_is_never_parted_from_its_factor():
    read = {"soc_pct": point(0), "power_kw": point(1, factor_register=4)}
    assert spans(read=read, max_read=4) == [(0, 1), (1, 4)]


def test_the_heartbeat_is_written_after_the_setpoint():
    write = {"heartbeat": point(0), "setpoint_kw": point(9, "int16")}
    assert [b.address for b in request_plan.writes(profile(write=write), stored=False)] == [9, 0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"read": {"power_kw": point(0, "int32"), "soc_pct": point(1)}}, "overlaps power_kw"),
        ({"read": {"power_kw": point(5)}, "first_register": 40001}, "Check first_register"),
        ({"read": {"power_kw": point(0, scale=0)}}, "is 0"),
        ({"read": {"power_kw": point(0, factor_register=200)}}, "one request"),
        ({"write": {"setpoint_kw": point(0, stored=True)}}, "flash"),
    ],
)
def test_unusable_profiles(keys, words):
    ((_, text),) = request_plan.faults(profile(**keys))
    assert words in text


@given(
    lists(sampled_from(sorted(TYPES)), min_size=1, max_size=5),
    sampled_from([1.0, 0.1, -0.001, 10.0]),
    sampled_from(["nearest", "up", "down"]),
    lists(none() | floats() | floats(-400, 400), min_size=5, max_size=5),
)
def test_the_short_cut_rounds_as_the_registers_do(types, scale, rounding, numbers):
    fields = [Field(4 * at, f"p{at}", it, scale, rounding=rounding) for at, it in enumerate(types)]
    block = RegisterBlock(Profile(format=1), "holding", fields)
    values = {field.name: it for field, it in zip(fields, numbers, strict=False)}
    expected = block.decode(block.encode(values))
    assert repr(block.rounded(values)) == repr(expected)
    if None in expected.values():
        with pytest.raises(ValueError, match="does not fit"):
            block.rounded(values, strict=True)
