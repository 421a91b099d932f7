"""Connects the real OCPP drivers to a parking area's simulated chargers in virtual time.

Calls from a charger take no time, and calls to it take `reply_s`. No billing backend is simulated.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial

from msgspec.structs import replace

from gridring.core.chargers import CentralSystem, ChargerCommand, ChargerEvent
from gridring.devices.ocpp.area_drivers import AreaDrivers
from gridring.devices.ocpp.calls import TIMEOUT, Call, CallError, failure
from gridring.devices.ocpp.driver import ChargerDriver, DriverMemory
from gridring.simulation.plant.parking.car_park import CarPark
from gridring.simulation.plant.parking.charger_firmware import Firmware, firmwares


class VirtualOcppArea:
    def __init__(self, park: CarPark, system: CentralSystem) -> None:
        self.firmwares = firmwares(system.stations, park, lambda: park.now_s)
        self._park, self._system = park, replace(system, backend=None, cards=None)
        self._journal: dict[str, DriverMemory] = {}

    def connect(self, clock: Callable[[], float]) -> "VirtualOcppChargers":
        self._park.connect(clock)
        return VirtualOcppChargers(self._park, self._system, self.firmwares, self._journal, clock)


class VirtualOcppChargers(AreaDrivers):
    """A parking actor's OCPP drivers, wired to simulated chargers. Each restart gets a new set."""

    def __init__(
        self,
        park: CarPark,
        system: CentralSystem,
        stations: dict[str, Firmware],
        journal: dict[str, DriverMemory],
        clock: Callable[[], float],
    ) -> None:
        super().__init__(
            system, lambda: park.start_utc_s + park.now_s, lambda: park.now_s, lambda *_: None
        )
        self._park, self._journal, self._clock = park, journal, clock
        self._wires = [_Wire(self._drivers[name], it, park) for name, it in stations.items()]
        for name, memory in journal.items():
            self._drivers[name].recall(memory)

    def news(self) -> Iterable[ChargerEvent]:
        self._park.advance(self._clock())
        return super().news()

    def steer(self, point: str, command: ChargerCommand) -> None:
        self._park.advance(self._clock())
        super().steer(point, command)

    def hang_up(self) -> None:
        self._park.advance(self._clock())
        for wire in self._wires:
            wire.is_cut = True
        self._journal |= {name: driver.memory for name, driver in self._drivers.items()}


class _Wire:
    def __init__(self, driver: ChargerDriver, firmware: Firmware, park: CarPark) -> None:
        self.is_cut = False
        self._driver, self._firmware, self._park = driver, firmware, park
        self._open_call: Call | None = None
        self._wakes_at_s = math.inf
        driver.on_work = firmware.on_work = self._wake
        self._wake()

    def _wake(self) -> None:
        self._wake_at(self._park.now_s)

    def _wake_at(self, at_s: float) -> None:
        if at_s < self._wakes_at_s:
            self._wakes_at_s = at_s
            self._park.call_at(at_s, partial(self._work, at_s))

    def _work(self, due_s: float) -> None:
        driver, firmware = self._driver, self._firmware
        if self.is_cut or due_s != self._wakes_at_s:
            return
        if firmware.is_online and not driver.is_connected:
            driver.connect(firmware.version)
            firmware.connect()
        elif driver.is_connected and not firmware.is_online:
            driver.disconnect()
            self._open_call = None
        while driver.is_connected:
            if call := firmware.next_call():
                firmware.answered(driver.answer(*call))
            elif self._open_call or not (call := driver.next_call()):
                break
            else:
                self._make(call)
        self._wakes_at_s = math.inf
        if driver.is_connected and not self._open_call:
            self._wake_at(driver.wakes_at_s)

    def _make(self, call: Call) -> None:
        self._open_call, now_s = call, self._park.now_s
        reply_s, patience_s = self._firmware.habits.reply_s, self._driver.patience_s
        if not reply_s:
            self._arrive(call)
            return
        self._park.call_at(now_s + reply_s, partial(self._arrive, call))
        if patience_s < reply_s:
            late = failure(CallError(TIMEOUT, ""))
            self._park.call_at(now_s + patience_s, partial(self._conclude, call, late))

    def _arrive(self, call: Call) -> None:
        """Deliver an OCPP call to the charger, even if the actor that sent it has since died."""
        try:
            answer = self._firmware.answer(*call)
        except CallError as error:
            answer = failure(error)
        self._conclude(call, answer)

    def _conclude(self, call: Call, answer: dict[str, object]) -> None:
        if call is self._open_call and not self.is_cut:
            self._open_call = None
            self._driver.answered(answer)
            self._wake()
