"""Tracks and reports the charging session on each connector of a charger.

A session survives reconnection. Transaction messages and status notifications can start a session.
Meter values from an empty connector, or from a session that has ended, never start one.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from gridring.core.chargers import CarNeeds, ChargerEvent, ChargerReport, Station
from gridring.devices.ocpp import incoming_payloads
from gridring.devices.ocpp.calls import Payload, unstamp
from gridring.devices.ocpp.charger_clock import ChargerClock
from gridring.devices.ocpp.energy_register import EnergyRegister, RegisterPower

UNNAMED = "?"
"""The prefix of the placeholder id for an OCPP 1.6 session whose transaction id is unknown."""

_EMPTY = ("Available", "Finishing", "Unavailable", "Reserved")
_IN_USE = ("Charging", "SuspendedEV", "SuspendedEVSE")
_WAITING = ("Preparing", "Occupied")
_IDLE = {"SuspendedEV": True, "Charging": False}
_REMEMBERED_ENDS = 16
_TOGETHER_S = 5.0


class UnknownConnector(ValueError):
    def __init__(self) -> None:
        super().__init__("it names a connector that is not in the topology")


@dataclass
class Connector:
    point: str
    session: str | None = None
    early_needs: CarNeeds | None = None
    register: EnergyRegister | None = None
    status: str = ""
    """The latest OCPP connector status or, during an OCPP 2.x transaction, its charging state."""
    plug: int = 1
    """In 2.x, which of the EVSE's plugs the session is on."""
    began_utc_s: float = 0.0
    has_token: bool = False
    """Whether the session has been authorised. In 2.x a session may begin before that."""

    @property
    def awaits_a_start(self) -> bool:
        return not self.has_token if self.session else self.status in _WAITING


