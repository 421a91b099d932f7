"""Forecasts the number of cars in a parking area, and their energy capacity, hour by hour."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from gridring.dispatch.v2g.droop import SocWindow

AreaType = Literal["office", "university", "supermarket", "department-store"]


class ArrivalPattern(NamedTuple):
    cars: int
    arrive_h: float
    leave_h: float | None
    """The mean hour of departure, or None if cars leave within an hour of arriving."""
    sd_h: float


HABITS: dict[str, ArrivalPattern] = {
    "office": ArrivalPattern(100, 9, 17, 1.0),
    "university": ArrivalPattern(100, 9, 18, 1.2),
    "supermarket": ArrivalPattern(200, 17, None, 2.5),
    "department-store": ArrivalPattern(200, 15, None, 2.0),
}


class HourForecast(NamedTuple):
    hour: int
    cars: float
    charge_kwh: float
    discharge_kwh: float


def expected_cars(habits: ArrivalPattern, hour: int) -> float:
    """Return the cars expected at the hour's end or, where stays are short, the hour's arrivals."""
    from statistics import NormalDist  # Imported late: it takes a megabyte that few nodes need.

    arrived = NormalDist(habits.arrive_h, habits.sd_h).cdf
    if habits.leave_h is None:
        return habits.cars * (arrived(hour + 1) - arrived(hour))
    left = NormalDist(habits.leave_h, habits.sd_h).cdf
    return habits.cars * (arrived(hour + 1) - left(hour + 1))


def forecast(
    counts: Iterable[tuple[int, float, float, float]], window: SocWindow
) -> list[HourForecast]:
    """Return each hour's cars and energy capacity, from rows of (hour, cars, SoC, battery kWh)."""
    sums = [[0.0, 0.0, 0.0] for _ in range(24)]
    for hour, cars, soc_pct, battery_kwh in counts:
        _, charge_kwh, discharge_kwh = window.stock([(soc_pct, battery_kwh)])
        for at, each in enumerate((1.0, charge_kwh, discharge_kwh)):
            sums[hour][at] += cars * each
    return [HourForecast(hour, *(round(it, 2) for it in row)) for hour, row in enumerate(sums)]
