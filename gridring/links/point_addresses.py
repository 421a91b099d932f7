"""Which points a link has, and the address, scale and dead band of each."""

from collections.abc import Collection

from msgspec import Struct

from gridring.links.points import INPUTS, OUTPUTS, POINTS, Need, unit_of
from gridring.links.settings import Dnp3, LinkTable, NumberedTable, PointTable

_MESA = {
    "frequency_hz": 536,
    "power_kw": 537,
    "reactive_kvar": 541,
    "soc_pct": 47,
    "max_discharge_kw": 43,
    "max_charge_kw": 44,
    "setpoint_kw": 146,
    "setpoint_mirror_kw": 213,
}
_MESA_SIGNS = {"max_charge_kw": -1}
_DNP3_FIRST = 50_000
"""Of the points that MESA has no index for here."""
_DNP3_SCALES = {"Hz": 1e-3, "kW": 1e-3, "kvar": 1e-3, "kWh": 0.1, "%": 0.1, "V": 0.1, "A": 0.1}
_DNP3_SIGNAL = 1e-4
_IEC104_FIRST_OUTPUT, _IEC104_FIRST_INPUT = 1001, 5001
_DEADBANDS = {"Hz": 0.005, "%": 0.1, "V": 1.0, "A": 1.0, "kWh": 1.0}
_POWER_DEADBAND = 0.002
"""Of the rating."""


class AddressedPoint(Struct, frozen=True):
    address: int
    factor: float = 1.0
    """The number on the wire times this is the value."""
    deadband: float = 0.0


def placed(table: LinkTable, has: Collection[Need], rating_kw: float) -> dict[str, AddressedPoint]:
    """By name. `has` is what the link serves, and may do. It leaves out names that are unknown."""
    given = table.points if isinstance(table, NumberedTable) else None
    if given is None:
        given = {n: _usual_address(table, n) for n, it in POINTS.items() if it.needs in has}
    entries = {n: PointTable(address=it) if isinstance(it, int) else it for n, it in given.items()}
    return {n: _place(table, n, it, rating_kw) for n, it in entries.items() if n in POINTS}


def _usual_address(table: LinkTable, name: str) -> int:
    is_input = name in INPUTS
    place = list(INPUTS if is_input else OUTPUTS).index(name)
    if isinstance(table, Dnp3):
        return _MESA.get(name, _DNP3_FIRST + place)
    return place + (_IEC104_FIRST_INPUT if is_input else _IEC104_FIRST_OUTPUT)


def _place(table: LinkTable, name: str, entry: PointTable, rating_kw: float) -> AddressedPoint:
    unit, scale, sign = unit_of(name), 1.0, 1
    if isinstance(table, Dnp3):  # It carries whole numbers.
        scale = _DNP3_SIGNAL if name.startswith("signal") else _DNP3_SCALES.get(unit, 1.0)
        sign = _MESA_SIGNS.get(name, 1)
    deadband = _POWER_DEADBAND * rating_kw if unit in ("kW", "kvar") else _DEADBANDS.get(unit, 0.0)
    if "mirror" in name or name in INPUTS:
        deadband = 0.0
    factor = (entry.scale or scale) * (entry.sign or sign)
    return AddressedPoint(
        entry.address, factor, deadband if entry.deadband is None else entry.deadband
    )


def kind_of(table: LinkTable, name: str) -> str:
    """A point's type, in its protocol's words."""
    point = POINTS[name]
    if isinstance(table, Dnp3):
        what = "binary" if point.is_binary else "analog"
        return f"{what} output" if point.is_input else f"{what} input"
    if point.is_input:
        return (
            "C_SC_NA_1 (45), C_SC_TA_1 (58)"
            if point.is_binary
            else "C_SE_NC_1 (50), C_SE_TC_1 (63)"
        )
    return "M_SP_NA_1 (1), M_SP_TB_1 (30)" if point.is_binary else "M_ME_NC_1 (13), M_ME_TF_1 (36)"
