"""What one connected charger says, as events of its points. It does no I/O."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace
from ocpp.messages import MessageType, get_validator

from actors.devices.charging import Event, Needs, Report, Station, Trouble
from actors.devices.ocpp import incoming
from actors.devices.ocpp.rpc import CallError, Payload, stamp

_HEARTBEAT_S = 60
_ACCEPTED = {"status": "Accepted"}
_ONLY_ACKNOWLEDGED = {
    "ClearedChargingLimit",
    "DiagnosticsStatusNotification",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "NotifyChargingLimit",
    "NotifyEvent",
    "NotifyReport",
    "SecurityEventNotification",
}
_EMPTY = ("Available", "Finishing", "Unavailable", "Reserved")


@dataclass
class Connector:
    point: str
    session: str | None = None
    early_needs: Needs | None = None
    register: tuple[float, float] | None = None


class Conversation:
    """Every driver is let in: who may charge, and the bill, are not decided here."""

    def __init__(
        self,
        version: str,
        station: Station,
        tell: Callable[[Event], None],
        utc: Callable[[], float],
    ) -> None:
        self.connectors = {number: Connector(name) for number, name in enumerate(station.points, 1)}
        self._version = version
        self._tell = tell
        self._utc = utc
        self._last_number = 0
        self._handlers: dict[str, Callable[[Payload], Payload]] = {
            "Authorize": self._authorize,
            "BootNotification": lambda _: _ACCEPTED | self._time() | {"interval": _HEARTBEAT_S},
            "DataTransfer": lambda _: {"status": "UnknownVendorId"},
            "Heartbeat": lambda _: self._time(),
            "MeterValues": self._meter_values,
            "StatusNotification": self._status,
        }
        if version == "1.6":
            self._handlers |= {"StartTransaction": self._start, "StopTransaction": self._stop}
        else:
            self._handlers |= {
                "NotifyEVChargingNeeds": self._needs,
                "NotifyEVChargingSchedule": lambda _: _ACCEPTED,
                "TransactionEvent": self._transaction,
            }

    def answer(self, action: str, payload: Payload) -> Payload:
        if action in _ONLY_ACKNOWLEDGED:
            return {}
        if action not in self._handlers:
            raise CallError("NotImplemented", "this central system only steers charging")
        schema = get_validator(MessageType.Call, action, self._version)
        try:
            if fault := next(schema.iter_errors(payload), None):
                raise ValueError(fault.message)
            return self._handlers[action](payload)
        except (ValueError, OverflowError) as error:
            self.blame("sends nonsense")
            code = "FormationViolation" if self._version == "1.6" else "FormatViolation"
            raise CallError(code, str(error)) from None

    def blame(self, what: str) -> None:
        for connector in self.connectors.values():
            self._tell(Trouble(connector.point, what))

    def _time(self) -> Payload:
        return {"currentTime": stamp(self._utc())}

    def _authorize(self, _: Payload) -> Payload:
        if self._version == "1.6":
            return {"idTagInfo": _ACCEPTED}
        modes = ["AC_single_phase", "AC_two_phase", "AC_three_phase", "DC", "AC_BPT", "DC_BPT"]
        allowed = {"allowedEnergyTransfer": modes} if self._version == "2.1" else {}
        return {"idTokenInfo": _ACCEPTED, **allowed}

    def _status(self, payload: Payload) -> Payload:
        if number := payload.get("evseId", payload["connectorId"]):
            connector = self._connector(number)
            status = payload.get("connectorStatus") or payload["status"]
            # An EVSE's other plug is unavailable while this one charges. Its own event ends it.
            if status in _EMPTY and (self._version == "1.6" or not connector.session):
                self._report(connector, None)
            elif status == "Faulted":
                self._tell(Trouble(connector.point, "reports a fault"))
            elif status == "Preparing":
                self._report(connector, connector.session)
        return {}

    def _start(self, payload: Payload) -> Payload:
        # Counted from the clock, so that a restart gives no number twice.
        self._last_number = max(self._last_number + 1, int(self._utc()) % 2**31)
        self._report(self._connector(payload["connectorId"]), str(self._last_number))
        return {"transactionId": self._last_number, "idTagInfo": _ACCEPTED}

    def _stop(self, payload: Payload) -> Payload:
        if connector := self._holding(str(payload["transactionId"])):
            self._report(connector, None)
        return {}

    def _meter_values(self, payload: Payload) -> Payload:
        if number := payload.get("evseId", payload.get("connectorId")):
            connector = self._connector(number)
            if session := str(payload.get("transactionId", "")) or connector.session:
                self._report(connector, session, payload["meterValue"])
        return {}

    def _transaction(self, payload: Payload) -> Payload:
        """Only a transaction's first event need name its EVSE."""
        session = payload["transactionInfo"]["transactionId"]
        lone = self.connectors[1] if len(self.connectors) == 1 else None
        connector = self._connector(payload["evse"]["id"]) if "evse" in payload else None
        if connector := connector or self._holding(session) or lone:
            if payload["eventType"] != "Ended":
                # What a charger kept while it was offline is history.
                values = () if payload.get("offline") else payload.get("meterValue", ())
                self._report(connector, session, values)
            elif connector.session in (session, None):
                self._report(connector, None)
        return {"idTokenInfo": _ACCEPTED} if "idToken" in payload else {}

    def _needs(self, payload: Payload) -> Payload:
        connector = self._connector(payload["evseId"])
        connector.early_needs = incoming.needs(connector.point, payload["chargingNeeds"])
        self._pass_needs(connector)
        return _ACCEPTED

    def _pass_needs(self, connector: Connector) -> None:
        if connector.session and connector.early_needs:
            self._tell(replace(connector.early_needs, session=connector.session))
            connector.early_needs = None

    def _report(
        self, connector: Connector, session: str | None, values: Sequence[Payload] = ()
    ) -> None:
        power_kw, soc_pct, register = incoming.sample(values)
        before = connector.register if session == connector.session else None
        if power_kw is None and before and register and register[0] > before[0]:
            power_kw = 3600 * (before[1] - register[1]) / (register[0] - before[0])
        connector.session, connector.register = session, register or before
        self._tell(Report(connector.point, session, power_kw, soc_pct))
        if not session:
            connector.early_needs = None
        self._pass_needs(connector)

    def _holding(self, session: str) -> Connector | None:
        return next((it for it in self.connectors.values() if it.session == session), None)

    def _connector(self, number: int) -> Connector:
        if number not in self.connectors:
            raise ValueError(f"the topology gives this charger no connector {number}")
        return self.connectors[number]
