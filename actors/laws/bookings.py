"""Emergency orders in time. A unit and its market keep the same list by the same rule."""

from msgspec import Struct

from actors.laws.quantities import Real


class Booking(Struct, frozen=True):
    power_kw: Real
    start_utc_s: Real
    end_utc_s: Real


Bookings = tuple[Booking, ...]

_MOST = 100


def booked(bookings: Bookings, new: Booking, utc_s: float) -> Bookings:
    """A new order replaces all from its own start on. One that runs until then is not cut short."""
    kept = [
        Booking(old.power_kw, old.start_utc_s, min(old.end_utc_s, new.start_utc_s))
        for old in bookings
        if max(utc_s, old.start_utc_s) < min(old.end_utc_s, new.start_utc_s)
    ]
    return (*kept[: _MOST - 1], new)


def ordered_kw(bookings: Bookings, utc_s: float) -> float | None:
    for booking in bookings:
        if booking.start_utc_s <= utc_s < booking.end_utc_s:
            return booking.power_kw
    return None
