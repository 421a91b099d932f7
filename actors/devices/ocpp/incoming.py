"""What a charger's payloads say, in our units and signs. They have passed their schema."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from actors.devices.charging import Needs
from actors.devices.ocpp.rpc import Payload, unstamp

IMPORT, EXPORT, SOC = "Power.Active.Import", "Power.Active.Export", "SoC"
REGISTER = "Energy.Active.Import.Register"

_DISCHARGING = ("AC_BPT", "AC_BPT_DER", "DC_BPT", "DC_ACDP_BPT")


class Sample(NamedTuple):
    power_kw: float | None = None
    soc_pct: float | None = None
    register: tuple[float, float] | None = None
    """A time in UTC, and the kWh taken in until then."""


def sample(meter_values: Sequence[Payload]) -> Sample:
    """The latest of each measurand. Raises ValueError for what is no number or time."""
    values: dict[str, float] = {}
    register = None
    for entry in meter_values:
        phases: dict[str, dict[str | None, float]] = defaultdict(dict)
        for it in entry["sampledValue"]:
            measurand = it.get("measurand", REGISTER)
            if measurand in (IMPORT, EXPORT, SOC, REGISTER) and it.get("format") != "SignedData":
                phases[measurand][it.get("phase")] = _scaled(it, measurand)
        values |= {name: by.get(None, sum(by.values())) for name, by in phases.items()}
        if REGISTER in phases:
            register = unstamp(entry["timestamp"]), values[REGISTER]
    has_power = IMPORT in values or EXPORT in values
    power_kw = values.get(EXPORT, 0.0) - values.get(IMPORT, 0.0) if has_power else None
    return Sample(power_kw, values.get(SOC), register)


def needs(point: str, told: Payload) -> Needs:
    """With no session yet. Raises ValueError for a departure that is no time."""
    ac, dc, v2x = (told.get(f"{kind}ChargingParameters", {}) for kind in ("ac", "dc", "v2x"))
    energy_wh = v2x.get("evTargetEnergyRequest", (dc or ac).get("energyAmount"))
    discharges = told["requestedEnergyTransfer"] in _DISCHARGING
    return Needs(
        point,
        "",
        departure_utc_s=unstamp(told["departureTime"]) if "departureTime" in told else None,
        target_pct=v2x.get("targetSoC"),
        energy_kwh=_kilo(energy_wh),
        soc_pct=dc.get("stateOfCharge"),
        battery_kwh=_kilo(dc.get("evEnergyCapacity")),
        charge_kw=_kilo(v2x.get("maxChargePower", dc.get("evMaxPower"))),
        discharge_kw=abs(v2x.get("maxDischargePower", 0)) / 1000 if discharges else 0.0,
    )


def _scaled(value: Payload, measurand: str) -> float:
    """In kW, kWh or %. In 1.6 the number is text, and the unit stands beside it."""
    unit = value.get("unitOfMeasure", value)
    number: float = float(value["value"]) * 10.0 ** unit.get("multiplier", 0)
    return number if measurand == SOC or unit.get("unit", "").startswith("k") else number / 1000


def _kilo(value: float | None) -> float | None:
    return None if value is None else value / 1000
