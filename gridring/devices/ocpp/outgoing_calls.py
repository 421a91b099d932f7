"""Builds the calls that the central system sends to a charger, in each OCPP version."""

import math
import re
from collections.abc import Iterator

from gridring.core.chargers import ChargerCommand, ChargingPointSettings, Station
from gridring.core.daily_windows import DAY_S
from gridring.devices.ocpp.calls import Call, Payload, stamp
from gridring.devices.ocpp.capabilities import ChargerCapabilities
from gridring.devices.ocpp.incoming_payloads import CURRENT, EXPORT, IMPORT, REGISTER, SOC
from gridring.devices.ocpp.local_responses import OWN_CARD
from gridring.devices.ocpp.sessions import UNNAMED

COMMAND, DEFAULT = "TxProfile", "TxDefaultProfile"

_DEFAULT_IDS = 100
"""Added to a connector's TxProfile id to give the id of its TxDefaultProfile."""
_BACKDATED_S = 10
"""How far a TxProfile is backdated, so that it applies at once if the charger's clock is slow."""


def trigger(version: str, number: int, *, values: bool) -> Call:
    message = "MeterValues" if version == "1.6" else "TransactionEvent"
    asked = {"requestedMessage": message if values else "StatusNotification"}
    if version == "1.6":
        return "TriggerMessage", asked | {"connectorId": number}
    return "TriggerMessage", asked | {"evse": {"id": number, "connectorId": 1}}


def report_interval(version: str, report_s: int) -> Call:
    return _setting(version, "MeterValueSampleInterval", "TxUpdatedInterval", str(report_s))


def measurands(version: str) -> Iterator[Call]:
    """Yield calls that configure which measurands a charger reports, from the longest list down.
    The shorter lists are for chargers that refuse the longer ones."""
    most = [IMPORT, CURRENT, SOC, EXPORT] if version == "2.1" else [IMPORT, CURRENT, SOC]
    for names in (most, [IMPORT, SOC], [IMPORT, CURRENT], [IMPORT], [CURRENT]):
        listed = ",".join([REGISTER, *names])
        yield _setting(version, "MeterValuesSampledData", "TxUpdatedMeasurands", listed)


def default(
    version: str,
    station: Station,
    number: int,
    draw_kw: float,
    utc_s: float,
    able: ChargerCapabilities,
) -> Call:
    """Return a call that sets a permanent TxDefaultProfile, backdated a day for clock errors."""
    schedule = {"startSchedule": stamp(max(0.0, utc_s - DAY_S))}
    schedule |= _cap(station, number, draw_kw, able)
    return _profile(version, number, "Absolute", schedule, None, able)


def steering(
    version: str,
    station: Station,
    number: int,
    command: ChargerCommand,
    utc_s: float,
    able: ChargerCapabilities,
) -> Call:
    """Return a call that sends a power command as an expiring TxProfile. `utc_s` is the time now by
    the charger's clock."""
    schedule: Payload
    if command.exact and able.setpoints != "none":
        period = {"startPeriod": 0, "operationMode": "CentralSetpoint", "setpoint": _watts(command)}
        schedule = {"chargingRateUnit": "W", "chargingSchedulePeriod": [period]}
    else:
        schedule = _cap(station, number, -command.power_kw, able)
    if command.exact and able.setpoints == "dynamic":
        schedule["duration"] = command.life_s
        action, payload = _profile(version, number, "Dynamic", schedule, command.session, able)
        payload["chargingProfile"]["dynUpdateTime"] = stamp(utc_s)
        return action, payload
    schedule["startSchedule"] = stamp(max(0.0, utc_s - _BACKDATED_S))
    schedule["duration"] = _BACKDATED_S + command.life_s
    return _profile(version, number, "Absolute", schedule, command.session, able)


def update(number: int, command: ChargerCommand, first_id: int = 0) -> Call:
    """Return a call that changes a dynamic profile's setpoint and restarts its duration."""
    change = {"scheduleUpdate": {"setpoint": _watts(command)}}
    return "UpdateDynamicSchedule", {"chargingProfileId": first_id + number} | change


def profile_id(number: int, purpose: str, able: ChargerCapabilities) -> int:
    return able.first_id + number + (_DEFAULT_IDS if purpose == DEFAULT else 0)


