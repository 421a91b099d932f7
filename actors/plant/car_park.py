"""A simulated parking area: cars come and go, and its chargers report and take commands."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import NamedTuple

from actors.config.kinds.area import Area
from actors.devices.charging import Command, Event, News, Offline
from actors.laws.v2g.droop import Stock
from actors.plant.cars import Car
from actors.plant.charger import SimulatedCharger
from actors.plant.mains import Mains

_BELOW_FLOOR_PCT = 0.05


class Departure(NamedTuple):
    car: Car
    charger: str | None
    """None if it found no free one."""
    soc_pct: float
    was_reachable: bool
    """Whether its charger, at full power, could have met its target by the stated time."""


class Census(NamedTuple):
    cars: int
    stock: Stock
    ordinary_kw: float
    """What the cars would draw if nobody steered them, within the site's limit."""
    drained: int
    """Cars that are being discharged below the floor."""


class CarPark:
    def __init__(self, area: Area, cars: Iterator[Car], start_utc_s: int, report_s: float) -> None:
        self.chargers = {
            name: SimulatedCharger(name, point, version, area.efficiency_pct / 100)
            for charger, station in area.stations().items()
            if (version := area.chargers[charger].simulated) != "no"
            for name, point in station.points.items()
        }
        self.power_kw = 0.0
        self.departures: list[Departure] = []
        """Whoever reads them clears them."""
        self.start_utc_s = start_utc_s
        self.mains = Mains()
        self._is_dark = False
        self._area, self._window = area, area.window
        self._cars = cars
        self._next_car = next(cars, None)
        self._report_s = report_s
        self._sessions = count(1)
        self._due: list[tuple[float, str]] = []
        self._news = News()
        self._present: dict[SimulatedCharger, Car] = {}
        self._census: Census | None = None
        self._clock: Callable[[], float] = lambda: 0.0

    @property
    def delivered_kw(self) -> float:
        return self.power_kw

    @property
    def sampled_kw(self) -> float:
        return self.power_kw

    def connect(self, clock: Callable[[], float]) -> "CarPark":
        """A new central system: each charger tells its state, but no car its needs again."""
        self._clock = clock
        self.advance(clock())
        for charger in self.chargers.values():
            self._report(charger, clock())
        return self

    def news(self) -> Iterable[Event]:
        self.advance(self._clock())
        return self._news.take()

    def steer(self, point: str, command: Command) -> None:
        charger, at_s = self.chargers[point], self._clock()
        self.advance(at_s)
        if charger.online and command.session == charger.session:
            charger.command, charger.lapses_at_s = command, at_s + command.life_s
            self._settle(charger, at_s)

    def change(self, point: str, *, online: bool = True, obeys: bool = True) -> None:
        """Break a charger, or mend it."""
        charger, at_s = self.chargers[point], self._clock()
        self.advance(at_s)
        charger.online, charger.obeys = online, obeys
        self._settle(charger, at_s)
        self._report(charger, at_s, with_needs=True)
        if not online:
            self._news.add(Offline(point))

    def advance(self, to_s: float) -> None:
        due = self._due
        while True:
            car, due_s = self._next_car, due[0][0] if due else math.inf
            if car and car.arrives_s <= to_s and car.arrives_s < due_s:
                self._next_car = next(self._cars, None)
                self._arrive(car)
            elif due_s <= to_s:
                charger = self.chargers[heapq.heappop(due)[1]]
                if due_s == charger.due_s:
                    self._attend(charger, due_s)
            else:
                break
        if self.mains.outages and self.mains.is_out(to_s) != self._is_dark:
            self._is_dark = not self._is_dark
            for charger in self.chargers.values():
                charger.is_dark = self._is_dark
                self._settle(charger, to_s)

    def census(self, at_s: float) -> Census:
        self.advance(at_s)
        if self._census:
            return self._census
        socs, ordinary_kw, drained, moves = [], 0.0, 0, False
        floor_pct = self._area.soc_min_pct - _BELOW_FLOOR_PCT
        for charger, car in self._present.items():
            socs.append((soc_pct := charger.soc_at_pct(at_s), car.battery_kwh))
            if soc_pct < car.target_pct - 1e-3:
                ordinary_kw += charger.point.rating_kw
            if charger.power_kw:
                moves = True
                drained += soc_pct < floor_pct and charger.power_kw > 0
        ordinary_kw = min(ordinary_kw, self._area.power_kw)
        census = Census(len(socs), self._window.stock(socs), ordinary_kw, drained)
        if not moves:
            self._census, self.power_kw = census, 0.0
        return census

    def _arrive(self, car: Car) -> None:
        charger = next((it for it in self.chargers.values() if not it.car), None)
        if not charger:
            self.departures.append(Departure(car, None, car.soc_pct, False))
            return
        self._present[charger], self._census = car, None
        charger.plug(car.arrives_s, car, str(next(self._sessions)))
        charger.report_at_s = car.arrives_s + self._report_s
        self._settle(charger, car.arrives_s)
        self._report(charger, car.arrives_s, with_needs=True)

    def _attend(self, charger: SimulatedCharger, at_s: float) -> None:
        charger.due_s, car = math.inf, charger.car
        if reports := at_s >= charger.report_at_s:
            charger.report_at_s = at_s + self._report_s
        if car and at_s >= car.leaves_s:
            most_kwh = charger.point.rating_kw * (car.stated_s - car.arrives_s) / 3600
            most_pct = car.soc_pct + most_kwh * self._area.efficiency_pct / car.battery_kwh
            soc_pct = charger.soc_at_pct(at_s)
            self.departures.append(
                Departure(car, charger.name, soc_pct, most_pct >= car.target_pct)
            )
            del self._present[charger]
            charger.plug(at_s, None, None)
            charger.report_at_s, self._census, reports = math.inf, None, True
        self._settle(charger, at_s)
        if reports:
            self._report(charger, at_s)

    def _settle(self, charger: SimulatedCharger, at_s: float) -> None:
        before_kw = charger.power_kw
        due_s = min(charger.settle(at_s), charger.report_at_s)
        if charger.power_kw != before_kw:
            self.power_kw, self._census = self.power_kw + charger.power_kw - before_kw, None
        if due_s < charger.due_s:
            charger.due_s = due_s
            heapq.heappush(self._due, (due_s, charger.name))

    def _report(self, charger: SimulatedCharger, at_s: float, with_needs: bool = False) -> None:
        if charger.online:
            self._news.add(charger.report(at_s))
            if with_needs and (needs := charger.needs(self.start_utc_s)):
                self._news.add(needs)
