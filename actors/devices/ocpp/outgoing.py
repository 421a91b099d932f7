"""The calls that the central system makes, in each version."""

import math
from collections.abc import Iterator

from actors.devices.charging import Command, Station
from actors.devices.ocpp.incoming import EXPORT, IMPORT, REGISTER, SOC
from actors.devices.ocpp.rpc import Payload, stamp

Call = tuple[str, Payload]

_ORDINARY_IDS = 100
"""A connector's number is the id of its command, and this much more that of its default profile."""
_BACKDATED_S = 10
"""So that a cap is in force at once on a charger whose clock is a little behind."""


def commissioning(version: str, station: Station, report_s: int, utc_s: float) -> Iterator[Call]:
    """What is said on each connection: send your state, fall back to this, and report so."""
    for number, point in enumerate(station.points.values(), 1):
        if version == "1.6":
            for message in ("MeterValues", "StatusNotification"):
                yield "TriggerMessage", {"requestedMessage": message, "connectorId": number}
        else:
            for message in ("TransactionEvent", "StatusNotification"):
                where = {"id": number, "connectorId": 1}
                yield "TriggerMessage", {"requestedMessage": message, "evse": where}
        schedule = _cap(station, point.ordinary_kw, utc_s)
        yield _profile(version, number, "Absolute", schedule, None)
    # A charger refuses the whole list if it lacks one measurand, so the longer list comes second.
    lists = [REGISTER, IMPORT], [REGISTER, IMPORT, SOC]
    if version == "2.1":
        lists[1].append(EXPORT)
    measurands = [",".join(names) for names in lists]
    if version == "1.6":
        yield "ChangeConfiguration", {"key": "MeterValueSampleInterval", "value": str(report_s)}
        for names in measurands:
            yield "ChangeConfiguration", {"key": "MeterValuesSampledData", "value": names}
    else:
        yield _set("TxUpdatedInterval", str(report_s))
        for names in measurands:
            yield _set("TxUpdatedMeasurands", names)


def steering(version: str, station: Station, number: int, command: Command, utc_s: float) -> Call:
    if command.exact:
        period = {"startPeriod": 0, "operationMode": "CentralSetpoint", "setpoint": _watts(command)}
        schedule = {
            "chargingRateUnit": "W",
            "duration": command.life_s,
            "chargingSchedulePeriod": [period],
        }
        action, payload = _profile(version, number, "Dynamic", schedule, command.session)
        payload["chargingProfile"]["dynUpdateTime"] = stamp(utc_s)
        return action, payload
    schedule = _cap(station, -command.power_kw, utc_s) | {"duration": _BACKDATED_S + command.life_s}
    return _profile(version, number, "Absolute", schedule, command.session)


def update(number: int, command: Command) -> Call:
    """Moves a setpoint that is in force, and starts its life again."""
    change = {"setpoint": _watts(command)}
    return "UpdateDynamicSchedule", {"chargingProfileId": number, "scheduleUpdate": change}


def _watts(command: Command) -> int:
    return round(-1000 * command.power_kw)


def _cap(station: Station, draw_kw: float, utc_s: float) -> Payload:
    period: Payload = {"startPeriod": 0, "limit": max(0, round(1000 * draw_kw))}
    if station.unit == "A" and station.phases:
        tenths = math.floor(10 * period["limit"] / station.phases / station.voltage_v + 1e-6)
        period |= {"limit": tenths / 10, "numberPhases": station.phases}
    return {
        "startSchedule": stamp(utc_s - _BACKDATED_S),
        "chargingRateUnit": station.unit,
        "chargingSchedulePeriod": [period],
    }


def _profile(version: str, number: int, kind: str, schedule: Payload, session: str | None) -> Call:
    profile_id = number if session else number + _ORDINARY_IDS
    profile: Payload = {
        "stackLevel": 1 if session else 0,
        "chargingProfilePurpose": "TxProfile" if session else "TxDefaultProfile",
        "chargingProfileKind": kind,
    }
    if session:
        profile["transactionId"] = int(session) if version == "1.6" else session
    if version == "1.6":
        profile |= {"chargingProfileId": profile_id, "chargingSchedule": schedule}
        return "SetChargingProfile", {"connectorId": number, "csChargingProfiles": profile}
    profile |= {"id": profile_id, "chargingSchedule": [{"id": profile_id, **schedule}]}
    return "SetChargingProfile", {"evseId": number, "chargingProfile": profile}


def _set(variable: str, value: str) -> Call:
    where = {"component": {"name": "SampledDataCtrlr"}, "variable": {"name": variable}}
    return "SetVariables", {"setVariableData": [{"attributeValue": value, **where}]}
