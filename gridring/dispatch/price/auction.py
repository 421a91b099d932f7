"""Finds a fleet's two clearing prices from the sum of its bid curves.

Generators follow the settled price, which balances the fleet once they finish ramping. Fast units,
such as batteries, follow the quick price, which balances it at the generators' measured output.
"""

import math
from collections import deque
from collections.abc import Sequence

from msgspec import Struct

from gridring.core.bid_curve import BEYOND, BidCurve, Curve, PeakShaving
from gridring.core.caps import NO_CAP
from gridring.core.quantities import clamp
from gridring.core.ring_sums import PriceSums, PriceTerms
from gridring.core.tariff import Tariff
from gridring.dispatch.membership import SettlingTimer
from gridring.dispatch.meter_response import REVERSED
from gridring.dispatch.oscillation import OscillationDetector
from gridring.dispatch.portfolio import Portfolio
from gridring.dispatch.price.demand_estimate import DemandEstimate
from gridring.dispatch.price.engine_switching import EngineSwitching
from gridring.dispatch.price.grid_connection import (
    UNLIMITED_KW,
    ConnectionHeadroom,
    ConnectionLimits,
    grid_curve,
)
from gridring.dispatch.price.island import FrequencyRestorer, Island
from gridring.dispatch.price.merit_order import cut, put, put_both, shortened
from gridring.dispatch.price.peak_allowance import allowed_import_kw
from gridring.dispatch.price.reactive_loop import ReactiveLoop

_NO_METER = "it has no reading from the grid meter, so its units follow their own laws"
_STUCK = "the grid meter does not move with the units, so they follow their own laws. Check it"
_HUNTS = (
    "import keeps swinging across a limit. The loop hunts, or the load swings faster than the "
    "meter and the units can follow. Check their delays, or add grid.margin_kw"
)
_NO_GRID: Curve = 0.0, ()
_SHORT, _SWING = 0.002, 0.01
"""Fractions of the rating: the shortfall that raises a warning, and the grid limits' tolerance."""
_TURN_S, _LATE_S = 3.0, 6.0
_SETTLES = 8
"""The wait, in multiples of `settle_s`, for a parent fleet before a site starts its generators."""

_HALF_S = 0.5
_LEAST = 0.01
"""The smallest load ramp to anticipate, as a fraction of the rating per second."""


class LoadTrend:
    """A forecast of the load's ramp over the next second, so that lagging units can start early."""

    def __init__(self, rating_kw: float) -> None:
        self._least_kw = _LEAST * rating_kw
        self._marks: deque[tuple[float, float]] = deque(maxlen=3)
        self._coming_kw = 0.0

    def coming_kw(self, load_kw: float, now_s: float) -> float:
        """Return the load's ramp in kW/s: the smaller of the last two slopes, to ignore steps."""
        marks = self._marks
        if not marks or now_s - marks[-1][0] >= _HALF_S - 0.01:
            marks.append((now_s, load_kw))
            self._coming_kw = 0.0
            if len(marks) == 3:
                first_kw, second_kw = marks[1][1] - marks[0][1], marks[2][1] - marks[1][1]
                least_kw = min(first_kw, second_kw, key=abs) * 2 / (now_s - marks[0][0])
                if first_kw * second_kw > 0 and abs(least_kw) > self._least_kw:
                    self._coming_kw = least_kw
        return self._coming_kw

    def forget(self) -> None:
        self._marks.clear()


class PricedFleet(Struct, frozen=True, kw_only=True, tag=True):
    ratings_kw: dict[str, float]
    tariff: Tariff
    limits: ConnectionLimits
    switch_after_s: float
    lag_s: float
    """How far the grid meter may lag the units' own readings."""
    alone: ConnectionLimits | None = None
    """The grid limits that a site uses while it has no contact with its parent fleet."""
    sites: tuple[str, ...] = ()
    island: Island | None = None
    portfolio: Portfolio | None = None
    """The fleet's batteries that share one award. Their bids also say what they offer for it."""
    margin_kw: float = 0.0
    """How far inside a grid operator's cap the fleet aims. `limits` already allow for it."""
    reactive_base_kw: float | None = None
    """The power of which reactive power is reckoned as a share, if the fleet steers it."""


