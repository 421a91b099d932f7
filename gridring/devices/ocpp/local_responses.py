"""Answers one charger's OCPP calls when no billing backend does. This module does no I/O.

A call that breaks the OCPP schema is still answered if possible.
"""

from collections.abc import Callable, Collection
from typing import ClassVar

from gridring.core.chargers import ChargerEvent, ChargerTrouble, Station
from gridring.devices.ocpp.calls import MALFORMED, CallError, Payload, stamp
from gridring.devices.ocpp.charger_clock import ChargerClock
from gridring.devices.ocpp.sessions import Sessions, UnknownConnector

OWN_CARD = "gridring"
"""The card id of the sessions that Gridring starts remotely."""
NONSENSE = "sends nonsense"

_HEARTBEAT_S = 60
_ACCEPTED = {"status": "Accepted"}
_ONLY_ACKNOWLEDGED = {
    "ClearedChargingLimit",
    "DiagnosticsStatusNotification",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "NotifyChargingLimit",
    "NotifyDERAlarm",
    "NotifyDERStartStop",
    "NotifyDisplayMessages",
    "NotifyEvent",
    "NotifyMonitoringReport",
    "NotifyPriorityCharging",
    "NotifyReport",
    "NotifySettlement",
    "PublishFirmwareStatusNotification",
    "ReportChargingProfiles",
    "ReservationStatusUpdate",
    "SecurityEventNotification",
    "SignedFirmwareStatusNotification",
}
_TRANSFERS = ["AC_single_phase", "AC_two_phase", "AC_three_phase", "DC", "AC_BPT", "DC_BPT"]

_MOST = 100
_NO_CODE = ("", "NoError")


class ChargerFaults:
    """The faults that a charger has reported. Each stays active until the charger clears it."""

    def __init__(self) -> None:
        self.standing: dict[str, str] = {}
        """The error codes of each active fault, by "connector/plug". Connector 0 means all."""

    def on(self, number: int) -> str | None:
        for place, codes in self.standing.items():
            if place.partition("/")[0] in (str(number), "0"):
                return "reports a fault" + f" ({codes})" * bool(codes)
        return None

    def hear(self, action: str, payload: Payload) -> bool:
        """Update the faults from an OCPP call, and return whether they changed."""
        before = dict(self.standing)
        # After a boot, a charger reports each connector again, but perhaps not connector 0.
        if action == "BootNotification":
            self.standing = {at: it for at, it in before.items() if not at.startswith("0/")}
        elif action == "StatusNotification" and "evseId" in payload:
            self._note(payload["evseId"], payload.get("connectorId"), payload["connectorStatus"])
        elif action == "StatusNotification":
            codes = (payload.get(key) for key in ("errorCode", "vendorErrorCode", "info"))
            self._note(payload["connectorId"], 1, payload["status"], *codes)
        elif action == "NotifyEvent":
            for event in payload.get("eventData") or ():
                self._on_event(event)
        return self.standing != before

    def _on_event(self, event: Payload) -> None:
        """Update the faults and their codes from one event of an OCPP 2.x NotifyEvent."""
        evse, name = event["component"].get("evse") or {}, event["variable"]["name"]
        number, plug = evse.get("id", 0), evse.get("connectorId")
        codes = event.get("techCode"), event.get("techInfo")
        if name == "AvailabilityState":
            self._note(number, plug, event["actualValue"], *codes)
        elif name == "Problem" and _place(number, plug) in self.standing:
            self._note(number, plug, "Faulted", *codes)

    def _note(self, number: int, plug: int | None, status: str, *codes: object) -> None:
        place = _place(number, plug)
        if status != "Faulted":
            self.standing.pop(place, None)
        elif place in self.standing or len(self.standing) < _MOST:
            words = ", ".join(str(it)[:50] for it in codes if it and it not in _NO_CODE)
            self.standing[place] = words or self.standing.get(place, "")


def _place(number: int, plug: int | None) -> str:
    return f"{int(number)}/{int(plug or 1)}"


def card_of(payload: Payload) -> str | None:
    """Return the payload's card id, case-folded because OCPP ignores its case, or None."""
    token = payload.get("idToken")
    card = token.get("idToken") if isinstance(token, dict) else payload.get("idTag")
    return None if card is None else str(card).casefold()


def verdict(version: str, status: str) -> Payload:
    return {"idTagInfo" if version == "1.6" else "idTokenInfo": {"status": status}}


