"""A simulated charger's OCPP logic: the calls that it makes and answers. It does no I/O."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import count

from msgspec.structs import replace

from gridring.core.chargers import CarNeeds, ChargerCommand, ChargerEvent, ChargerReport, Station
from gridring.devices.ocpp.calls import Call, CallError, Payload, stamp, unstamp
from gridring.devices.ocpp.incoming_payloads import CURRENT, EXPORT, IMPORT, REGISTER, SOC
from gridring.simulation.plant.parking.car_park import CarPark
from gridring.simulation.plant.parking.charger import SimulatedCharger
from gridring.simulation.plant.parking.imperfections import ChargerImperfections

_ACCEPTED, _REJECTED = {"status": "Accepted"}, {"status": "Rejected"}
_MAKE = {"model": "Simulated", "vendorName": "Gridring"}
_BUS_V = 500
_TOP_LEVEL = 8


class Firmware:
    def __init__(self, station: Station, park: CarPark, clock: Callable[[], float]) -> None:
        self.chargers = dict(enumerate((park.chargers[it] for it in station.points), 1))
        self.version = self.chargers[1].version
        self.profiles = 0
        """The number of charging profiles received."""
        self.on_work: Callable[[], None] = lambda: None
        self._park, self._clock = park, clock
        self._numbers = {charger.name: number for number, charger in self.chargers.items()}
        self._offset_s: float | None = None
        """The OCPP central system's time minus simulated time, or None until the charger boots."""
        self._changed: dict[int, bool] = {}
        """The connectors with news to report, each mapped to whether to send meter values too."""
        self._needs: dict[int, CarNeeds] = {}
        self._calls: deque[Call] = deque()
        self._begun: dict[int, tuple[str, str | int]] = {}
        """The simulator's charging session id and the OCPP transaction id, by connector."""
        self._states: dict[int, str] = {}
        self._dynamic: dict[int, tuple[int, ChargerCommand]] = {}
        self._sequence = count()

    @property
    def habits(self) -> ChargerImperfections:
        return self.chargers[1].habits

    @property
    def is_online(self) -> bool:
        return self.chargers[1].online

    def hear(self, event: ChargerEvent) -> None:
        number = self._numbers[event.point]
        if isinstance(event, CarNeeds):
            self._needs[number] = event
        has_values = isinstance(event, ChargerReport) and event.power_kw is not None
        self._changed[number] = self._changed.get(number, False) or has_values
        self.on_work()

    def connect(self) -> None:
        self._changed = dict.fromkeys(self.chargers, True)
        self._states.clear()

    def next_call(self) -> Call | None:
        """Return the next OCPP call to send, if any. It stays next until `answered` is called."""
        if self._offset_s is None:
            return self._boot()
        while not self._calls and self._changed:
            number = next(iter(self._changed))
            self._calls.extend(self._news(number, self._changed.pop(number)))
        return self._calls[0] if self._calls else None

    def answered(self, answer: Payload) -> None:
        if self._offset_s is None:
            self._offset_s = unstamp(answer["currentTime"]) - self._clock()
            return
        action, payload = self._calls.popleft()
        if action == "StartTransaction":
            number = payload["connectorId"]
            self._begun[number] = self._begun[number][0], answer.get("transactionId", -1)

    def answer(self, action: str, payload: Payload) -> Payload:
        match action:
            case "SetChargingProfile":
                self.profiles += 1
                return _REJECTED if self.habits.refuses else self._take_profile(payload)
            case "UpdateDynamicSchedule" if not self.habits.is_static:
                return self._update(payload)
            case "ClearChargingProfile":
                return self._clear(payload)
            case "GetConfiguration" | "GetVariables":
                return self._settings(payload)
            case "TriggerMessage":
                number = payload.get("connectorId") or payload["evse"]["id"]
                self._changed[number] = True
                self.on_work()
                return _ACCEPTED
            case "RemoteStartTransaction" | "RequestStartTransaction":
                return self._switch(payload.get("connectorId") or payload["evseId"], starts=True)
            case "RemoteStopTransaction" | "RequestStopTransaction":
                numbers = {name: number for number, (_, name) in self._begun.items()}
                return self._switch(numbers.get(payload["transactionId"]), starts=False)
        raise CallError("NotSupported", action)

    # Calls to the central system.

    def _now_s(self) -> float:
        return self._clock() + (self._offset_s or 0.0) + self.habits.clock_s

    def _boot(self) -> Call:
        if self.version == "1.6":
            make = {"chargePointModel": _MAKE["model"], "chargePointVendor": _MAKE["vendorName"]}
            return "BootNotification", make
        return "BootNotification", {"reason": "PowerUp", "chargingStation": _MAKE}

    def _news(self, number: int, has_values: bool) -> Iterator[Call]:
        charger = self.chargers[number]
        if number in self._begun and self._begun[number][0] != charger.session:
            yield self._transaction(number, "Ended", self._begun.pop(number)[1])
        if charger.session and number not in self._begun:
            self._begun[number] = charger.session, charger.session
            self._changed[number] = True  # Other reports wait for the transaction id.
            yield self._transaction(number, "Started", charger.session)
            return
        is_news, self._states[number] = charger.state != self._states.get(number), charger.state
        if is_news and (self.version == "1.6" or not charger.session):
            yield self._status(number, charger.state)
        if charger.session and (has_values or (is_news and self.version != "1.6")):
            action, payload = self._transaction(number, "Updated", self._begun[number][1])
            values = {"timestamp": stamp(self._now_s()), "sampledValue": self._samples(charger)}
            yield action, payload | {"meterValue": [values]}
        if (needs := self._needs.pop(number, None)) and needs.session == charger.session:
            yield self._tell_needs(number, needs)

    def _status(self, number: int, state: str) -> Call:
        told: Payload = {"connectorId": number, "errorCode": "NoError", "status": state}
        if self.version != "1.6":
            state = state if state == "Available" else "Occupied"
            told = {"evseId": number, "connectorId": 1, "connectorStatus": state}
        return "StatusNotification", told | {"timestamp": stamp(self._now_s())}

    def _transaction(self, number: int, phase: str, name: str | int) -> Call:
        charger, now = self.chargers[number], stamp(self._now_s())
        if self.version != "1.6":
            reasons = {"Started": "CablePluggedIn", "Ended": "EVDeparted"}
            state = {} if phase == "Ended" else {"chargingState": charger.state}
            return "TransactionEvent", {
                "timestamp": now,
                "eventType": phase,
                "triggerReason": reasons.get(phase, "MeterValuePeriodic"),
                "seqNo": next(self._sequence),
                "transactionInfo": {"transactionId": name, **state},
                "evse": {"id": number},
            }
        if phase == "Updated":
            return "MeterValues", {"connectorId": number, "transactionId": name}
        taken_wh = math.floor(1000 * charger.taken_kwh(self._clock()))
        if phase == "Started":
            start = {"connectorId": number, "idTag": "driver", "meterStart": taken_wh}
            return "StartTransaction", start | {"timestamp": now}
        return "StopTransaction", {"transactionId": name, "meterStop": taken_wh, "timestamp": now}

    def _samples(self, charger: SimulatedCharger) -> list[Payload]:
        at_s, step_wh = self._clock(), self.habits.step_wh
        watts = round(1000 * charger.power_kw)
        values: list[tuple[str, float, str | None]] = []
        if step_wh:
            values.append((REGISTER, 1000 * charger.taken_kwh(at_s) // step_wh * step_wh, None))
        else:
            values.append((EXPORT if watts > 0 else IMPORT, abs(watts), None))
        if charger.is_ac and watts < 0 and not step_wh:
            first = charger.point.first_phase
            for line in range(charger.point.ac_phases):
                values.append((CURRENT, round(charger.amps((first + line) % 3), 1), f"L{line + 1}"))
        if self.version != "1.6":
            values.append((SOC, round(charger.soc_at_pct(at_s), 3), None))
        return [
            {"measurand": name, "value": str(value) if self.version == "1.6" else value}
            | ({"phase": phase} if phase else {})
            for name, value, phase in values
        ]

    def _tell_needs(self, number: int, needs: CarNeeds) -> Call:
        watts, energy_wh = (round(1000 * (it or 0)) for it in (needs.charge_kw, needs.energy_kwh))
        left_s = (needs.departure_utc_s or 0.0) - self._park.start_utc_s - self._clock()
        told: Payload = {
            "requestedEnergyTransfer": "DC_BPT" if needs.discharge_kw else "DC",
            "departureTime": stamp(self._now_s() + left_s),
            "dcChargingParameters": {
                "evMaxCurrent": watts // _BUS_V + 1,
                "evMaxVoltage": _BUS_V,
                "evMaxPower": watts,
                "evEnergyCapacity": round(1000 * (needs.battery_kwh or 0)),
                "energyAmount": max(0, energy_wh),
            },
        }
        if needs.discharge_kw:
            told["controlMode"] = "DynamicControl"
            told["v2xChargingParameters"] = {
                "maxChargePower": watts,
                "maxDischargePower": round(1000 * needs.discharge_kw),
                "evTargetEnergyRequest": energy_wh,
                "targetSoC": needs.target_pct,
            }
        return "NotifyEVChargingNeeds", {"evseId": number, "chargingNeeds": told}

    # Calls from the central system.

    def _settings(self, payload: Payload) -> Payload:
        is_plain = self._is_plain
        level, report_s = str(0 if is_plain else _TOP_LEVEL), str(round(self._park.report_s))
        known = {
            "ChargeProfileMaxStackLevel": level,
            "ChargingScheduleAllowedChargingRateUnit": "Current" if is_plain else "Current,Power",
            "MeterValueSampleInterval": report_s,
            "ProfileStackLevel": level,
            "RateUnit": "A" if is_plain else "A,W",
            "TxUpdatedInterval": report_s,
            "SupportsFeature": str(not self.habits.is_static).lower(),
        }
        if self.version == "1.6":
            keys = [{"key": it, "readonly": True, "value": known[it]} for it in payload["key"]]
            return {"configurationKey": keys}
        results = [
            it | {"attributeStatus": "Accepted", "attributeValue": known[name]}
            if (name := it["variable"]["name"]) in known
            else it | {"attributeStatus": "UnknownVariable"}
            for it in payload["getVariableData"]
        ]
        return {"getVariableResult": results}

    @property
    def _is_plain(self) -> bool:
        """Whether the charger accepts only charging profiles in amperes at stack level 0."""
        return self.habits.is_plain and self.chargers[1].is_ac and self.version != "2.1"

    def _take_profile(self, payload: Payload) -> Payload:
        number = payload.get("evseId") or payload["connectorId"]
        profile = payload.get("chargingProfile") or payload["csChargingProfiles"]
        charger, schedule = self.chargers[number], profile["chargingSchedule"]
        schedule = schedule if self.version == "1.6" else schedule[0]
        period, point = schedule["chargingSchedulePeriod"][0], charger.point
        is_dynamic, in_amps = (
            profile["chargingProfileKind"] == "Dynamic",
            schedule["chargingRateUnit"] == "A",
        )
        if self._is_plain and (profile["stackLevel"] or not in_amps):
            return _REJECTED
        if is_dynamic and self.habits.is_static:
            return _REJECTED | {"statusInfo": {"reasonCode": "UnsupportedKind"}}
        scale = point.voltage_v * point.ac_phases if in_amps else 1
        draw_kw = scale * period.get("setpoint", period.get("limit")) / 1000
        if profile["chargingProfilePurpose"] == "TxDefaultProfile":
            self._park.set_default(charger.name, draw_kw)
            return _ACCEPTED
        session, name = self._begun.get(number, ("", None))
        if not session or profile.get("transactionId", name) != name:
            return _REJECTED
        command = ChargerCommand(session, -draw_kw, schedule["duration"], "setpoint" in period)
        self._dynamic = {key: it for key, it in self._dynamic.items() if it[0] != number}
        if is_dynamic:
            self._dynamic[profile["id"]] = number, command
        # By the charger's own clock, a profile that is early or expired leaves the default in
        # force.
        age_s = self._now_s() - unstamp(profile.get("dynUpdateTime") or schedule["startSchedule"])
        is_in_force = (is_dynamic or age_s >= 0) and age_s < command.life_s
        self._park.command(charger.name, command if is_in_force else None, command.life_s - age_s)
        return _ACCEPTED

    def _update(self, payload: Payload) -> Payload:
        if self.habits.refuses or not (held := self._dynamic.get(payload["chargingProfileId"])):
            return _REJECTED
        command = replace(held[1], power_kw=-payload["scheduleUpdate"]["setpoint"] / 1000)
        self._park.command(self.chargers[held[0]].name, command, command.life_s)
        return _ACCEPTED

    def _clear(self, payload: Payload) -> Payload:
        """Clear charging profiles, matching only by purpose or by the ids that Gridring assigns."""
        purpose = payload.get("chargingProfileCriteria", payload).get("chargingProfilePurpose")
        own_id = payload.get("id", payload.get("chargingProfileId"))
        for number, charger in self.chargers.items():
            if purpose == "TxProfile" or (own_id and own_id % 1000 == number):
                self._park.command(charger.name, None)
            elif purpose == "TxDefaultProfile" or (own_id and own_id % 1000 == number + 100):
                self._park.set_default(charger.name, charger.point.rating_kw)
        return _ACCEPTED

    def _switch(self, number: int | None, starts: bool) -> Payload:
        is_done = number and self._park.set_session(self.chargers[number].name, starts)
        return _ACCEPTED if is_done else _REJECTED


def firmwares(
    stations: dict[str, Station], park: CarPark, clock: Callable[[], float]
) -> dict[str, Firmware]:
    """Return a `Firmware` for each simulated charger, subscribed to that charger's events."""
    made = {
        name: Firmware(station, park, clock)
        for name, station in stations.items()
        if station.points.keys() <= park.chargers.keys()
    }
    by_point = {charger.name: it for it in made.values() for charger in it.chargers.values()}
    park.listener = lambda event: by_point[event.point].hear(event)
    for event in park.news():  # Events from cars that have already arrived.
        park.listener(event)
    return made
