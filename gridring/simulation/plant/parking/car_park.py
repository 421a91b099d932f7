"""A simulated parking area: cars come and go, and its chargers report and take commands."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count
from random import Random
from typing import Any, NamedTuple

from gridring.core.chargers import (
    ChargerCommand,
    ChargerEvent,
    ChargerEventQueue,
    ChargerOffline,
    ChargerReport,
    ChargerTraits,
    RemoteSessionResult,
)
from gridring.dispatch.v2g.droop import StoredEnergy
from gridring.simulation.plant.grid_outages import GridOutages
from gridring.simulation.plant.parking.cars import Car
from gridring.simulation.plant.parking.charger import MOST_AC_KW, SimulatedCharger
from gridring.simulation.plant.parking.imperfections import (
    CarImperfections,
    car_habits,
    charger_habits,
)
from gridring.site.topology.kinds.parking import Area
from gridring.site.topology.plant_realism import Realism

_BELOW_FLOOR_PCT = 0.05


class Departure(NamedTuple):
    car: Car
    charger: str | None
    """The charger that the car used, or None if none was free."""
    soc_pct: float
    was_reachable: bool
    """Whether the car could have reached its target SoC by departure, charging at full power."""


class ParkedCars(NamedTuple):
    cars: int
    stock: StoredEnergy
    ordinary_kw: float
    """The power that the cars would draw with no control, up to the parking area's limit."""
    drained: int
    """The number of cars that are being discharged below the minimum SoC."""