class Auction:
    """The auction that prices each dispatch round. It needs no saved state after a failover."""

    def __init__(self, fleet: PricedFleet, settle_s: float) -> None:
        self.warning: str | None = None
        self._fleet = fleet
        self._limits = fleet.limits
        base_kw = fleet.reactive_base_kw
        self._reactive = ReactiveLoop(fleet.lag_s, base_kw) if base_kw else None
        self._settle_s = settle_s
        self._rating_kw = sum(fleet.ratings_kw.values())
        self._settling = SettlingTimer(settle_s, 0)
        self._demand = DemandEstimate(fleet.lag_s, self._rating_kw)
        self._beyond_kw, self._within_at_s = 0.0, math.inf
        self._trend = LoadTrend(self._rating_kw)
        self._hunting, self._hunts = OscillationDetector(), False
        self._switching = EngineSwitching(fleet.switch_after_s)
        self._restorer = FrequencyRestorer(fleet.island) if fleet.island else None
        self._next = PriceSums()
        self._members, self._is_islanded = 0, False
        self._planned_kw: float | None = None
        self._quiet_until_s: float | None = None

    def open(self) -> PriceSums:
        return self._next

    def close(
        self, sums: PriceSums, opened_at_s: float, now_s: float, utc_s: float
    ) -> PriceTerms | None:
        """Return the clearing prices for the summed bids, or None to leave setpoints unchanged."""
        self._next = PriceSums(near=self._next.near, shuns_shadows=sums.has_live)
        fleet, cap = self._fleet, sums.cap
        self._limits = fleet.limits if cap == NO_CAP else fleet.limits.under(cap, fleet.margin_kw)
        if (demand_kw := self._demand_kw(sums, now_s)) is None:
            return None
        if not (self._demand.meter.is_slow or sums.is_islanded):
            coming_kw = self._trend.coming_kw(demand_kw, now_s)
            sums.falling_kw += max(0.0, coming_kw)  # A rising load acts like a falling generator.
            sums.rising_kw += max(0.0, -coming_kw)
        (floor_kw, steps), (now_floor_kw, now_steps) = self._grid(sums, demand_kw, utc_s)
        price_steps = list(sums.price_steps)
        if now_steps is not steps:
            put_both(price_steps, steps, now_steps)
        else:
            for price, size_kw in steps:
                put(price_steps, price, size_kw)
        wanted_kw = demand_kw - sums.quick_kw - floor_kw
        sizes_kw = [it.quick_kw + it.running_kw for it in price_steps]
        settled = cut(price_steps, sizes_kw, wanted_kw - sums.running_kw)
        quick_sizes_kw = [it.quick_kw for it in price_steps]
        quick_kw = demand_kw - sums.quick_kw - now_floor_kw - sums.engines_kw
        quick, missed_kw = (
            cut(price_steps, quick_sizes_kw, quick_kw),
            _missed_kw(quick_sizes_kw, quick_kw),
        )
        self._planned_kw = demand_kw - now_floor_kw - quick.taken_kw(now_steps) - missed_kw
        self._warn(missed_kw, sums.is_islanded, now_s)
        # PV and wind add to the noise just as loads do.
        free_kw = sums.quick_kw + sum([it.quick_kw for it in sums.price_steps if it.high <= 0])
        self._switching.observe(demand_kw - free_kw, now_s)
        switches = None
        if self._quiet_until_s is None:
            self._quiet_until_s = opened_at_s + _SETTLES * self._settle_s * bool(fleet.alone)
        if opened_at_s >= self._quiet_until_s:
            prices = settled.price, quick.price
            if switches := self._switching.review(sums, price_steps, wanted_kw, prices, now_s):
                # The sums are out of date until a lap has passed and the generators respond.
                self._quiet_until_s = 2 * now_s - opened_at_s + self._settle_s
        self._next.near = settled.price, quick.price, self._switching.merit_price
        if fleet.sites:  # Add any shortfall as one more price step, which sites may relieve.
            beyond_kw = _missed_kw(sizes_kw, wanted_kw - sums.running_kw)
            put(price_steps, math.copysign(BEYOND, beyond_kw), 0.0, abs(beyond_kw))
            put(price_steps, math.copysign(BEYOND, missed_kw), abs(missed_kw), -abs(missed_kw))
        return PriceTerms(
            units=sums.units,
            demand_kw=demand_kw,
            settled=settled,
            quick=quick,
            holds=bool(sums.starting) and quick.price > settled.price,
            switches=switches,
            offer=self._offer(sums, demand_kw, now_s) if fleet.alone else None,
            price_steps=tuple(shortened(price_steps, self._next.near)) if fleet.sites else (),
            noise_kw=self._switching.spread_kw if fleet.sites else 0.0,
            turn=int(now_s // (fleet.switch_after_s + _TURN_S)) if fleet.sites else 0,
            is_islanded=sums.is_islanded,
            is_nearer_export=self._is_nearer_export(demand_kw - self._planned_kw),
            cap=cap,
            pooled={name: whole_kw / weight for name, (whole_kw, weight) in sums.pooled.items()},
            reactive=self._reactive_fractions(self._reactive, sums, now_s)
            if self._reactive
            else None,
        )

    def _reactive_fractions(
        self, loop: ReactiveLoop, sums: PriceSums, now_s: float
    ) -> tuple[float, float] | None:
        fractions = loop.fractions(sums, now_s, leads=2 * sums.rating_kw > self._rating_kw)
        self.warning = self.warning or loop.warning
        return fractions

    def _is_nearer_export(self, import_kw: float) -> bool:
        limits = self._limits
        return limits.export_kw + import_kw < limits.import_kw - import_kw

    def _demand_kw(self, sums: PriceSums, now_s: float) -> float | None:
        was_islanded, self._is_islanded = self._is_islanded, sums.is_islanded
        # Do not start an island from the load estimate of a meter whose sign may just have flipped.
        has_turned = now_s - self._demand.meter.turned_at_s < _TURN_S
        is_misled = has_turned and sums.is_islanded and not was_islanded
        if sums.members != self._members or sums.import_kw is None or is_misled:
            self._members, self._planned_kw = sums.members, None
            self._demand.begin_afresh()
            self._trend.forget()
        is_settled = self._settling.is_over(sums.members, now_s)
        if sums.import_kw is None or not sums.units:
            self.warning = _NO_METER if sums.units else None
            return None
        planned_kw = None if self._planned_kw is None else self._planned_kw + sums.response_kw
        limits = self._limits
        is_beyond = not -limits.export_kw <= sums.import_kw <= limits.import_kw
        leads = is_beyond or 2 * sums.rating_kw > self._rating_kw
        import_kw, offset_kw = sums.import_kw, 0.0
        if self._restorer and sums.is_islanded:
            import_kw = self._restorer.unseen_kw(sums)
            offset_kw = self._restorer.offset_kw(sums, now_s)
            leads |= bool(sums.forming_kw_per_hz)
        elif self._restorer:
            self._restorer.begin_afresh()
        is_metered, meter = not (self._restorer and sums.is_islanded), self._demand.meter
        if meter.is_reversed and abs(import_kw) <= min(limits):
            meter.retry(now_s)
        wary_of = -1 if self._is_nearer_export(import_kw) else int(limits.import_kw < UNLIMITED_KW)
        wary_of *= min(limits) < UNLIMITED_KW
        demand_kw = self._demand.kw(
            import_kw,
            sums.power_kw,
            planned_kw,
            now_s,
            leads=leads,
            is_metered=is_metered,
            wary_of=wary_of,
            is_beyond=is_beyond and is_metered,
        )
        if self._demand.is_stuck or meter.is_reversed:
            self.warning, self._planned_kw = REVERSED if meter.is_reversed else _STUCK, None
            return None
        self._beyond_kw = import_kw - clamp(import_kw, -limits.export_kw, limits.import_kw)
        beyond_kw, tolerance_kw = abs(self._beyond_kw), _SWING * self._rating_kw
        self._hunts = self._hunting.observe(beyond_kw, tolerance_kw, now_s)
        is_within = beyond_kw <= tolerance_kw or not is_metered
        self._within_at_s = now_s if is_within else min(self._within_at_s, now_s)
        return demand_kw + offset_kw if is_settled else None

    def _grid(self, sums: PriceSums, demand_kw: float, utc_s: float) -> tuple[Curve, Curve]:
        """Return the grid's supply curve for after generators finish ramping, and for right now."""
        if sums.is_islanded:
            return _NO_GRID, _NO_GRID
        fleet = self._fleet
        source = sums.grid or self._at_the_tariff(sums, demand_kw, utc_s)
        limits = self._limits if sums.grid else fleet.alone or self._limits
        whole = source.floor_kw, source.steps
        settled = _room(limits, sums).within(whole)
        if not (source.now or sums.rising_kw or sums.falling_kw):
            return settled, settled
        return settled, _room(limits, sums, is_now=True).within(source.now or whole)

    def _at_the_tariff(self, sums: PriceSums, demand_kw: float, utc_s: float) -> BidCurve:
        tariff, terms, free_kw = self._fleet.tariff, sums.grid_terms, None
        buy, sell = (terms.buy, terms.sell) if terms and tariff.has_spot else tariff.at(utc_s)
        import_kw = demand_kw - sums.power_kw + sums.response_kw
        if terms and terms.budget:
            shaving = sums.shaving or PeakShaving()
            unaided_kw = import_kw + shaving.power_kw + sums.engines_kw
            free_kw = allowed_import_kw(terms.budget, unaided_kw, shaving)
        return grid_curve(buy, sell, free_kw, is_exporting=import_kw < -_SWING * self._rating_kw)

    def _offer(self, sums: PriceSums, demand_kw: float, now_s: float) -> BidCurve:
        price_steps = shortened(list(sums.price_steps), self._next.near)
        room, floor_kw = _room(self._limits, sums).as_exports(), sums.quick_kw - demand_kw
        return BidCurve(
            *room.clip(
                floor_kw + sums.running_kw,
                [(it.price, it.quick_kw + it.running_kw) for it in price_steps],
            ),
            response_kw=sums.response_kw,
            reserve_up_kw=sums.reserve_up_kw,
            reserve_down_kw=sums.reserve_down_kw,
            stands_for="site",
            rising_kw=sums.rising_kw,
            unseen_kw=self._demand.unseen_kw(sums.power_kw, now_s),
            now=room.clip(
                floor_kw + sums.engines_kw, [(it.price, it.quick_kw) for it in price_steps]
            ),
        )

    def _warn(self, missed_kw: float, is_islanded: bool, now_s: float) -> None:
        self.warning = _HUNTS if self._hunts else None
        if now_s - self._within_at_s > _LATE_S and abs(self._beyond_kw) > abs(missed_kw):
            missed_kw = self._beyond_kw  # The plan keeps the limit, but the units miss the plan.
        if abs(missed_kw) > _SHORT * self._rating_kw:
            task = f"hold the {'import' if missed_kw > 0 else 'export'} limit"
            task = "meet the island's load" if is_islanded else task
            self.warning = f"its units cannot {task}, and miss it by {abs(missed_kw):.0f} kW"


def _room(limits: ConnectionLimits, sums: PriceSums, *, is_now: bool = False) -> ConnectionHeadroom:
    coming_kw = sums.rising_kw * is_now, sums.falling_kw * is_now
    return ConnectionHeadroom.of(
        limits, sums.response_kw, (sums.reserve_up_kw, sums.reserve_down_kw), coming_kw
    )


def _missed_kw(sizes_kw: Sequence[float], wanted_kw: float) -> float:
    return wanted_kw - clamp(wanted_kw, 0.0, sum(sizes_kw))
