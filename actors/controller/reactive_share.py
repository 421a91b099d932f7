"""A unit's part in its site's reactive power: what it offers, and what that leaves for active."""

import math

from msgspec import Struct

from gridring.control.bidder import Bidder
from gridring.core.bid_curve import ORDERS
from gridring.core.caps import Cap
from gridring.core.messages.unit import PcsState, SetpointOutcome
from gridring.core.quantities import clamp
from gridring.core.reactive import ReactiveOffer, room_beside

_UNHEEDED = SetpointOutcome.SHADOW, SetpointOutcome.FAILED
LIMIT_FIRST_S = 60.0
"""How long active power comes first, once a limit of the connection has been at risk."""


class ReactiveRating(Struct, frozen=True):
    rating_kva: float
    most_kvar: float
    gives_way: bool
    """Whether active power is cut for reactive power that does not fit beside it."""
    is_capped: bool
    """Whether the active setpoint is only an upper limit, which says little of the output."""


class _BesideReactive(Cap, frozen=True):
    """A unit's cap, narrowed to the active power that fits beside its reactive power."""

    room_kw: float = 0.0

    def reason(self, power_kw: float) -> str:
        if abs(self.held_kw(power_kw)) < self.room_kw:
            return super().reason(power_kw)
        return f"reactive power leaves it only {self.room_kw:.0f} kW"


class ReactiveShare:
    def __init__(self, rating: ReactiveRating, bidder: Bidder) -> None:
        self.kvar = 0.0
        self.pcs = PcsState(-math.inf)
        self._rating, self._bidder = rating, bidder
        self._gives_way, self._at_risk_at_s = rating.gives_way, -math.inf

    def review(self, claimed_kw: float | None, now_s: float) -> None:
        """Take the fleet's share, and renew the offer. `claimed_kw` is the active power for which
        the unit wants room, or None if it can give no reactive power."""
        bidder, pcs, rating = self._bidder, self.pcs, self._rating
        if claimed_kw is None or pcs.fault or pcs.outcome in _UNHEEDED:
            self.kvar, bidder.reactive = 0.0, None
            return
        if (cleared := bidder.cleared()) and abs(cleared[1].price) >= ORDERS:
            self._at_risk_at_s = now_s
        self._gives_way = rating.gives_way and now_s > self._at_risk_at_s + LIMIT_FIRST_S
        given_kvar = self.kvar if pcs.reactive_kvar is None else pcs.reactive_kvar
        spare_kvar = min(rating.most_kvar, room_beside(claimed_kw, rating.rating_kva))
        most_kvar = rating.most_kvar if self._gives_way else spare_kvar
        bidder.reactive = ReactiveOffer(given_kvar, spare_kvar, most_kvar - spare_kvar)
        if cleared:
            wanted_kvar = cleared[1].reactive_kvar
        else:  # After a restart, the device's output is kept until the first share.
            wanted_kvar = (self.kvar or given_kvar) * bidder.is_starting
        self.kvar = clamp(wanted_kvar, -most_kvar, most_kvar) + 0.0

    def narrowed(self, cap: Cap) -> Cap:
        if not (self.kvar and self._gives_way):
            return cap
        room_kw = room_beside(self.kvar, self._rating.rating_kva)
        return _BesideReactive(
            min(cap.export_kw, room_kw), min(cap.import_kw, room_kw), room_kw=room_kw
        )

    def beside_kvar(self, power_kw: float) -> float:
        """Return the reactive setpoint that goes with this active one."""
        if self._gives_way or self._rating.is_capped:
            return self.kvar
        room_kvar = room_beside(power_kw, self._rating.rating_kva)
        return clamp(self.kvar, -room_kvar, room_kvar) + 0.0
