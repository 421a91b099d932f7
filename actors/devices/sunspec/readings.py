"""Which point of which model gives each of our values."""

from collections.abc import Mapping

from actors.devices.block import Block
from actors.devices.sunspec.models import Model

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
    },
    121: {"rating_kw": ("WMax", KILO)},
    715: {"local": ("LocRemCtl", 1)},
}
"""These change seldom. Where two give one value, the first prevails."""


def ac_block(model: Model, sign: int) -> Block | None:
    if model.number == 701:
        names = ("Hz", "W", "Var", "VL1", "VL2", "VL3", "AL1", "AL2", "AL3", "InvSt", "LNV")
    else:
        names = ("Hz", "W", "VAR" if model.number in METERS else "VAr", *_OLD_PHASES, "St", "PhV")
    scales: Mapping[str, float] = {"power_kw": sign * KILO, "reactive_kvar": sign * KILO}
    return model.block(
        {ours: (it, scales.get(ours, 1)) for ours, it in zip(_AC, names, strict=True)}
    )


def fault_state(model: Model) -> int:
    return _FAULT_STATES.get(model.number, _INVERTER_FAULT)
