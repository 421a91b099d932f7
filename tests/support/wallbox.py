"""A charger and its car that share no code with Gridring's, after libocpp's rules for profiles.

It checks every call that it gets against the OCPP schemas. Its faults are keyword arguments.
"""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache
from importlib.resources import files

from jsonschema import Draft4Validator

VOLTS = 230
ACCEPTED = {"status": "Accepted"}


@cache
def _validator(version, action):
    name = action if version == "1.6" else f"{action}Request"
    file = files("ocpp") / f"v{version.replace('.', '')}" / "schemas" / f"{name}.json"
    return Draft4Validator(json.loads(file.read_text("utf-8-sig"), parse_float=Decimal))


def _seconds(text):
    return datetime.fromisoformat(text).timestamp()


def _rejected(version, code):
    return {"status": "Rejected"} | (
        {} if version == "1.6" else {"statusInfo": {"reasonCode": code}}
    )


@dataclass
class Car:
    phases: int = 3
    amps: float = 16
    waits_s: float = 0
    """It begins once it has been offered 6 A for this long."""
    is_full: bool = False
    needs: dict | None = None
    soc_pct: float | None = None


@dataclass
class Wallbox:
    version: str = "1.6"
    units: str = "A,W"
    top_level: int = 5
    tells_abilities: bool = True
    rate_limit_s: int = 0
    setpoints: tuple = ("Dynamic", "Absolute", "updates")
    clock_s: float = 0
    reply_s: float = 0
    meter: tuple = ("power",)
    """Any of "power", "currents" and "register"."""
    names_transaction: bool = True
    tells_states: bool = True
    refuses: tuple = ()
    """Actions."""
    ignores_profiles: bool = False
    boots_after_s: float = 0
    model: str = "Box"

    def __post_init__(self):
        self.now_s = 0.0
        """True time in UTC, which its host sets."""
        self.say = None
        """Its host's: makes a call, and gives the answer, or None with no link."""
        self.car = self.transaction = self.state = None
        self.profiles, self.heard, self.set_at_s = {}, [], {}
        self.power_kw = self.register_wh = self.offered_s = 0.0
        self.is_booted = False
        self.report_at_s = self._sequence = 0

    # What it does.

    def stamp(self, ago_s=0):
        return datetime.fromtimestamp(self.now_s + self.clock_s - ago_s, UTC).isoformat()

    def period(self):
        """The unit and the period that rule now."""
        own_s, best = self.now_s + self.clock_s, None
        for profile, began_s in () if self.ignores_profiles else self.profiles.values():
            schedule = self._schedule(profile)
            start_s = (
                _seconds(schedule["startSchedule"]) if "startSchedule" in schedule else began_s
            )
            if start_s <= own_s < start_s + schedule.get("duration", 1e12):
                rank = profile["chargingProfilePurpose"] == "TxProfile", profile["stackLevel"]
                if not best or rank > best[0]:
                    best = rank, schedule["chargingRateUnit"], schedule["chargingSchedulePeriod"][0]
        return best[1:] if best else ("A", {"limit": 16})

    @property
    def offered_a(self):
        unit, period = self.period()
        limit = float(period.get("limit", period.get("setpoint")))
        amps = limit if unit == "A" else limit / VOLTS / period.get("numberPhases", 3)
        return min(amps, 16) if amps >= 5.999 else 0

    @property
    def amps(self):
        """On each phase that its car uses."""
        return -1000 * self.power_kw / VOLTS / self.car.phases if self.car else 0

    def tick(self, step_s):
        self.register_wh += max(0, -self.power_kw) * step_s / 3.6
        if not (self.car and self.transaction):
            self.power_kw = 0.0
            return
        car, amps, period = self.car, self.offered_a, self.period()[1]
        self.offered_s = self.offered_s + step_s if amps else 0
        if amps and self.offered_s > car.waits_s:
            car.waits_s = 0
        takes = not (car.is_full or car.waits_s)
        self.power_kw = -min(amps, car.amps) * VOLTS * car.phases / 1000 * takes
        if "setpoint" in period:
            self.power_kw = -period["setpoint"] / 1000
        state = "Charging" if self.power_kw else "SuspendedEV" if amps else "SuspendedEVSE"
        if state != self.state and self.tells_states:
            self.state = state
            self.status(state)
        if self.now_s >= self.report_at_s:
            self.report_at_s = self.now_s + 10
            self.report()

    # What it says.

    def boot(self):
        self.is_booted = True
        if self.version == "1.6":
            return self.say(
                "BootNotification", chargePointVendor="Acme", chargePointModel=self.model
            )
        make = {"vendorName": "Acme", "model": self.model}
        return self.say("BootNotification", reason="PowerUp", chargingStation=make)

    def status(self, state):
        if self.version == "1.6":
            self.say("StatusNotification", connectorId=1, errorCode="NoError", status=state)
        elif self.transaction:
            self._event("Updated", state=state)
        else:
            state = "Available" if state == "Available" else "Occupied"
            where = {"evseId": 1, "connectorId": 1, "timestamp": self.stamp()}
            self.say("StatusNotification", connectorStatus=state, **where)

    def plug(self, car, card="card"):
        """With no card, it waits to be started."""
        self.car, self.offered_s, self.state = car, 0.0, None
        self.status("Preparing")
        return card and self.start(card)

    def start(self, card):
        self.report_at_s = self.now_s + 1
        if self.version == "1.6":
            when = {"meterStart": round(self.register_wh), "timestamp": self.stamp()}
            answer = self.say("StartTransaction", connectorId=1, idTag=card, **when)
            self.transaction = answer["transactionId"]
            return answer
        self.transaction = f"t{round(self.now_s)}"
        answer = self._event("Started", idToken={"idToken": card, "type": "ISO14443"})
        if self.car.needs:
            self.report()
            leaves = {"departureTime": self.stamp(-8 * 3600)}
            self.say("NotifyEVChargingNeeds", evseId=1, chargingNeeds=leaves | self.car.needs)
        return answer

    def stop(self):
        if self.version == "1.6":
            when = {"meterStop": round(self.register_wh), "timestamp": self.stamp()}
            self.say("StopTransaction", transactionId=self.transaction, **when)
        else:
            self._event("Ended")
        self.transaction, self.power_kw = None, 0.0
        self._drop(lambda it: it["chargingProfilePurpose"] == "TxProfile")
        self.status("Finishing")

    def unplug(self):
        if self.transaction:
            self.stop()
        self.car = None
        self.status("Available")

    def report(self, ago_s=0, power_kw=None):
        power_kw, samples = self.power_kw if power_kw is None else power_kw, []
        if "power" in self.meter:
            way = "Export" if power_kw > 0 else "Import"
            samples.append(
                {"measurand": f"Power.Active.{way}", "value": round(1000 * abs(power_kw))}
            )
        if "register" in self.meter:
            samples.append({"value": self.register_wh // 100 * 100})
        for line in (1, 2, 3) if "currents" in self.meter else ():
            amps = round(self.amps * (line <= self.car.phases), 1)
            samples.append({"measurand": "Current.Import", "phase": f"L{line}", "value": amps})
        if self.car.soc_pct is not None:
            samples.append({"measurand": "SoC", "value": self.car.soc_pct})
        if self.version == "1.6":
            samples = [it | {"value": str(it["value"])} for it in samples]
        values = [{"timestamp": self.stamp(ago_s), "sampledValue": samples}]
        if self.version != "1.6":
            return self._event("Updated", meterValue=values)
        named = {"transactionId": self.transaction} if self.names_transaction else {}
        return self.say("MeterValues", connectorId=1, meterValue=values, **named)

    def _event(self, kind, state=None, **more):
        self._sequence += 1
        info = {"transactionId": self.transaction} | ({"chargingState": state} if state else {})
        more |= {"evse": {"id": 1}} if kind == "Started" else {}
        return self.say(
            "TransactionEvent",
            eventType=kind,
            timestamp=self.stamp(),
            seqNo=self._sequence,
            **{"triggerReason": "Trigger", "transactionInfo": info, **more},
        )

    # What it is told.

    def told(self, action):
        """The time and the payload of each."""
        return [(at_s, payload) for at_s, name, payload in self.heard if name == action]

    def answer(self, action, text):
        """Gives a result, or the code of an error."""
        _validator(self.version, action).validate(json.loads(text, parse_float=Decimal))
        payload = json.loads(text)
        self.heard.append((self.now_s, action, payload))
        if not self.is_booted:
            return "SecurityError"
        if action in self.refuses:
            return {"status": "Rejected"}
        match action:
            case "GetConfiguration" | "GetVariables" if self.tells_abilities:
                return self._settings(payload)
            case "SetChargingProfile":
                return self._set(payload.get("chargingProfile") or payload["csChargingProfiles"])
            case "UpdateDynamicSchedule" if "updates" in self.setpoints:
                profile, _ = self.profiles[payload["chargingProfileId"]]
                self._schedule(profile)["chargingSchedulePeriod"][0] |= payload["scheduleUpdate"]
                self.profiles[profile["id"]] = profile, self.now_s + self.clock_s
            case "ClearChargingProfile":
                purpose = payload.get("chargingProfileCriteria", payload)["chargingProfilePurpose"]
                self._drop(lambda it: it["chargingProfilePurpose"] == purpose)
            case "TriggerMessage":
                self.report_at_s = 0
            case "RemoteStartTransaction" | "RequestStartTransaction":
                self.later(
                    lambda: self.start(payload.get("idTag") or payload["idToken"]["idToken"])
                )
            case "RemoteStopTransaction" | "RequestStopTransaction":
                assert payload["transactionId"] == self.transaction
                self.later(self.stop)
            case _:
                return "NotImplemented"
        return ACCEPTED

    def _settings(self, payload):
        words = self.units.replace("A", "Current").replace("W", "Power")
        known = {"ChargeProfileMaxStackLevel": self.top_level, "ProfileStackLevel": self.top_level}
        known |= {"ChargingScheduleAllowedChargingRateUnit": words, "RateUnit": self.units}
        known |= {"SupportsFeature": str("Dynamic" in self.setpoints).lower()}
        known |= {"UpdateRateLimit": self.rate_limit_s} if self.rate_limit_s else {}
        if self.version == "1.6":
            keys = [it for it in payload["key"] if it in known]
            return {"configurationKey": [{"key": it, "value": str(known[it])} for it in keys]}
        results = [
            it
            | (
                {"attributeValue": str(known[name])}
                if (name := it["variable"]["name"]) in known
                else {}
            )
            for it in payload["getVariableData"]
        ]
        return {"getVariableResult": results}

    def _set(self, profile):
        schedule, purpose = self._schedule(profile), profile["chargingProfilePurpose"]
        kind, period = profile["chargingProfileKind"], schedule["chargingSchedulePeriod"][0]
        if profile["stackLevel"] > self.top_level:
            return _rejected(self.version, "InvalidValue")
        if schedule["chargingRateUnit"] not in self.units:
            return _rejected(self.version, "UnsupportedRateUnit")
        if "setpoint" in period and kind not in self.setpoints:
            return _rejected(self.version, "UnsupportedKind")
        named = profile.get("transactionId", self.transaction)
        if purpose == "TxProfile" and (not self.transaction or named != self.transaction):
            return _rejected(self.version, "TxNotFound")
        # As in libocpp, a profile that comes too soon also begins the wait again.
        last_s, self.set_at_s[purpose] = self.set_at_s.get(purpose, -1e9), self.now_s
        if int(self.now_s - last_s) < self.rate_limit_s:
            return _rejected(self.version, "RateLimitExceeded")
        place = purpose, profile["stackLevel"]
        self._drop(lambda it: (it["chargingProfilePurpose"], it["stackLevel"]) == place)
        began_s = _seconds(profile["dynUpdateTime"]) if kind == "Dynamic" else None
        self.profiles[profile.get("id") or profile["chargingProfileId"]] = profile, began_s
        return ACCEPTED

    def _schedule(self, profile):
        return (
            profile["chargingSchedule"] if self.version == "1.6" else profile["chargingSchedule"][0]
        )

    def _drop(self, is_meant):
        self.profiles = {key: it for key, it in self.profiles.items() if not is_meant(it[0])}
