"""A generator's bidding, for dispatch by price and to keep within the grid connection's limits."""

from functools import lru_cache
from itertools import pairwise

from gridring.control.authority import Decision
from gridring.control.bidder import AT_THE_LIMIT, UNSEEN, Bidder, limited
from gridring.core.bid import Bid, OutputRange
from gridring.core.bid_curve import (
    ENGINES,
    ORDERS,
    BidCurve,
    CommitmentState,
    CurveStep,
    curtailable_curve,
    curve,
    with_reserve,
)
from gridring.core.engine import Engine
from gridring.core.messages.unit import Authority, PcsState, SetpointOutcome
from gridring.core.quantities import clamp
from gridring.dispatch.generators.convex_hull import hull

_MOST_STEPS = 6
_AHEAD_S = 1.0
_ARRIVED = 0.05
"""The fraction of the rating within which the output counts as having reached its setpoint."""


class GeneratorBidding:
    def __init__(
        self,
        bidder: Bidder,
        engine: Engine,
        ramp_kw_per_s: float,
        fuel_per_kwh: float,
        award_kw: float,
    ) -> None:
        self.award_kw, self._response_kw = award_kw, 0.0
        self.bidder = bidder
        self._engine = engine
        self._ramp_kw_per_s = ramp_kw_per_s
        self._fuel_per_kwh = fuel_per_kwh
        self._requested_kw: float | None = None
        """The output wanted before grid connection limits apply, or None if dispatched by price."""
        self._is_ordered = False
        self._forced_on: bool | None = None
        """True while the fleet forces the genset on, False while it forces it off, else None."""

    def share(self, own: Decision | None, is_on: bool, expires_at_s: float) -> Decision | None:
        bidder = self.bidder
        if not (bidder.bidder_settings.is_priced and (cleared := bidder.cleared())):
            return own
        share_kw, clearing = cleared
        is_on = self._must_run(is_on) or (clearing.switch == "on" if clearing.switch else is_on)
        power_kw = max(share_kw, self._engine.min_kw) if is_on else 0.0
        expires_at_s = min(expires_at_s, bidder.expires_at_s())
        return Decision(
            power_kw, expires_at_s, Authority.MASTER, f"from {bidder.masters.source_master}"
        )

    def _must_run(self, is_on: bool) -> bool:
        """Return whether the genset must run, to keep a grid-forming reserve or form an island."""
        return bool(self.bidder.reserve_kw) or (is_on and self.bidder.is_forming)

    def within_connection(self, wanted: Decision, requested_kw: float, load_kw: float) -> Decision:
        """Limit the output to what the grid connection allows, even by a forced start or stop."""
        bidder, is_ordered = self.bidder, wanted.authority is Authority.DISPATCH
        if is_ordered != self._is_ordered or self._forced_on == (requested_kw > 0):
            self._is_ordered, self._forced_on = is_ordered, None
        is_priced = bidder.bidder_settings.is_priced and not is_ordered
        self._requested_kw = None if is_priced else requested_kw
        if not (cleared := bidder.cleared()):
            self._forced_on, alone_kw = None, bidder.bidder_settings.alone_kw
            if alone_kw is None or bidder.is_starting or requested_kw <= alone_kw + load_kw:
                return wanted
            most_kw = alone_kw + load_kw
            return limited(wanted, most_kw if most_kw >= self._engine.min_kw else 0.0, UNSEEN)
        if is_priced:
            return wanted
        share_kw, clearing = cleared
        binds = clearing.price <= -ORDERS if is_ordered else abs(clearing.price) >= ENGINES
        if clearing.switch and (clearing.switch == "on") == (requested_kw > 0):
            self._forced_on = None
        elif clearing.switch and (binds or not is_ordered):
            self._forced_on = clearing.switch == "on"
        if self._forced_on is False:
            return limited(wanted, 0.0, AT_THE_LIMIT)
        if self._forced_on or (binds and requested_kw):
            return limited(wanted, max(share_kw, self._engine.min_kw), AT_THE_LIMIT)
        return wanted

    def as_response(self, wanted: Decision, baseline_kw: float) -> Decision:
        """Return the output while a reserve is activated, cut only as a last resort for export."""
        self._response_kw = wanted.power_kw - baseline_kw
        if (
            not self.bidder.cleared()
            and (alone_kw := self.bidder.bidder_settings.alone_kw) is not None
        ):
            return limited(wanted, min(wanted.power_kw, alone_kw + self.award_kw), UNSEEN)
        cut_kw = clamp(self.bidder.cut_kw(), -self._response_kw, 0.0)
        return limited(wanted, wanted.power_kw + cut_kw, AT_THE_LIMIT)

    def offer_response(self, baseline_kw: float, pcs: PcsState) -> None:
        bid_curve = BidCurve(
            *curtailable_curve(self._response_kw), baseline_kw, self._response_kw, self.award_kw
        )
        self.bidder.offer(bid_curve, pcs.power_kw, shadow=pcs.outcome is SetpointOutcome.SHADOW)

    def offer(self, bid: Bid, asked_kw: float) -> None:
        bidder, span, power_kw = self.bidder, OutputRange.of(self._engine, bid), bid.power_kw or 0.0
        if self._is_ordered and not self._requested_kw:
            span = span.stopped() if span.may_stop else span._replace(highest_kw=span.lowest_kw)
        elif self._must_run(bid.on):
            span = span.running()
        steps: tuple[CurveStep, ...]
        if not span.highest_kw:
            floor_cost, steps = 0.0, ()
        elif self._requested_kw is None:
            floor_cost, steps = _fuel_costs(span.running(), self._fuel_per_kwh)
            steps = with_reserve(steps, bidder.reserve_kw) if bidder.reserve_kw else steps
        else:
            floor_cost, steps = self._last_resorts(span, self._requested_kw)
        is_on = bid.on if span.may_stop else bool(span.highest_kw)
        is_producing = self._engine.is_producing(power_kw)
        kw_per_hz, coming_kw, carried_kw = bidder.forming_kw_per_hz * is_producing, 0.0, 0.0
        if kw_per_hz:
            carried_kw = power_kw - asked_kw
        elif is_producing and not bid.shadow:
            coming_kw = self._coming_kw(power_kw, asked_kw)
        commitment = CommitmentState(
            is_on, span.may_stop, is_producing, floor_cost, coming_kw, carried_kw
        )
        bid_curve = BidCurve(
            span.lowest_kw,
            steps,
            reserve_up_kw=self.award_kw,
            commitment=commitment,
            forming_kw_per_hz=kw_per_hz,
        )
        bidder.offer(bid_curve, power_kw, shadow=bid.shadow)

    def _coming_kw(self, power_kw: float, asked_kw: float) -> float:
        """Return the genset's expected output change in `_AHEAD_S`, for faster units to offset."""
        most_kw = self._ramp_kw_per_s * _AHEAD_S
        if not asked_kw and power_kw - most_kw <= self._engine.min_kw:
            return -power_kw
        change_kw = clamp(asked_kw - power_kw, -most_kw, most_kw)
        return change_kw if abs(change_kw) > _ARRIVED * self._engine.power_kw else 0.0

    def _last_resorts(
        self, span: OutputRange, requested_kw: float
    ) -> tuple[float, tuple[CurveStep, ...]]:
        """Return a bid that prices any move from `requested_kw` as a last resort for the fleet."""
        price = ORDERS if self._is_ordered else ENGINES
        at_kw = clamp(requested_kw, span.lowest_kw, span.highest_kw)
        more_kw = 0.0 if self._is_ordered else span.highest_kw - at_kw
        _, steps = curve(0.0, (-price, at_kw - span.lowest_kw), (price, more_kw))
        return (-price if requested_kw else price) * span.lowest_kw, steps


@lru_cache(maxsize=4096)
def _fuel_costs(span: OutputRange, fuel_per_kwh: float) -> tuple[float, tuple[CurveStep, ...]]:
    """Return a genset's fuel cost at minimum output, and its marginal cost steps above that."""
    floor_fuel_kw, fine = hull(span)
    steps = list(fine)
    while len(steps) > _MOST_STEPS:
        losses = [(b[0] - a[0]) * a[1] * b[1] / (a[1] + b[1]) for a, b in pairwise(steps)]
        at = losses.index(min(losses))
        (first, first_kw), (second, second_kw) = steps[at : at + 2]
        size_kw = first_kw + second_kw
        steps[at : at + 2] = [((first * first_kw + second * second_kw) / size_kw, size_kw)]
    priced = ((round(fuel * fuel_per_kwh, 8), size_kw) for fuel, size_kw in steps)
    return floor_fuel_kw * fuel_per_kwh, tuple(priced)
