"""Maps the points of SunSpec models to Gridring's value names."""

from collections.abc import Mapping

from gridring.devices.modbus.register_block import RegisterBlock, Values
from gridring.devices.sunspec.models import SunSpecModel

KILO = 0.001

METERS = (213, 214, 212, 211, 203, 204, 202, 201)
INVERTERS = (701, 113, 112, 111, 103, 102, 101)

Wanted = dict[str, tuple[str, float]]

_AC = (
    *("frequency_hz", "power_kw", "reactive_kvar", "voltage_v", "voltage2_v", "voltage3_v"),
    *("current_a", "current2_a", "current3_a", "state", "mean_voltage_v"),
)
_OLD_PHASES = ("PhVphA", "PhVphB", "PhVphC", "AphA", "AphB", "AphC")
_FAULT_STATES = {701: 6, 713: 2, 802: 99}
_INVERTER_FAULT = 7
_IDLE_STATES = {0: "off", 2: "starting", 5: "shutting down"}
_OLD_IDLE_STATES = {1: "off", 3: "starting", 6: "shutting down"}
"""The inverter states that mean not running. Sleep and standby are omitted: a setpoint may wake an
inverter from them."""

CHARGE: dict[int, Wanted] = {
    713: {"soc_pct": ("SoC", 1), "state": ("Sta", 1)},
    802: {"soc_pct": ("SoC", 1), "state": ("State", 1)},
    124: {"soc_pct": ("ChaState", 1)},
}
LIMITS: dict[int, Wanted] = {
    702: {
        "rating_kw": ("WMax", KILO),
        "max_charge_kw": ("WChaRteMax", KILO),
        "max_discharge_kw": ("WDisChaRteMax", KILO),
        "rated rating_kw": ("WMaxRtg", KILO),
        "rated max_charge_kw": ("WChaRteMaxRtg", KILO),
        "rated max_discharge_kw": ("WDisChaRteMaxRtg", KILO),
    },
    802: {
        "max_charge_kw": ("WChaRteMax", KILO),
        "max_discharge_kw": ("WDisChaRteMax", KILO),
        "local": ("LocRemCtl", 1),
        "max_charge_a": ("AChaMax", 1),
        "max_discharge_a": ("ADisChaMax", 1),
        "dc_voltage_v": ("V", 1),
        "min_dc_v": ("VMin", 1),
        "max_dc_v": ("VMax", 1),
    },
    121: {"rating_kw": ("WMax", KILO)},
    715: {"local": ("LocRemCtl", 1)},
    120: {"discharge_rating_kw": ("MaxDisChaRte", KILO)},
    123: {"cap_pct": ("WMaxLimPct", 1), "is_capped": ("WMaxLim_Ena", 1)},
}
"""The SunSpec points for limits and ratings, by model. Earlier models take priority."""


def ac_block(model: SunSpecModel, sign: int) -> RegisterBlock | None:
    if model.number == 701:
        names = ("Hz", "W", "Var", "VL1", "VL2", "VL3", "AL1", "AL2", "AL3", "InvSt", "LNV")
    else:
        names = ("Hz", "W", "VAR" if model.number in METERS else "VAr", *_OLD_PHASES, "St", "PhV")
    scales: Mapping[str, float] = {"power_kw": sign * KILO, "reactive_kvar": sign * KILO}
    wanted = {ours: (it, scales.get(ours, 1)) for ours, it in zip(_AC, names, strict=True)}
    if model.number == 701:
        wanted |= {"is_on": ("St", 1), "is_connected": ("ConnSt", 1)}
    return model.block(wanted)


def idle_reason(model: SunSpecModel, state: float | None, values: Values) -> str | None:
    """Return why an inverter is not running, or None. Remove its on/off flags from `values`."""
    is_on, is_connected = values.pop("is_on", None), values.pop("is_connected", None)
    states = _IDLE_STATES if model.number == 701 else _OLD_IDLE_STATES
    why = "off" if is_on == 0 else None if state is None else states.get(int(state))
    if is_connected == 0:
        return f"{why} and disconnected" if why else "disconnected"
    return why


def fault_state(model: SunSpecModel) -> int:
    return _FAULT_STATES.get(model.number, _INVERTER_FAULT)
