"""Replays a log of charging sessions as arriving cars, and builds each parking area's forecast."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, time, tzinfo
from itertools import cycle

from gridring.core.daily_windows import HOUR_S
from gridring.data.inputs.sessions import Session, read_sessions
from gridring.data.series.options import InputFile
from gridring.dispatch.v2g.car_forecast import HourForecast, expected_cars, forecast
from gridring.simulation.plant.parking.cars import Car, habits, parked
from gridring.site.topology.kinds.parking import Area
from gridring.site.topology.schema import Topology

_TARGET_PCT, _LOWEST_PCT = 80, 10


def typical_forecast(area: Area) -> list[HourForecast]:
    usual, like = habits(area), (area.plant.soc_pct, area.plant.battery_kwh)
    counts = (expected_cars(usual, hour) if usual else parked(area) for hour in range(24))
    return forecast(((hour, cars, *like) for hour, cars in enumerate(counts)), area.window)


class SessionLog:
    """A log of charging sessions, replayed as cars that arrive at the site's parking areas."""

    def __init__(self, input_file: InputFile, topology: Topology) -> None:
        zone = topology.site.zone
        sessions = read_sessions(input_file, zone)
        first_day = datetime.fromtimestamp(sessions[0].arrives_utc_s, zone).date()
        self.start_utc_s = int(datetime.combine(first_day, time(), zone).timestamp())
        end_utc_s = max(session.leaves_utc_s for session in sessions)
        days = math.ceil((end_utc_s - self.start_utc_s) / (24 * HOUR_S))
        if self.start_utc_s < topology.start_utc_s() < end_utc_s:
            self.start_utc_s = topology.start_utc_s()
        self.length_s = math.ceil(end_utc_s - self.start_utc_s) + 1
        self._areas = topology.of_kind("parking")
        self._dealt = _assigned(sessions, self._areas)
        self.forecasts = {
            name: forecast(_counts(self._cars(name, 0), days, zone), area.window)
            for name, area in self._areas.items()
        }
        """The hourly forecast of parked cars in each parking area, averaged over the log's days."""
        sizes = " or ".join({f"{it.plant.battery_kwh:g}": 0 for it in self._areas.values()})
        input_file.note(
            f"each driver is taken to want {_TARGET_PCT} %, and to arrive with that less the "
            f"energy in the log. Where the log has no battery size, it is taken as {sizes} kWh, or "
            f"more if the car would arrive below {_LOWEST_PCT} %"
        )

    def cars(self, name: str) -> Iterator[Car]:
        """Return the cars that arrive at the named parking area once the run has started."""
        return self._cars(name, self.start_utc_s)

    def _cars(self, name: str, start_utc_s: int) -> Iterator[Car]:
        area = self._areas[name]
        for it in self._dealt[name]:
            stored_kwh = it.energy_kwh * area.efficiency_pct / 100
            least_kwh = 100 * stored_kwh / (_TARGET_PCT - _LOWEST_PCT)
            battery_kwh = max(it.battery_kwh or area.plant.battery_kwh, least_kwh)
            times_s = (it.arrives_utc_s, it.leaves_utc_s, it.stated_utc_s)
            from_s, to_s, stated_s = (time_s - start_utc_s for time_s in times_s)
            soc_pct = _TARGET_PCT - 100 * stored_kwh / battery_kwh
            if from_s >= 0:
                yield Car(from_s, to_s, stated_s, battery_kwh, soc_pct, _TARGET_PCT, it.line)


def _assigned(sessions: Sequence[Session], areas: Mapping[str, Area]) -> dict[str, list[Session]]:
    """Group sessions by parking area. An unknown station is assigned to the least full area."""
    homes = {charger: name for name, area in areas.items() for charger in area.chargers}
    dealt: dict[str, list[Session]] = {name: [] for name in areas}
    taken, turns = Counter[str](), cycle(areas)
    for session in sessions:
        if session.station and session.station not in homes:
            name = min(areas, key=lambda it: (taken[it] + 1) / len(areas[it].chargers))
            homes[session.station] = name
            taken[name] += 1
        dealt[homes.get(session.station) or next(turns)].append(session)
    return dealt


def _counts(
    cars: Iterator[Car], days: int, zone: tzinfo
) -> Iterator[tuple[int, float, float, float]]:
    """Yield (hour of day, mean cars present, SoC, battery kWh) for each hour of each car's stay.
    The cars' times must be UTC timestamps."""
    for car in cars:
        at_s = car.arrives_s
        while at_s < min(car.leaves_s, car.arrives_s + 30 * 24 * HOUR_S):
            wall = datetime.fromtimestamp(math.floor(at_s), zone)
            ends_s = min(math.floor(at_s) + HOUR_S - 60 * wall.minute - wall.second, car.leaves_s)
            yield wall.hour, (ends_s - at_s) / HOUR_S / days, car.soc_pct, car.battery_kwh
            at_s = ends_s