class CarPark:
    """A simulated parking area, whose chargers can be commanded directly, without OCPP."""

    def __init__(
        self,
        area: Area,
        cars: Iterator[Car],
        start_utc_s: int,
        report_s: float,
        realism: Realism,
        seed: str,
    ) -> None:
        self.chargers = {
            name: SimulatedCharger(name, point, version, area.efficiency_pct / 100)
            for charger, station in area.stations().items()
            if (version := area.chargers[charger].simulated) != "no"
            for name, point in station.points.items()
        }
        for name, it in self.chargers.items() if realism.has_habits else ():
            it.habits = charger_habits(realism, Random(f"charger {seed} {name.partition('/')[0]}"))
            it.is_ac |= it.point.rating_kw <= MOST_AC_KW
        self.has_habits = realism.has_habits
        self._own_habits = {name: it.habits for name, it in self.chargers.items()}
        self.power_kw = self.now_s = 0.0
        self.listener: Callable[[ChargerEvent], None] | None = None
        """A callback for each charger event, and each change of a charging point's state."""
        self.departures: list[Departure] = []
        """The cars that have left. The reader of this list must clear it."""
        self.start_utc_s = start_utc_s
        self.mains = GridOutages()
        self._is_dark = False
        self._area, self._window = area, area.window
        self._cars = cars
        self._next_car = next(cars, None)
        self.report_s = report_s
        self._realism, self._random = realism, Random(f"habits {seed}")
        self._is_barred = False
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._timer_numbers = count()
        self._is_advancing = False
        self._phases_a: tuple[float, ...] | None = None
        self._sessions = count(1)
        self._due: list[tuple[float, str]] = []
        self._news = ChargerEventQueue()
        self._present: dict[SimulatedCharger, Car] = {}
        self._census: ParkedCars | None = None
        self._clock: Callable[[], float] = lambda: 0.0

    @property
    def delivered_kw(self) -> float:
        return self.power_kw

    @property
    def sampled_kw(self) -> float:
        return self.power_kw

    def connect(self, clock: Callable[[], float]) -> "CarPark":
        """Connect a new OCPP central system, to which each online charger reports its state."""
        self._clock = clock
        at_s = self._catch_up()
        for charger in self.chargers.values():
            self._report(charger, at_s)
        self.bar(False)
        return self

    def news(self) -> Iterable[ChargerEvent]:
        self._catch_up()
        return self._news.take()

    def steer(self, point: str, command: ChargerCommand) -> None:
        if self.chargers[point].online:
            self.command(point, command, command.life_s)

    def bar(self, is_barred: bool) -> None:
        self._is_barred = is_barred
        for charger in self.chargers.values():
            self._pass_bar(charger)

    def switch(self, point: str, starts: bool) -> None:
        is_done = self.chargers[point].online and self.set_session(point, starts)
        self._tell(RemoteSessionResult(point, starts, None if is_done else "it refused"))

    def command(self, point: str, command: ChargerCommand | None, life_s: float = math.inf) -> None:
        """Apply a command to a charging point, or remove its current one if `command` is None."""
        charger, at_s = self.chargers[point], self._catch_up()
        if not command or command.session == charger.session:
            charger.command, charger.lapses_at_s = command, at_s + life_s
            self._settle(charger, at_s)

    def set_default(self, point: str, draw_kw: float) -> None:
        charger, at_s = self.chargers[point], self._catch_up()
        if draw_kw != charger.ordinary_kw:
            charger.ordinary_kw = draw_kw
            self._settle(charger, at_s)

    def set_session(self, point: str, starts: bool) -> bool:
        """Start or end the charging session at a charging point. Return whether that worked."""
        charger, at_s = self.chargers[point], self._catch_up()
        if not charger.car or starts == bool(charger.session):
            return False
        charger.session, charger.command = str(next(self._sessions)) if starts else None, None
        self._settle(charger, at_s)
        self._report(charger, at_s, with_needs=True)
        return True

    def impose(self, point: str, on_car: Mapping[str, Any], on_charger: Mapping[str, Any]) -> None:
        """Set imperfections on a charging point's car and charger, replacing any set earlier."""
        charger, at_s = self.chargers[point], self._catch_up()
        charger.habits = self._own_habits[point]._replace(**on_charger)
        own = (charger.car and charger.car.habits) or CarImperfections()
        if (habits := own._replace(**on_car)) != charger.car_habits:
            self._settle(charger, at_s)
            if habits.start_s != charger.car_habits.start_s:
                charger.fall_asleep()
            charger.is_ac |= habits.is_single_phase and charger.point.rating_kw <= MOST_AC_KW
            charger.car_habits = habits
            self._settle(charger, at_s)

    def call_at(self, at_s: float, ring: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (max(at_s, self.now_s), next(self._timer_numbers), ring))

    def phases_a(self) -> tuple[float, ...]:
        if self._phases_a is None:
            busy = [it for it in self._present if it.power_kw]
            self._phases_a = tuple(sum(it.amps(phase) for it in busy) for phase in range(3))
        return self._phases_a

    def change(self, point: str, *, online: bool = True, obeys: bool = True) -> None:
        """Set whether a charger is online and obeys commands. The defaults repair it."""
        charger, at_s = self.chargers[point], self._catch_up()
        charger.online, charger.obeys = online, obeys
        self._settle(charger, at_s)
        self._report(charger, at_s, with_needs=True)
        self._pass_bar(charger)
        if not online:
            self._tell(ChargerOffline(point))

    def advance(self, to_s: float) -> None:
        due, timers, self._is_advancing = self._due, self._timers, True
        while True:
            car, due_s = self._next_car, due[0][0] if due else math.inf
            timer_s = timers[0][0] if timers else math.inf
            if car and car.arrives_s <= to_s and car.arrives_s < min(due_s, timer_s):
                self._next_car, self.now_s = next(self._cars, None), max(self.now_s, car.arrives_s)
                self._arrive(car)
            elif due_s <= to_s and due_s <= timer_s:
                charger = self.chargers[heapq.heappop(due)[1]]
                if due_s == charger.due_s:
                    self.now_s = max(self.now_s, due_s)
                    self._attend(charger, due_s)
            elif timer_s <= to_s:
                self.now_s = max(self.now_s, timer_s)
                heapq.heappop(timers)[2]()
            else:
                break
        self._is_advancing = False
        if to_s > self.now_s:
            self.now_s = to_s
        if self.mains.outages and self.mains.is_out(to_s) != self._is_dark:
            self._is_dark = not self._is_dark
            for charger in self.chargers.values():
                charger.is_dark = self._is_dark
                self._settle(charger, self.now_s)

    def census(self, at_s: float) -> ParkedCars:
        self.advance(at_s)
        if self._census:
            return self._census
        socs, ordinary_kw, drained, moves = [], 0.0, 0, False
        floor_pct = self._area.soc_min_pct - _BELOW_FLOOR_PCT
        for charger, car in self._present.items():
            socs.append((soc_pct := charger.soc_at_pct(at_s), car.battery_kwh))
            if soc_pct < car.target_pct:
                ordinary_kw += charger.wanted_kw(at_s)
            if charger.power_kw:
                moves = True
                drained += soc_pct < floor_pct and charger.power_kw > 0
        ordinary_kw = min(ordinary_kw, self._area.power_kw)
        census = ParkedCars(len(socs), self._window.stock(socs), ordinary_kw, drained)
        if not moves:
            self._census, self.power_kw = census, 0.0
        return census

    def _catch_up(self) -> float:
        if not self._is_advancing:
            self.advance(self._clock())
        return self.now_s

    def _pass_bar(self, charger: SimulatedCharger) -> None:
        if charger.online and not self.listener:
            self.set_default(charger.name, 0.0 if self._is_barred else charger.point.ordinary_kw)
            self._tell(ChargerTraits(charger.name, charger.version, is_barred=self._is_barred))

    def _arrive(self, car: Car) -> None:
        if self.has_habits and not car.habits:
            car = car._replace(habits=car_habits(self._realism, self._random))
        if car.habits and car.habits.is_full:
            car = car._replace(target_pct=min(car.target_pct, math.floor(car.soc_pct)))
        charger = next((it for it in self.chargers.values() if not it.car), None)
        if not charger:
            self.departures.append(Departure(car, None, car.soc_pct, False))
            return
        self._present[charger], self._census = car, None
        charger.plug(car.arrives_s, car, str(next(self._sessions)))
        charger.report_at_s = car.arrives_s + self.report_s
        self._settle(charger, car.arrives_s)
        self._report(charger, car.arrives_s, with_needs=True)

    def _attend(self, charger: SimulatedCharger, at_s: float) -> None:
        charger.due_s, car = math.inf, charger.car
        if reports := at_s >= charger.report_at_s:
            charger.report_at_s = at_s + self.report_s
        if car and at_s >= car.leaves_s:
            needs_s = charger.alone_s(car.soc_pct)
            ready_s = car.arrives_s + needs_s + (charger.car_habits.start_s if needs_s else 0.0)
            soc_pct = charger.soc_at_pct(at_s)
            self.departures.append(Departure(car, charger.name, soc_pct, ready_s <= car.stated_s))
            del self._present[charger]
            charger.plug(at_s, None, None)
            charger.report_at_s, self._census, reports = math.inf, None, True
        self._settle(charger, at_s)
        if reports:
            self._report(charger, at_s)

    def _settle(self, charger: SimulatedCharger, at_s: float) -> None:
        before_kw, state = charger.power_kw, charger.state
        due_s = min(charger.settle(at_s), charger.report_at_s)
        if charger.power_kw != before_kw:
            self.power_kw += charger.power_kw - before_kw
            self._census = self._phases_a = None
        if self.listener and charger.state != state and charger.online and state != "Available":
            self.listener(ChargerReport(charger.name, charger.session))
        if due_s < charger.due_s:
            charger.due_s = due_s
            heapq.heappush(self._due, (due_s, charger.name))

    def _report(self, charger: SimulatedCharger, at_s: float, with_needs: bool = False) -> None:
        if charger.online:
            self._tell(charger.report(at_s))
            if with_needs and (needs := charger.needs(self.start_utc_s)):
                self._tell(needs)

    def _tell(self, event: ChargerEvent) -> None:
        (self.listener or self._news.add)(event)
