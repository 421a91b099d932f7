"""The interface through which a parking area controls its chargers, whether real or simulated."""

from collections.abc import Callable, Iterable

from gridring.core.chargers import CentralSystem, ChargerCommand, ChargerEvent, ChargerEventQueue
from gridring.devices.ocpp.driver import ChargerDriver, Log


class AreaDrivers:
    def __init__(
        self,
        system: CentralSystem,
        utc: Callable[[], float],
        monotonic: Callable[[], float],
        log: Log,
    ) -> None:
        self._news = ChargerEventQueue()
        self._drivers = {
            name: ChargerDriver(name, system, self._news.add, utc, monotonic, log)
            for name in system.stations
        }
        self._places = {
            point: (self._drivers[name], number)
            for name, station in system.stations.items()
            for number, point in enumerate(station.points, 1)
        }

    def news(self) -> Iterable[ChargerEvent]:
        return self._news.take()

    def steer(self, point: str, command: ChargerCommand) -> None:
        driver, number = self._places[point]
        driver.steer(number, command)

    def bar(self, is_barred: bool) -> None:
        for driver in self._drivers.values():
            driver.bar(is_barred)

    def switch(self, point: str, starts: bool) -> None:
        driver, number = self._places[point]
        driver.switch(number, starts)
