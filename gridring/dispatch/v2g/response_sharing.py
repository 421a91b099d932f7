"""Chooses which cars carry a change in frequency response, sending few messages to chargers.

An even split would need a message to every charger at every poll. Instead, cars whose setpoint must
be sent anyway move to their part of an even split, and a few others make up the difference.
"""

from collections.abc import Sequence

from msgspec import Struct


class RespondingCar(Struct):
    """A car's frequency response, in kW from its baseline, positive in the requested direction."""

    now_kw: float
    even_kw: float
    reach_kw: float
    is_due: bool
    """Whether the car's charger must be sent a setpoint now, even if the power is unchanged."""
    is_free: bool
    band_kw: float = 0.0
    """The dead band: a smaller change in power is not worth a message to the charger."""


def spread(
    movers: Sequence[RespondingCar],
    tolerance_kw: float,
    slack_kw: float = 0.0,
    extra_kw: float = 0.0,
) -> dict[int, float]:
    """Return the new power of each car that should get a setpoint, by index in `movers`.

    The target total is the sum of each `even_kw`, plus `extra_kw`. An error within `tolerance_kw`
    is ignored. An error within `slack_kw` causes extra setpoints only for cars with no dead band.
    """
    told = {
        car: it.even_kw
        for car, it in enumerate(movers)
        if it.is_due or not -it.band_kw - 1e-3 <= it.now_kw <= it.reach_kw + it.band_kw + 1e-3
    }
    lack_kw = extra_kw + sum(it.even_kw - told.get(car, it.now_kw) for car, it in enumerate(movers))
    if abs(lack_kw) <= tolerance_kw:
        return told
    way = 1 if lack_kw > 0 else -1

    def room_kw(car: int) -> float:
        power_kw = told.get(car, movers[car].now_kw)
        return max(0.0, movers[car].reach_kw - power_kw if way > 0 else power_kw)

    rooms_kw = {car: room_kw(car) for car in told}
    if all_kw := sum(rooms_kw.values()):
        share = min(1.0, abs(lack_kw) / all_kw)
        told = {car: told[car] + way * share * kw for car, kw in rooms_kw.items()}
        lack_kw -= way * share * all_kw
    is_small = abs(lack_kw) <= slack_kw
    free = [
        car
        for car, it in enumerate(movers)
        if it.is_free and car not in told and not (is_small and it.band_kw)
    ]
    free.sort(
        key=lambda car: (movers[car].band_kw > 0, way * (movers[car].now_kw - movers[car].even_kw))
    )
    for car in free:
        step_kw = min(abs(lack_kw), room_kw(car))
        if abs(lack_kw) > tolerance_kw and step_kw > movers[car].band_kw:
            told[car] = movers[car].now_kw + way * step_kw
            lack_kw -= way * step_kw
    return told
