"""Checks that a device profile's keys are consistent. `request_plan` checks its addresses."""

from collections.abc import Iterator
from typing import get_args

from gridring.core.errors import suggest
from gridring.devices.profiles.register_types import TYPES
from gridring.devices.profiles.schema import (
    PASSED_ON,
    SEQUENCES,
    SETPOINTS,
    SIGNED,
    STATES,
    Constant,
    Profile,
    ReadName,
    ReadPoint,
    Write,
    WritePoint,
)

Fault = tuple[str, str]

_VOLATILE = (*SETPOINTS, "setpoint_kvar", "heartbeat")
_FORMS = ("setpoint_kw", "setpoint_pct", "size_kw", "charge_kw")
_PARTNERS = {
    "write.size_kw": "write.direction",
    "write.direction": "write.size_kw",
    "write.charge_kw": "write.discharge_kw",
    "write.discharge_kw": "write.charge_kw",
    "read.charge_kw": "read.discharge_kw",
    "read.discharge_kw": "read.charge_kw",
    "read.charging": "read.power_kw",
    "read.max_charge_a": "read.dc_voltage_v",
    "read.max_discharge_a": "read.dc_voltage_v",
}
_SHAREABLE = (*SIGNED, "setpoint_kw", "setpoint_kvar", "size_kw", "charge_kw", "discharge_kw")
_BITS = ("coil", "discrete")
_MAX_WRITE = 123


def faults(profile: Profile) -> Iterator[Fault]:
    """Yield each faulty key of the profile, with a message that gives the fault and the remedy."""
    places = dict(profile.places())
    for key, place in places.items():
        if place.model and not profile.sunspec:
            yield f"{key}.model", "needs a SunSpec device. Add sunspec = true, or remove it."
        if key in _PARTNERS and _PARTNERS[key] not in places:
            yield key, f"cannot be used without {_PARTNERS[key]}. Add that."
        section, _, name = key.partition(".")
        if isinstance(place, ReadPoint):
            yield from _read_faults(key, place, is_state=section == "states" or name in STATES)
            continue
        if profile.write_function == 6 and TYPES[place.type].width > 1:
            yield f"{key}.type", "would be cut in two by function 6. Use write_function = 16."
        if isinstance(place, Write):
            yield from _fixed_faults(key, place)
        elif isinstance(place, WritePoint):
            yield from _write_faults(key, name, place)
    yield from _setpoint_faults(profile)
    yield from _step_faults(profile)
    for name in (it for it in profile.states if it in get_args(ReadName) or it in profile.write):
        yield f"states.{name}", "is the name of a point. Move it there, or rename it."


def _read_faults(key: str, point: ReadPoint, *, is_state: bool) -> Iterator[Fault]:
    if point.is_coded and not is_state:
        yield key, f"takes no mask, values or bits. Those are for {', '.join(STATES)} and states."
    elif point.is_coded and not (
        point.type in ("uint16", "uint32") and point.scale == 1 and point.factor_register is None
    ):
        yield key, 'is a code. Give it the type "uint16" or "uint32", and no scale or factor.'
    if point.bits and (point.values or point.mask is not None):
        yield f"{key}.bits", "cannot go with mask or values. Remove one."
    width = 16 * TYPES[point.type].width
    for bit in (it for it in point.bits if int(it, 0) >= width):
        yield f"{key}.bits.{bit}", f"is beyond its type. Count bits from 0 to {width - 1}."
    if point.mask is not None and not 0 < point.mask < 1 << width:
        yield f"{key}.mask", "is zero or does not fit its type. Write a mask such as 0x0004."
    for code in point.codes:
        if code & (point.mask or (1 << width) - 1) != code:
            yield f"{key}.values", f"has {code}, which its type or mask rules out. Correct it."
    if point.table in _BITS and point.type != "uint16":
        yield f"{key}.type", 'must be "uint16", as a bit reads as 0 or 1. Write that.'
    if point.registers[1:] and is_state:
        yield f"{key}.register", "is a state, which cannot be summed. Give one register."


def _write_faults(key: str, name: str, point: WritePoint) -> Iterator[Fault]:
    if point.stored and name in _VOLATILE:
        yield f"{key}.stored", "would wear out the flash. Use a volatile register."
    if point.optional and name in SETPOINTS:
        yield f"{key}.optional", "is not allowed, because a setpoint is essential. Remove it."
    if point.registers[1:] and name not in _SHAREABLE:
        yield f"{key}.register", "is a list, but only a power can be split. Give one register."
    if point.most and name not in PASSED_ON:
        yield f"{key}.most", "is only for a value that is passed on from a BMS. Remove it."
    codes = [it for it in (point.charge, point.discharge, point.idle) if it is not None]
    if name != "direction":
        if codes:
            yield key, "takes no charge, discharge or idle. Those are the codes of a direction."
    elif None in (point.charge, point.discharge) or len({*codes}) < len(codes):
        yield key, "needs two codes that differ, such as charge = 0xAA, discharge = 0xBB. Add them."
    elif not all(TYPES[point.type].lowest <= it <= TYPES[point.type].highest for it in codes):
        yield key, f"has a code that does not fit {point.type}. Check its type."


def _fixed_faults(key: str, write: Write) -> Iterator[Fault]:
    kind = TYPES[write.type]
    for value in write.values:
        fits = kind.lowest <= value <= kind.highest or value == kind.missing
        if write.table == "coil" and (value not in (0, 1) or write.type != "uint16"):
            yield f"{key}.value", "is for a coil. Write 0 or 1, with no type."
        elif not fits or ("int" in write.type and value % 1):
            yield f"{key}.value", f"{value:g} does not fit {write.type}. Check it and its type."
    if len(write.values) * kind.width > _MAX_WRITE:
        yield f"{key}.value", f"is over {_MAX_WRITE} registers. Split it."
    if isinstance(write, Constant) and write.when == "always" and write.optional:
        yield f"{key}.optional", 'is only for when = "once". Remove one.'


def _setpoint_faults(profile: Profile) -> Iterator[Fault]:
    forms = [name for name in _FORMS if name in profile.write]
    if forms[1:]:
        yield f"write.{forms[1]}", f"is a second form of setpoint, beside {forms[0]}. Remove one."
    has_rating = profile.rating_kw or profile.sunspec or profile.gives("rating_kw")
    if "setpoint_pct" in forms and not has_rating:
        yield "write.setpoint_pct", "needs a rating. Add rating_kw, or read.rating_kw."
    if profile.control_model and (forms or not profile.sunspec):
        yield "control_model", "needs sunspec = true, and no listed setpoint. Remove one."


def _step_faults(profile: Profile) -> Iterator[Fault]:
    states = [*(it for it in STATES if it in profile.read), *profile.states]
    states += ["fault", "running"] if profile.sunspec else []
    for course in SEQUENCES:
        for at, step in enumerate(getattr(profile, course)):
            key = f"{course}[{at}]"
            if step.awaited and (state := step.awaited[0]) not in states:
                cure = suggest(state, states) if states else "Add it to read or states."
                yield f"{key}.until", f'"{state}" is not a state that this profile reads. {cure}'
            if not (step.write or step.until or step.wait_s):
                yield key, "does nothing. Give it a write, an until or a wait_s."
            if step.wait_s >= step.within_s:
                yield f"{key}.wait_s", f"is not below within_s, {step.within_s:g}. Raise within_s."
    if profile.auto_reset_s is not None and not profile.reset:
        yield "auto_reset_s", "needs reset steps. Add [[reset]], or remove it."
