"""Checks that the profiles of a unit's devices provide what the unit needs."""

from collections.abc import Iterable, Iterator, Mapping

from gridring.core.errors import Fault
from gridring.devices.modbus import request_plan
from gridring.devices.profiles.schema import PASSED_ON, Device, Profile
from gridring.site.topology.devices import needs_watchdog, watchdog_s
from gridring.site.topology.schema import STANDBY, Timing
from gridring.site.topology.unit_table import UnitTable

_LONG_WATCHDOG = 5
"""A device watchdog time above this multiple of `timing.timeout_s` gets a warning."""
_SIZED = ("power_kw", "charge_kw", "discharge_kw", "max_charge_kw", "max_discharge_kw", "rating_kw")


def faults(
    name: str, unit: UnitTable, devices: Mapping[str, Device], timing: Timing
) -> Iterator[Fault]:
    for role in (it for it in (*unit.devices, STANDBY) if f"{name}.{it}" in devices):
        profile, kind = devices[f"{name}.{role}"].profile, role.replace(STANDBY, "meter")
        needs = unit.needs[kind]
        if role == "pcs" and profile.is_switched and unit.engine:
            needs = tuple(it for it in needs if it != "setpoint_kw")
        yield from ((f"{role}.profile", text) for text in lacking(profile, needs, kind))
    if "pcs" in unit.devices:
        yield from _pcs_faults(unit, devices[f"{name}.pcs"], timing)
    if bms := devices.get(f"{name}.bms"):
        yield from _bms_faults(bms.profile, devices[f"{name}.pcs"].profile)


def rating_faults(name: str, unit: UnitTable, devices: Mapping[str, Device]) -> Iterator[Fault]:
    """Yield an error for each device profile whose power range is below the unit's rating."""
    size_kw = max(map(abs, unit.range_kw))
    for role in (it for it in (*unit.devices, STANDBY) if f"{name}.{it}" in devices):
        profile, cure = (
            devices[f"{name}.{role}"].profile,
            "Name a profile for a device of this size",
        )
        if profile.up_to_kw and size_kw > profile.up_to_kw:
            limit = f"is for up to {profile.up_to_kw:g} kW, and the unit has {size_kw:g}"
            yield f"{role}.profile", f"{limit}. {cure}, or check power_kw."
        for point in (it for it in _SIZED if not request_plan.shows(profile, it, size_kw)):
            yield f"{role}.profile", f"its {point} register cannot show {size_kw:g} kW. {cure}."


def watchdog_faults(unit: UnitTable, pcs: Device) -> Iterator[Fault]:
    if needs_watchdog(unit) and not pcs.profile.has_watchdog:
        yield (
            "pcs",
            "has no watchdog, so it would keep its last setpoint for good if the computer died. "
            "Set one on the device and give its time as watchdog_s, or accept the risk with "
            "no_watchdog = true.",
        )


def warnings(
    name: str, unit: UnitTable, devices: Mapping[str, Device], timing: Timing
) -> Iterator[str]:
    pcs = devices[f"{name}.pcs"]
    if not pcs.profile.has_watchdog:
        for _, text in watchdog_faults(unit, pcs):
            yield f"gridring run refuses its PCS, which {text.removesuffix('.')}"
    elif (own_s := watchdog_s(pcs, timing.timeout_s)) > _LONG_WATCHDOG * timing.timeout_s:
        yield f"if the computer dies, the PCS keeps its last setpoint for {own_s:g} s"
    if f"{name}.bms" not in devices and any(it in pcs.profile.write for it in PASSED_ON):
        yield "the PCS takes its battery's limits from a BMS, and the unit has no bms to give them"


def lacking(profile: Profile, points: Iterable[str], what: str) -> Iterator[str]:
    """Yield an error for each of the required data `points` that a device profile lacks."""
    for point in points:
        if point == "setpoint_kw":
            has_it = profile.lists_setpoint
        else:
            has_it = point in profile.write if point == "setpoint_kvar" else profile.gives(point)
        if point == "soc_pct" and what == "pcs" and not has_it:
            if not profile.sunspec or "soc_pct" in profile.write:
                yield (
                    "has no soc_pct point, which this pcs needs. Add it, name another profile, "
                    "or give the unit a bms."
                )
        elif not (has_it or profile.sunspec):
            yield f"has no {point} point, which this {what} needs. Add it, or name another profile."


def _pcs_faults(unit: UnitTable, pcs: Device, timing: Timing) -> Iterator[Fault]:
    own_s = watchdog_s(pcs, timing.timeout_s)
    for point, value in (
        *(("setpoint_kw", power_kw) for power_kw in reversed(unit.range_kw)),
        ("setpoint_kvar", -unit.most_kvar),
        ("fallback_kw", unit.safe_power_kw),
        ("watchdog_s", own_s),
    ):
        if not request_plan.holds(pcs.profile, point, value):
            cure = "Check its type and scale"
            cure += ", and the unit's power_kw" if point == "setpoint_kw" else ""
            yield "pcs.profile", f"its {point} register cannot hold {value:g}. {cure}."
    if own_s < 2 * timing.poll_s:
        yield (
            "pcs.watchdog_s",
            f"is {own_s:g} s, under two polls. Raise it, or lower timing.poll_s.",
        )
    yield from unit.profile_faults(pcs.profile)


def _bms_faults(bms: Profile, pcs: Profile) -> Iterator[Fault]:
    for way in ("charge", "discharge"):
        is_told = f"max_{way}_a" in pcs.write
        if is_told and not (
            bms.sunspec or (bms.gives(f"max_{way}_kw") and bms.gives("dc_voltage_v"))
        ):
            cure = f"Add max_{way}_a and dc_voltage_v to it"
            yield "bms.profile", f"gives no limit to {way} in amperes, which the PCS needs. {cure}."
