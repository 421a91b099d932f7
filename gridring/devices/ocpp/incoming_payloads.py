"""Parses a charger's meter values and charging needs into Gridring's units and signs.

Only the fields that are used are read. If one breaks the schema, one of `MALFORMED` is raised.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gridring.core.chargers import CarNeeds, ChargingPointSettings
from gridring.devices.ocpp.calls import Payload, unstamp

IMPORT, EXPORT, SOC = "Power.Active.Import", "Power.Active.Export", "SoC"
REGISTER, CURRENT, VOLTAGE = "Energy.Active.Import.Register", "Current.Import", "Voltage"
CURRENT_OUT = "Current.Export"

_USED = (IMPORT, EXPORT, SOC, REGISTER, CURRENT, CURRENT_OUT, VOLTAGE)
_LINES = {None: None} | {f"L{n}{end}": f"L{n}" for n in (1, 2, 3) for end in ("", "-N")}
"""Maps OCPP phase names to L1, L2 or L3. Neutral and phase-to-phase names are left out."""
_DISCHARGING = ("AC_BPT", "AC_BPT_DER", "DC_BPT", "DC_ACDP_BPT")
_AC_PHASES = {"AC_single_phase": 1, "AC_two_phase": 2, "AC_three_phase": 3}
_IN_USE_A, _IN_USE_KW = 2.0, 0.45
"""The current and the power at which a phase counts as in use."""
_USUAL = ChargingPointSettings(math.inf, 0.0, math.inf)

_ByLine = Mapping[str | None, float]


class MeterSample(NamedTuple):
    power_kw: float | None = None
    soc_pct: float | None = None
    register: tuple[float, float] | None = None
    """The energy register's reading: its time on the charger's clock, and the kWh imported."""
    phases: int | None = None


def sample(meter_values: Sequence[Payload], point: ChargingPointSettings = _USUAL) -> MeterSample:
    """Return the latest value of each measurand. If power is missing, derive it from currents."""
    values: dict[str, _ByLine] = {}
    register = None
    for entry in meter_values:
        values |= (found := _measurands(entry.get("sampledValue") or ()))
        if REGISTER in found:
            register = unstamp(entry["timestamp"]), _total(found[REGISTER])
    power_kw = None
    if IMPORT in values or EXPORT in values:
        power_kw = _total(values.get(EXPORT, {})) - _total(values.get(IMPORT, {}))
    elif CURRENT in values or CURRENT_OUT in values:
        volts = values.get(VOLTAGE, {})
        out_kw, in_kw = (_kw(values.get(it, {}), volts, point) for it in (CURRENT_OUT, CURRENT))
        power_kw = out_kw - in_kw
    phases = _in_use(values.get(CURRENT, {}), _IN_USE_A)
    phases = phases or _in_use(values.get(IMPORT, {}), _IN_USE_KW)
    return MeterSample(power_kw, values.get(SOC, {}).get(None), register, phases)


def needs(point: str, told: Payload, voltage_v: float = 230.0) -> CarNeeds:
    """Parse a car's charging needs. The caller must set the session id, and convert the departure
    time from the charger's clock."""
    ac, dc, v2x = (told.get(f"{kind}ChargingParameters") or {} for kind in ("ac", "dc", "v2x"))
    energy_wh = v2x.get("evTargetEnergyRequest", (dc or ac).get("energyAmount"))
    transfer = told.get("requestedEnergyTransfer")
    charge_w = _of_all_phases(v2x, "maxChargePower") or dc.get("evMaxPower")
    if not charge_w and ac.get("evMaxCurrent") and transfer in _AC_PHASES:
        charge_w = ac["evMaxCurrent"] * voltage_v * _AC_PHASES[transfer]
    discharge_w = _of_all_phases(v2x, "maxDischargePower") if transfer in _DISCHARGING else 0.0
    return CarNeeds(
        point,
        "",
        departure_utc_s=unstamp(told["departureTime"]) if "departureTime" in told else None,
        target_pct=_number(v2x.get("targetSoC")),
        energy_kwh=_number(energy_wh, 1000),
        soc_pct=_number(dc.get("stateOfCharge")),
        battery_kwh=_number(dc.get("evEnergyCapacity"), 1000),
        charge_kw=_number(charge_w, 1000),
        discharge_kw=discharge_w / 1000,
    )


def _measurands(sampled: Sequence[Payload]) -> dict[str, _ByLine]:
    found: dict[str, dict[str | None, float]] = defaultdict(dict)
    # Sort outlet measurements last, so that they replace those taken elsewhere.
    for it in sorted(sampled, key=lambda it: it.get("location", "Outlet") in ("Outlet", "EV")):
        measurand, phase = it.get("measurand", REGISTER), it.get("phase")
        if measurand not in _USED or phase not in _LINES or it.get("location") == "Upstream":
            continue
        # A session's first values may be sent again with its later ones.
        is_past = it.get("context") == "Transaction.Begin" and measurand not in (REGISTER, SOC)
        if not is_past and it.get("format") != "SignedData" and it.get("value") not in (None, ""):
            found[measurand][_LINES[phase]] = _scaled(it, measurand)
    return dict(found)


def _scaled(value: Payload, measurand: str) -> float:
    """Return a sampled value in kW, kWh, A, V or %. OCPP 1.6 has no `unitOfMeasure` object."""
    unit = value.get("unitOfMeasure") or value
    number: float = float(value["value"]) * 10.0 ** unit.get("multiplier", 0)
    if not math.isfinite(number):
        raise ValueError(f"{measurand} is not a number")
    is_in_watts = measurand in (IMPORT, EXPORT, REGISTER)
    return number / 1000 if is_in_watts and unit.get("unit", "")[:1].lower() != "k" else number


def _total(by_line: _ByLine) -> float:
    return by_line.get(None, sum(by_line.values()))


def _kw(amps: _ByLine, volts: _ByLine, point: ChargingPointSettings) -> float:
    """Return power from currents. If no phase is named, guess DC, per-phase or total current."""
    if lines := [it for it in amps if it]:
        return sum(amps[it] * (volts.get(it) or point.voltage_v) for it in lines) / 1000
    one_kw = amps.get(None, 0.0) * (volts.get(None) or point.voltage_v) / 1000
    is_dc = not point.phases and volts.get(None, 0.0) > 1.2 * point.voltage_v
    all_kw = one_kw * point.ac_phases
    return one_kw if is_dc or all_kw > 1.1 * point.rating_kw else all_kw


def _in_use(by_line: _ByLine, least: float) -> int | None:
    """Count the phases that carry over half of the highest. Return None if all are below `least`. A
    fixed threshold would miscount while a car's current tapers."""
    values = [value for line, value in by_line.items() if line]
    if not values or max(values) < least:
        return None
    return sum(value > max(values) / 2 for value in values)


def _of_all_phases(told: Payload, key: str) -> float:
    return sum(abs(float(told.get(key + end) or 0)) for end in ("", "_L2", "_L3"))


def _number(value: float | None, per: float = 1) -> float | None:
    return None if value is None else float(value) / per