class LocalResponder:
    def __init__(
        self,
        version: str,
        station: Station,
        tell: Callable[[ChargerEvent], None],
        utc: Callable[[], float],
        monotonic: Callable[[], float],
        cards: Collection[str] | None,
    ) -> None:
        """`cards` lists the RFID card ids that may charge. None accepts every card."""
        self.version = version
        self.model = ""
        self.clock = ChargerClock(utc, monotonic)
        self.sessions = Sessions(station, tell, utc, self.clock)
        self.connectors = self.sessions.connectors
        self.faults = ChargerFaults()
        self.on_fault: Callable[[], None] = lambda: None
        self.on_nonsense: Callable[[str, str], None] = lambda action, why: None
        self.own_card_until_utc_s = 0.0
        """The time until which Gridring's own card id is accepted, just after a remote start."""
        self._tell = tell
        self._utc = utc
        self._cards = None if cards is None else {it.casefold() for it in cards}
        self._last_number = 0

    def knows(self, action: str) -> bool:
        return action in _ONLY_ACKNOWLEDGED or action in self._ANSWERS

    def answer(self, action: str, payload: Payload) -> Payload:
        answer = self.reply(action, payload)
        self.hear(action, payload, answer)
        return answer

    def reply(self, action: str, payload: Payload) -> Payload:
        """Return the answer to a call, without updating the sessions, faults or clock."""
        if action in _ONLY_ACKNOWLEDGED:
            return {}
        if action not in self._ANSWERS:
            raise CallError("NotImplemented", "this central system only steers charging")
        return self._ANSWERS[action](self, payload)

    def hear(self, action: str, payload: Payload, answer: Payload) -> None:
        """Update the sessions, faults and clock from a call and its answer."""
        sessions, is_old = self.sessions, self.version == "1.6"
        try:
            if "timestamp" in payload and not payload.get("offline"):
                self.clock.is_fresh(payload["timestamp"])
            match action:
                case "BootNotification":
                    self._note_boot(payload)
                case "StatusNotification":
                    (sessions.status_1_6 if is_old else sessions.status_2)(payload)
                case "MeterValues":
                    sessions.meter_values(payload)
                case "StartTransaction":
                    sessions.start(payload, str(int(answer["transactionId"])))
                case "StopTransaction":
                    sessions.stop(payload)
                case "TransactionEvent" if not is_old:  # In 1.6 a session's id must be a number.
                    sessions.transaction(payload)
                case "NotifyEVChargingNeeds":
                    sessions.needs(payload)
            if self.faults.hear(action, payload):
                self.on_fault()
        except MALFORMED as error:
            is_plain = isinstance(error, UnknownConnector)  # Other errors may quote a card id.
            self.on_nonsense(action, str(error) if is_plain else "a field is missing or invalid")
            self.blame(NONSENSE)

    def blame(self, what: str) -> None:
        for connector in self.connectors.values():
            self._tell(ChargerTrouble(connector.point, what))

    def _note_boot(self, payload: Payload) -> None:
        self.clock.forget()
        make = payload.get("chargingStation")
        make = make if isinstance(make, dict) else payload
        keys = "vendorName", "model", "chargePointVendor", "chargePointModel"
        self.model = " ".join(str(make[key])[:50] for key in keys if key in make)

    def _time(self, _: Payload) -> Payload:
        return {"currentTime": stamp(self._utc())}

    def _boot(self, payload: Payload) -> Payload:
        return _ACCEPTED | self._time(payload) | {"interval": _HEARTBEAT_S}

    def _verdict(self, payload: Payload) -> Payload:
        card = card_of(payload)
        is_listed = self._cards is None or card in self._cards
        is_ours = card == OWN_CARD and self._utc() < self.own_card_until_utc_s
        return verdict(self.version, "Accepted" if is_listed or is_ours else "Invalid")

    def _authorize(self, payload: Payload) -> Payload:
        allowed = {"allowedEnergyTransfer": _TRANSFERS} if self.version == "2.1" else {}
        return self._verdict(payload) | allowed

    def _start(self, payload: Payload) -> Payload:
        # Count from the clock, so that no transaction id is reused after a restart.
        self._last_number = max(self._last_number + 1, int(self._utc()) % 2**31)
        return {"transactionId": self._last_number} | self._verdict(payload)

    def _transaction(self, payload: Payload) -> Payload:
        return self._verdict(payload) if "idToken" in payload else {}

    _ANSWERS: ClassVar[dict[str, Callable[["LocalResponder", Payload], Payload]]] = {
        "Authorize": _authorize,
        "BootNotification": _boot,
        "DataTransfer": lambda *_: {"status": "UnknownVendorId"},
        "Heartbeat": _time,
        "MeterValues": lambda *_: {},
        "NotifyEVChargingNeeds": lambda *_: dict(_ACCEPTED),
        "NotifyEVChargingSchedule": lambda *_: dict(_ACCEPTED),
        "StartTransaction": _start,
        "StatusNotification": lambda *_: {},
        "StopTransaction": lambda *_: {},
        "TransactionEvent": _transaction,
    }
