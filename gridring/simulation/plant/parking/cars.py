"""The cars that come to a simulated parking area, in order of arrival."""

import heapq
import math
from collections.abc import Iterator
from datetime import datetime, time, timedelta, tzinfo
from itertools import count
from random import Random
from statistics import NormalDist
from typing import NamedTuple

from gridring.dispatch.v2g.car_forecast import ArrivalPattern
from gridring.simulation.plant.parking.imperfections import CarImperfections
from gridring.site.topology.kinds.parking import Area

_SHORT_STAY_H = 2 / 3, 1.0
_PARKED_S = 365 * 86_400


class Car(NamedTuple):
    """A car's stay in a parking area. Times are in seconds since the run began."""

    arrives_s: float
    leaves_s: float
    stated_s: float
    """The departure time that the driver states."""
    battery_kwh: float
    soc_pct: float
    target_pct: int
    line: int | None = None
    """The line number of this car in the log of charging sessions, if it comes from one."""
    habits: CarImperfections | None = None
    """The car's imperfections. If None, they are drawn at random when it arrives."""


def habits(area: Area) -> ArrivalPattern | None:
    return area.plant.habits


def parked(area: Area) -> int:
    points = sum(it.connectors for it in area.chargers.values() if it.simulated != "no")
    return points if area.plant.cars is None else area.plant.cars


def seeded(area: Area, start_utc_s: int, zone: tzinfo, seed: str) -> Iterator[Car]:
    like = area.plant.battery_kwh, area.plant.soc_pct, area.plant.target_pct
    if not (usual := habits(area)):
        yield from [Car(0.0, math.inf, _PARKED_S, *like)] * parked(area)
        return
    waiting: list[Car] = []
    first_day = datetime.fromtimestamp(start_utc_s, zone).date()
    for days in count(-1) if usual.cars else ():
        day = first_day + timedelta(days)
        midnight = datetime.combine(day, time(), zone)
        while waiting and waiting[0].arrives_s < midnight.timestamp() - start_utc_s:
            yield heapq.heappop(waiting)
        for hours in _day(usual, Random(f"cars {seed} {day}")):
            from_s, to_s = (
                (midnight + timedelta(hours=h)).timestamp() - start_utc_s for h in hours
            )
            if to_s > max(from_s, 0.0):
                heapq.heappush(waiting, Car(max(from_s, 0.0), to_s, to_s, *like))


def _day(usual: ArrivalPattern, random: Random) -> Iterator[tuple[float, float]]:
    """Yield the arrival and departure hour of each car of one day, by stratified sampling."""
    arrivals = NormalDist(usual.arrive_h, usual.sd_h)
    for car in range(usual.cars):
        arrive_h = max(0.0, arrivals.inv_cdf((car + random.uniform(0.001, 0.999)) / usual.cars))
        if usual.leave_h is None:
            yield arrive_h, arrive_h + random.uniform(*_SHORT_STAY_H)
        else:
            yield arrive_h, max(arrive_h + 1, random.gauss(usual.leave_h, usual.sd_h))
