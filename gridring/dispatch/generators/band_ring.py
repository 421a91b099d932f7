"""Runs Setiawan's (2007) best-efficiency-band rule (TEAS) on a token ring of generators.

The token goes round twice, carrying the load not yet assigned. On the first pass, each generator
adds its local load, keeps what fits its efficiency band and passes on the rest. The second pass
assigns what is left. The result matches `priority_and_band.by_band`, which a coordinator runs.
"""

from typing import NamedTuple

from msgspec.structs import replace

from gridring.core.bid import EPSILON_KW, Allotment, Bid, OutputRange, held_at
from gridring.core.engine import Engine
from gridring.core.quantities import clamp
from gridring.core.ring_sums import BandSums, BandTerms
from gridring.dispatch.generators.dispatcher import GeneratorFleet
from gridring.dispatch.generators.load_estimate import UnmeteredLoad
from gridring.dispatch.generators.priority_and_band import band_of
from gridring.dispatch.membership import SettlingTimer, name_hash


class BandTurn(NamedTuple):
    """The state that a generator keeps between the token's first and second pass round the ring."""

    bid: Bid
    span: OutputRange
    kept_kw: float


class BandParticipant:
    """One generator's steps of the efficiency-band rule, run as the ring's token passes it."""

    adds_to = BandSums

    def __init__(self, name: str, engine: Engine) -> None:
        self._mark = name_hash(name)
        self._engine = engine
        self._planned_kw = 0.0

    def add(self, sums: BandSums, bid: Bid) -> tuple[BandSums, BandTurn]:
        is_live = bool(bid.highest_kw) and not bid.shadow
        bid = held_at(bid, bid.power_kw) if bid.shadow and sums.shuns_shadows else bid
        span, load_kw = OutputRange.of(self._engine, bid), bid.load_kw or 0.0
        for_minimums_kw = sums.for_minimums_kw - span.lowest_kw * span.may_stop
        rests = span.may_stop and for_minimums_kw < -EPSILON_KW
        running = span.stopped() if rests else span
        low_kw, high_kw = band_of(running)
        kept_kw = clamp(load_kw + sums.rest_kw, low_kw, high_kw)
        is_starting = kept_kw and not self._engine.is_producing(bid.power_kw or 0.0)
        added = BandSums(
            rest_kw=load_kw + sums.rest_kw - kept_kw,
            for_minimums_kw=for_minimums_kw,
            shuns_shadows=sums.shuns_shadows,
            has_live=sums.has_live or is_live,
            has_resting=sums.has_resting or rests,
            units=sums.units + 1,
            outputs=sums.outputs + (bid.power_kw is not None),
            members=sums.members ^ self._mark,
            metered=sums.metered ^ (0 if bid.load_kw is None else self._mark),
            import_kw=bid.import_kw if sums.import_kw is None else sums.import_kw,
            rating_kw=sums.rating_kw + self._engine.power_kw,
            load_kw=sums.load_kw + load_kw,
            power_kw=sums.power_kw + (bid.power_kw or 0.0),
            kept_kw=sums.kept_kw + kept_kw,
            must_kw=sums.must_kw + span.floor_kw,
            starting_kw=sums.starting_kw + ((self._planned_kw or kept_kw) if is_starting else 0.0),
            lowest_kw=sums.lowest_kw + running.lowest_kw,
            low_kw=sums.low_kw + low_kw,
            high_kw=sums.high_kw + high_kw,
            highest_kw=sums.highest_kw + running.highest_kw,
        )
        return added, BandTurn(bid, span, kept_kw)

    def take(self, terms: BandTerms, turn: BandTurn) -> tuple[BandTerms, Allotment]:
        bid, span, kept_kw = turn
        planned_kw = self._planned_kw = _planned_kw(terms, span, kept_kw) if kept_kw else 0.0
        held_kw = 0.0
        is_relieved = bid.on and terms.starting_kw >= span.lowest_kw
        if self._engine.is_producing(bid.power_kw or 0.0) and (planned_kw or is_relieved):
            held_kw = min(terms.starting_kw, span.highest_kw - planned_kw)
        rest_kw = 0.0 if terms.edge else terms.rest_kw + kept_kw - planned_kw
        left = replace(terms, rest_kw=rest_kw, starting_kw=terms.starting_kw - held_kw)
        return left, (planned_kw + held_kw, 0.0)


def _planned_kw(terms: BandTerms, span: OutputRange, kept_kw: float) -> float:
    low_kw, high_kw = band_of(span)
    if not terms.edge:
        return clamp(kept_kw + terms.rest_kw, low_kw, high_kw)
    edge_kw = low_kw if terms.edge == "low" else high_kw
    end_kw = span.highest_kw if terms.stretch > 0 else span.lowest_kw
    return edge_kw + abs(terms.stretch) * (end_kw - edge_kw)


class BandOpener:
    """The logic that starts each round of the efficiency-band rule and decides it from totals."""

    warning: str | None = None

    def __init__(self, fleet: GeneratorFleet, settle_s: float) -> None:
        self._fleet = fleet
        self._rating_kw = sum(engine.power_kw for engine in fleet.engines.values())
        self._settling = SettlingTimer(settle_s, 0)
        self._unmetered = UnmeteredLoad(self._rating_kw)
        self._next = BandSums(rest_kw=0.0, for_minimums_kw=0.0, shuns_shadows=False)

    def open(self) -> BandSums:
        return self._next

    def close(
        self, sums: BandSums, opened_at_s: float, now_s: float, utc_s: float
    ) -> BandTerms | None:
        import_kw = sums.import_kw if sums.outputs == len(self._fleet.engines) else None
        beside_kw = self._unmetered.kw(import_kw, sums.power_kw - sums.load_kw, sums.metered, now_s)
        self.warning = self._unmetered.warning
        beside_kw -= sums.rating_kw / self._rating_kw * self._fleet.target_kw(utc_s)
        demand_kw = sums.load_kw + beside_kw
        self._next = BandSums(
            rest_kw=beside_kw, for_minimums_kw=demand_kw - sums.must_kw, shuns_shadows=sums.has_live
        )
        if not (self._settling.is_over(sums.members, now_s) and sums.units):
            return None
        terms = BandTerms(units=sums.units, demand_kw=demand_kw, starting_kw=sums.starting_kw)
        if sums.low_kw <= demand_kw <= sums.high_kw and not sums.has_resting:
            return replace(terms, rest_kw=demand_kw - sums.kept_kw)
        is_high = demand_kw > sums.high_kw and not sums.has_resting
        edge_kw = sums.high_kw if is_high else sums.low_kw
        room_kw = sums.highest_kw - edge_kw if demand_kw > edge_kw else edge_kw - sums.lowest_kw
        stretch = clamp((demand_kw - edge_kw) / max(room_kw, EPSILON_KW), -1.0, 1.0)
        return replace(terms, edge="high" if is_high else "low", stretch=stretch)