def stack_level(purpose: str, able: ChargerCapabilities) -> int:
    """Return the stack level. TxProfiles go highest, as some chargers compare only levels."""
    return able.top_level if purpose == COMMAND else max(0, able.top_level - 1)


def clear_one(version: str, number: int, purpose: str, able: ChargerCapabilities) -> Call:
    key = "id" if version == "1.6" else "chargingProfileId"
    return "ClearChargingProfile", {key: profile_id(number, purpose, able)}


def clear_all(version: str, purpose: str) -> Call:
    which = {"chargingProfilePurpose": purpose}
    return "ClearChargingProfile", which if version == "1.6" else {"chargingProfileCriteria": which}


def composite(version: str, number: int) -> Call:
    """Return a GetCompositeSchedule call for a connector's power limit over the next day."""
    where = "connectorId" if version == "1.6" else "evseId"
    return "GetCompositeSchedule", {where: number, "duration": DAY_S}


def remote_start(version: str, number: int, utc_s: float) -> Call:
    if version == "1.6":
        return "RemoteStartTransaction", {"connectorId": number, "idTag": OWN_CARD}
    token = {"idToken": OWN_CARD, "type": "Central"}
    return "RequestStartTransaction", {
        "evseId": number,
        "idToken": token,
        "remoteStartId": int(utc_s) % 2**31,
    }


def _number_of(session: str) -> int:
    """Return a session's id as an OCPP 1.6 integer, or 0 if it is a non-numeric 2.x id."""
    return int(session) if re.fullmatch(r"-?[0-9]+", session) else 0


def remote_stop(version: str, session: str) -> Call:
    if version == "1.6":
        return "RemoteStopTransaction", {"transactionId": _number_of(session)}
    return "RequestStopTransaction", {"transactionId": session}


def _watts(command: ChargerCommand) -> int:
    return round(-1000 * command.power_kw)


def _cap(station: Station, number: int, draw_kw: float, able: ChargerCapabilities) -> Payload:
    point = list(station.points.values())[number - 1]
    limit = _amps(point, station, draw_kw) if able.unit == "A" else max(0, round(1000 * draw_kw))
    period = {"startPeriod": 0, "limit": limit}
    if station.phases:
        period["numberPhases"] = station.phases
    return {"chargingRateUnit": able.unit, "chargingSchedulePeriod": [period]}


def _amps(point: ChargingPointSettings, station: Station, draw_kw: float) -> float:
    """Convert kW to amperes in steps of 0.1 A, rounding down except at the full rating."""
    phases = station.phases or point.ac_phases
    tenths = 10_000 * max(0.0, draw_kw) / phases / station.voltage_v
    is_whole = draw_kw >= point.rating_kw
    return (math.ceil(tenths - 1e-3) if is_whole else math.floor(tenths + 1e-2)) / 10


def _profile(
    version: str,
    number: int,
    kind: str,
    schedule: Payload,
    session: str | None,
    able: ChargerCapabilities,
) -> Call:
    purpose = COMMAND if session else DEFAULT
    own_id = profile_id(number, purpose, able)
    profile: Payload = {
        "stackLevel": stack_level(purpose, able),
        "chargingProfilePurpose": purpose,
        "chargingProfileKind": kind,
    }
    if version == "1.6":
        if session and not session.startswith(UNNAMED):
            profile["transactionId"] = _number_of(session)
        profile |= {"chargingProfileId": own_id, "chargingSchedule": schedule}
        return "SetChargingProfile", {"connectorId": number, "csChargingProfiles": profile}
    if session:
        profile["transactionId"] = session
    profile |= {"id": own_id, "chargingSchedule": [{"id": own_id, **schedule}]}
    return "SetChargingProfile", {"evseId": number, "chargingProfile": profile}


def _setting(version: str, key: str, variable: str, value: str) -> Call:
    if version == "1.6":
        return "ChangeConfiguration", {"key": key, "value": value}
    where = {"component": {"name": "SampledDataCtrlr"}, "variable": {"name": variable}}
    return "SetVariables", {"setVariableData": [{"attributeValue": value, **where}]}
