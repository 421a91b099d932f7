"""A simulated charger as an OCPP client."""

import asyncio
import ssl
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count

from msgspec.structs import replace
from websockets import Subprotocol, WebSocketException
from websockets.asyncio.client import connect
from websockets.headers import build_authorization_basic

from actors.devices.charging import CentralSystem, Command, Event, Needs, News, Offline, Report
from actors.devices.ocpp.incoming import EXPORT, IMPORT, SOC
from actors.devices.ocpp.outgoing import Call
from actors.devices.ocpp.rpc import CallError, Payload, Peer, stamp, unstamp
from actors.plant.car_park import CarPark

_RETRY_S = 0.25
_ACCEPTED, _REJECTED = {"status": "Accepted"}, {"status": "Rejected"}
_MAKE = {"model": "Simulated", "vendorName": "Gridring"}
_BUS_V = 500


class SimulatedStation:
    def __init__(
        self, name: str, system: CentralSystem, park: CarPark, clock: Callable[[], float]
    ) -> None:
        self._name = name
        self._system, self._station = system, system.stations[name]
        self._park = park
        self._clock = clock
        self._chargers = dict(enumerate((park.chargers[it] for it in self._station.points), 1))
        self._numbers = {charger.name: number for number, charger in self._chargers.items()}
        self._version = self._chargers[1].version
        self._news, self._work = News(), asyncio.Event()
        self._offset_s: float | None = None
        """The central system's clock less the plant's, once it has booted."""
        self._begun: dict[int, tuple[str, str | int]] = {}
        """By connector: the plant's name for its session, and the transaction's."""
        self._dynamic: dict[int, tuple[int, Command]] = {}
        self._sequence = count()

    def hear(self, event: Event) -> None:
        self._news.add(event)
        self._work.set()

    async def run(self, context: ssl.SSLContext | None) -> None:
        proof = build_authorization_basic(self._name, self._station.password)
        while True:
            with suppress(OSError, WebSocketException, CallError):
                if self._chargers[1].online:
                    async with connect(
                        f"{'wss' if context else 'ws'}://{self._system.address}/ocpp/{self._name}",
                        subprotocols=[Subprotocol(f"ocpp{self._version}")],
                        additional_headers={"Authorization": proof},
                        ssl=context,
                        proxy=None,
                        compression=None,
                        close_timeout=0.2,
                    ) as socket:
                        await self._talk(Peer(socket, self._answer, lambda: None))
            await asyncio.sleep(_RETRY_S)

    async def _talk(self, peer: Peer) -> None:
        listening = asyncio.create_task(peer.listen())
        listening.add_done_callback(lambda _: self._work.set())
        try:
            if self._offset_s is None:
                now = (await peer.call(*self._boot()))["currentTime"]
                self._offset_s = unstamp(now) - self._clock()
            for charger in self._chargers.values():
                self._news.add(charger.report(self._clock()))
            while not listening.done():
                self._work.clear()
                for event in sorted(self._news.take(), key=lambda it: isinstance(it, Needs)):
                    if isinstance(event, Offline) and not self._chargers[1].online:
                        return
                    if isinstance(event, Report):
                        await self._report(peer, event)
                    elif isinstance(event, Needs):
                        await peer.call(*self._needs(event))
                await self._work.wait()
        finally:
            listening.cancel()

    def _boot(self) -> Call:
        if self._version == "1.6":
            make = {"chargePointModel": _MAKE["model"], "chargePointVendor": _MAKE["vendorName"]}
            return "BootNotification", make
        return "BootNotification", {"reason": "PowerUp", "chargingStation": _MAKE}

    async def _report(self, peer: Peer, report: Report) -> None:
        number = self._numbers[report.point]
        if number in self._begun and self._begun[number][0] != report.session:
            await peer.call(*self._transaction(number, "Ended", self._begun.pop(number)[1]))
        if not report.session:
            await peer.call(*self._available(number))
            return
        if number not in self._begun:
            self._begun[number] = report.session, report.session
            answer = await peer.call(*self._transaction(number, "Started", report.session))
            self._begun[number] = report.session, answer.get("transactionId", report.session)
        action, payload = self._transaction(number, "Updated", self._begun[number][1])
        values = {"timestamp": self._now(), "sampledValue": list(self._samples(report))}
        await peer.call(action, payload | {"meterValue": [values]})

    def _available(self, number: int) -> Call:
        if self._version == "1.6":
            state = {"connectorId": number, "errorCode": "NoError", "status": "Available"}
        else:
            state = {"evseId": number, "connectorId": 1, "connectorStatus": "Available"}
        return "StatusNotification", state | {"timestamp": self._now()}

    def _transaction(self, number: int, phase: str, name: str | int) -> Call:
        now = {"timestamp": self._now()}
        if self._version != "1.6":
            reasons = {"Started": "CablePluggedIn", "Ended": "EVDeparted"}
            return "TransactionEvent", now | {
                "eventType": phase,
                "triggerReason": reasons.get(phase, "MeterValuePeriodic"),
                "seqNo": next(self._sequence),
                "transactionInfo": {"transactionId": name},
                "evse": {"id": number},
            }
        if phase == "Started":
            return "StartTransaction", now | {
                "connectorId": number,
                "idTag": "driver",
                "meterStart": 0,
            }
        if phase == "Ended":
            return "StopTransaction", now | {"transactionId": name, "meterStop": 0}
        return "MeterValues", {"connectorId": number, "transactionId": name}

    def _samples(self, report: Report) -> Iterator[Payload]:
        watts = round(1000 * (report.power_kw or 0.0))
        for measurand, value in (
            (EXPORT if watts > 0 else IMPORT, abs(watts)),
            (SOC, report.soc_pct),
        ):
            if value is not None:
                yield {
                    "measurand": measurand,
                    "value": str(value) if self._version == "1.6" else value,
                }

    def _needs(self, needs: Needs) -> Call:
        watts, energy_wh = (
            round(1000 * (needs.charge_kw or 0)),
            round(1000 * (needs.energy_kwh or 0)),
        )
        leaves_s = (needs.departure_utc_s or 0.0) - self._park.start_utc_s
        told: Payload = {
            "requestedEnergyTransfer": "DC_BPT" if needs.discharge_kw else "DC",
            "departureTime": stamp(leaves_s + (self._offset_s or 0.0)),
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
        return "NotifyEVChargingNeeds", {
            "evseId": self._numbers[needs.point],
            "chargingNeeds": told,
        }

    def _answer(self, action: str, payload: Payload) -> Payload:
        """It is commissioned from the topology, and tells its state at each connection unasked."""
        if action == "SetChargingProfile":
            return self._take_profile(payload)
        if action != "UpdateDynamicSchedule":
            raise CallError("NotSupported", action)
        if not (held := self._dynamic.get(payload["chargingProfileId"])):
            return _REJECTED
        power_kw = -payload["scheduleUpdate"]["setpoint"] / 1000
        self._park.steer(self._chargers[held[0]].name, replace(held[1], power_kw=power_kw))
        return _ACCEPTED

    def _take_profile(self, payload: Payload) -> Payload:
        number = payload.get("evseId") or payload["connectorId"]
        profile = payload.get("chargingProfile") or payload["csChargingProfiles"]
        schedule, station = profile["chargingSchedule"], self._station
        schedule = schedule if self._version == "1.6" else schedule[0]
        period = schedule["chargingSchedulePeriod"][0]
        scale = (
            station.voltage_v * (station.phases or 1) if schedule["chargingRateUnit"] == "A" else 1
        )
        draw_kw = scale * period.get("setpoint", period.get("limit")) / 1000
        if profile["chargingProfilePurpose"] == "TxDefaultProfile":
            self._chargers[number].ordinary_kw = draw_kw
            return _ACCEPTED
        session, name = self._begun.get(number, ("", None))
        if profile["transactionId"] != name:
            return _REJECTED
        life_s, exact = schedule["duration"], profile["chargingProfileKind"] == "Dynamic"
        if not exact:
            life_s += round(unstamp(schedule["startSchedule"]) - unstamp(self._now()))
        command = Command(session, -draw_kw, life_s, exact)
        if exact:
            self._dynamic[profile["id"]] = number, command
        self._park.steer(self._chargers[number].name, command)
        return _ACCEPTED

    def _now(self) -> str:
        return stamp(self._clock() + (self._offset_s or 0.0))


async def run_stations(system: CentralSystem, park: CarPark, clock: Callable[[], float]) -> None:
    """Every simulated charger of one area, until it is cancelled."""
    context = None
    if system.certificate:  # They trust that certificate alone, whatever name it bears.
        context = ssl.create_default_context(cafile=system.certificate)
        context.check_hostname = False
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    stations: dict[str, SimulatedStation] = {}
    async with asyncio.TaskGroup() as group:
        for name, station in system.stations.items():
            if station.points.keys() <= park.chargers.keys():
                simulated = SimulatedStation(name, system, park, clock)
                stations |= dict.fromkeys(station.points, simulated)
                group.create_task(simulated.run(context))
        park.connect(clock)
        while True:
            for event in park.news():
                stations[event.point].hear(event)
            await asyncio.sleep(_RETRY_S / 5)