class Sessions:
    def __init__(
        self,
        station: Station,
        tell: Callable[[ChargerEvent], None],
        utc: Callable[[], float],
        clock: ChargerClock,
    ) -> None:
        self.connectors = {number: Connector(name) for number, name in enumerate(station.points, 1)}
        self.ended: deque[str] = deque(maxlen=_REMEMBERED_ENDS)
        self.on_change: Callable[[int], None] = lambda number: None
        """Called with the number of a connector on which a session has begun or ended."""
        self._numbers = {name: number for number, name in enumerate(station.points, 1)}
        self._station = station
        self._tell = tell
        self._utc = utc
        self._clock = clock

    def holding(self, session: str) -> int | None:
        return next((n for n, it in self.connectors.items() if it.session == session), None)

    def status_1_6(self, payload: Payload) -> None:
        if not (number := payload["connectorId"]):
            return
        connector, status = self._connector(number), payload["status"]
        if status == "Faulted":
            return
        # A charger's status notifications may lag behind its transactions.
        is_late = connector.status == "Finishing" and status in _IN_USE
        session = None if status in _EMPTY else connector.session
        if status in _IN_USE and not session and not is_late:
            session = f"{UNNAMED}{round(self._utc())}"
        if not is_late:
            self._report(connector, session, state=status)

    def status_2(self, payload: Payload) -> None:
        if not (number := payload["evseId"]):
            return
        connector, status = self._connector(number), payload["connectorStatus"]
        if status == "Faulted":
            return
        # An EVSE's other plug is unavailable while this one charges.
        if not connector.session or (
            status == "Available" and payload.get("connectorId", 1) == connector.plug
        ):
            self._report(connector, None, state=status)

    def start(self, payload: Payload, session: str) -> None:
        connector = self._connector(payload["connectorId"])
        state = connector.status if connector.status in _IN_USE else "Charging"
        connector.status = ""
        self._report(connector, session, state=state)

    def stop(self, payload: Payload) -> None:
        """Handle an OCPP 1.6 StopTransaction. If its id is not recognised, and exactly one session
        has a placeholder id, end that session."""
        session = str(payload["transactionId"])
        unnamed = [n for n, it in self.connectors.items() if (it.session or "")[:1] == UNNAMED]
        is_the_unnamed = len(unnamed) == 1 and session not in self.ended
        self.ended.append(session)
        if number := self.holding(session) or (unnamed[0] if is_the_unnamed else None):
            self._report(self.connectors[number], None, state="Finishing")

    def meter_values(self, payload: Payload) -> None:
        if not (number := payload.get("evseId", payload.get("connectorId"))):
            return
        connector, named = self._connector(number), int(payload.get("transactionId") or 0)
        if str(named) in self.ended:
            return
        values, session = self._fresh(payload.get("meterValue") or ()), connector.session
        if named > 0 and values and connector.status not in _EMPTY:
            session = str(named)
        if session:
            self._report(connector, session, values)

    def transaction(self, payload: Payload) -> None:
        """Process an OCPP 2.x TransactionEvent, finding its EVSE by transaction id if omitted."""
        info, evse = payload["transactionInfo"], payload.get("evse")
        session = str(info["transactionId"])
        lone = 1 if len(self.connectors) == 1 else None
        number = evse["id"] if evse else self.holding(session) or lone
        if payload["eventType"] == "Started" and session in self.ended:
            self.ended.remove(session)  # Some chargers count from 1 again when they boot.
        if not number or session in self.ended:
            return
        connector = self._connector(number)
        if payload["eventType"] == "Ended":
            self.ended.append(session)
            if connector.session in (session, None):
                self._report(connector, None, state="Finishing")
            return
        # Ignore meter values that the charger stored while offline.
        values = () if payload.get("offline") else self._fresh(payload.get("meterValue") or ())
        state, had_token = info.get("chargingState"), connector.has_token
        was_running = connector.session == session and had_token
        self._report(connector, session, values, state, payload.get("numberOfPhasesUsed"))
        connector.has_token = was_running or "idToken" in payload or state in _IN_USE
        connector.plug = (evse or {}).get("connectorId", connector.plug)

    def needs(self, payload: Payload) -> None:
        connector = self._connector(payload["evseId"])
        needs = incoming_payloads.needs(
            connector.point, payload["chargingNeeds"], self._station.voltage_v
        )
        if needs.departure_utc_s is not None:
            needs = replace(needs, departure_utc_s=needs.departure_utc_s - self._clock.ahead_s)
        connector.early_needs = needs
        self._pass_needs(connector)

    def _fresh(self, meter_values: Sequence[Payload]) -> list[Payload]:
        entries = sorted(meter_values, key=self._taken_at_s) if meter_values[1:] else meter_values
        if not entries or not self._clock.is_fresh(entries[-1].get("timestamp")):
            return []
        since_s = self._taken_at_s(entries[-1]) - _TOGETHER_S if entries[1:] else -math.inf
        return [it for it in entries[:-1] if self._taken_at_s(it) >= since_s] + [entries[-1]]

    def _taken_at_s(self, entry: Payload) -> float:
        return unstamp(entry["timestamp"])

    def _report(
        self,
        connector: Connector,
        session: str | None,
        values: Sequence[Payload] = (),
        state: str | None = None,
        phases: object = None,
    ) -> None:
        point = self._station.points[connector.point]
        is_new = session != connector.session
        if is_new:
            connector.session, connector.began_utc_s = session, self._utc()
            connector.register, connector.has_token = EnergyRegister(point.rating_kw), True
        is_idle = _IDLE.get(state or "") if is_new or state != connector.status else None
        connector.status = str(state or connector.status)
        if is_new:
            self.on_change(self._numbers[connector.point])
        found = (
            incoming_payloads.sample(values, point) if values else incoming_payloads.MeterSample()
        )
        mean = RegisterPower(found.power_kw)
        if found.power_kw is None and found.register:
            connector.register = connector.register or EnergyRegister(point.rating_kw)
            mean = connector.register.read(*found.register)
        self._tell(
            ChargerReport(
                connector.point,
                session,
                mean.power_kw,
                found.soc_pct,
                found.phases or (phases if isinstance(phases, int) and 1 <= phases <= 3 else None),
                is_idle if is_idle or not is_new else None,
                mean.span_s,
                mean.error_kw,
            )
        )
        if is_new and not session:
            connector.early_needs = None
        self._pass_needs(connector)

    def _pass_needs(self, connector: Connector) -> None:
        if connector.session and connector.early_needs:
            self._tell(replace(connector.early_needs, session=connector.session))
            connector.early_needs = None

    def _connector(self, number: int) -> Connector:
        if number not in self.connectors:
            raise UnknownConnector
        return self.connectors[number]
