"""Deliberate bugs. Plain `gridring chaos TOPOLOGY --seeds 50` must find each."""

from collections.abc import Callable
from typing import NamedTuple

import pytest
from msgspec.structs import replace

from actors.controller.battery.control import BatteryControl
from actors.controller.battery.meter_loop import MeterLoop
from actors.controller.battery.portfolio_member import PortfolioMember
from actors.controller.curtailable import CurtailableControl
from actors.controller.generator.control import GeneratorControl
from actors.controller.reactive_share import ReactiveShare
from actors.parking.actor import Parking
from actors.pcs.actor import Pcs
from actors.pcs.device_status import DeviceLimit
from gridring.control.bidder import Bidder
from gridring.control.standing_orders import StandingOrders
from gridring.control.unit_actor import UnitActor
from gridring.core.actor import Actor, DeviceReply
from gridring.core.bid import OutputRange
from gridring.core.caps import NO_CAP
from gridring.core.messages.base import KEEPER
from gridring.core.messages.orders import Answer, Cancel, Dispatch, Refusal
from gridring.dispatch import portfolio
from gridring.dispatch.price.island import FrequencyRestorer
from gridring.dispatch.price.reactive_loop import ReactiveLoop
from gridring.dispatch.v2g.charging_need import ChargingNeed
from gridring.dispatch.v2g.site_limits import AreaHeadroom
from gridring.simulation.chaos import trial
from gridring.simulation.chaos.trial import TrialSubject

DUE, ORDER = "What is due is given", "An order is carried out"
LIMITS = "The connection's limits hold"


class Bug(NamedTuple):
    rule: str
    site: str
    owner: object
    name: str
    made_from: Callable
    """Takes the sound function, and gives the one with the bug."""


def ordered_to_zero(decide):
    return lambda it, kw, *rest: decide(it, None if kw is None else 0.0, *rest)


def parked_at_zero(as_ordered):
    return lambda area, _: replace(as_ordered(area, 0.0), power_kw=0.0)


def never_failing(on_written):
    return lambda pcs, written, reply: on_written(pcs, written, DeviceReply(reply.asked_at_s, {}))


def rating_in_doubt(read_kw):
    def buggy(limit, values, at_s):
        is_missing = values.get(limit.point) is None
        return limit._rating_kw if is_missing else read_kw(limit, values, at_s)

    return buggy


def forgetting_on(kind):
    def made_from(after):
        def buggy(standing, order, utc_s):
            forgets = isinstance(order, kind)
            return after(replace(standing, bookings=()) if forgets else standing, order, utc_s)

        return buggy

    return made_from


def voiding_held_stops(refusal):
    def buggy(actor, sender, order):
        if sender == KEEPER and any("before" in it for it in actor.orders.recent_ids):
            return Answer(order.id, "a resume came after it", Refusal.CROSSED)
        return refusal(actor, sender, order)

    return buggy


def offering_its_rating(offer):
    def buggy(member, pcs, following, *_):
        return offer(member, pcs, following, (-2500.0, 2500.0))

    return buggy


def in_equal_parts(_):
    return lambda total_kw, rooms_kw, leanings: [total_kw / len(rooms_kw) for _ in rooms_kw]


def heedless_of_bids(_):
    return lambda engine, bid: OutputRange(engine, engine.min_kw, engine.power_kw, True)


def trimming_backwards(trim_kw):
    return lambda loop, wanted_kw: -3 * trim_kw(loop, wanted_kw)


def unshared(_):
    return lambda unit, own: own


def never_shedding(fleet_share):
    return lambda unit, own: own if unit.kind == "load" else fleet_share(unit, own)


def blind_to_phases(init):
    return lambda room, power_kw, phases_a=None: init(room, power_kw)


def blind_to_the_building(split_within):
    def split(area, room, is_sparing):
        own = AreaHeadroom(area._settings.limit_kw, area._settings.phases_a)
        area._room = own
        return split_within(area, own, is_sparing)

    return split


def never_in_a_hurry(_):
    return lambda claim, left_h, blind_h: -claim.discharge_kw


def counting_on_every_unit(fractions):
    def stale(loop, sums, now_s, *, leads):
        loop.whole = max(
            getattr(loop, "whole", 0), sums.reactive.spare_kvar if sums.reactive else 0
        )
        if sums.reactive:
            sums.reactive = replace(sums.reactive, spare_kvar=loop.whole)
        return fractions(loop, sums, now_s, leads=leads)

    return stale


def heedless_of_a_stop(review):
    return lambda share, claimed_kw, now_s: review(share, claimed_kw or 0.0, now_s)


BUGS = {
    "a group's cap binds no unit": Bug(
        "Caps hold", "grid-code", Bidder, "own_cap", lambda _: lambda _: NO_CAP
    ),
    "a stopped unit gives reactive power": Bug(
        "Reactive power is safe", "grid-code", ReactiveShare, "review", heedless_of_a_stop
    ),
    "no unit makes up for another's reactive power": Bug(
        "Reactive power is given", "grid-code", ReactiveLoop, "fractions", counting_on_every_unit
    ),
    "a phase's limit is not kept": Bug(
        "An area's limits hold", "car-park", AreaHeadroom, "__init__", blind_to_phases
    ),
    "the building's load is not followed": Bug(
        "An area's limits hold", "car-park", Parking, "_split_within", blind_to_the_building
    ),
    "support takes no heed of departures": Bug(
        "Promises to drivers are kept", "v2g-step", ChargingNeed, "least_draw_kw", never_in_a_hurry
    ),
    "every order gives 0 kW": Bug(DUE, "edreg", BatteryControl, "decide", ordered_to_zero),
    "every order gives 0 kW in a portfolio": Bug(
        DUE, "portfolio", BatteryControl, "decide", ordered_to_zero
    ),
    "every order gives 0 kW of a generator": Bug(
        ORDER, "vpp-ring-optimal", GeneratorControl, "decide", ordered_to_zero
    ),
    "every order gives 0 kW of an area": Bug(
        ORDER, "v2g-step", Parking, "as_ordered", parked_at_zero
    ),
    "a failed write counts as done": Bug(DUE, "portfolio", Pcs, "_on_written", never_failing),
    "a missing limit is the rating": Bug(
        "Doubt narrows", "edreg", DeviceLimit, "read_kw", rating_in_doubt
    ),
    "a new order ends all others": Bug(
        DUE, "edreg", StandingOrders, "after", forgetting_on(Dispatch)
    ),
    "a cancel ends the other source's orders": Bug(
        DUE, "edreg", StandingOrders, "after", forgetting_on(Cancel)
    ),
    "any resume voids a held stop": Bug(
        "One order of authority", "edreg", UnitActor, "_refusal", voiding_held_stops
    ),
    "a battery offers its rating whatever its limits": Bug(
        DUE, "portfolio", PortfolioMember, "offer", offering_its_rating
    ),
    "an award is split equally": Bug(DUE, "portfolio", portfolio, "spread", in_equal_parts),
    "a fleet counts on a generator that cannot run": Bug(
        DUE, "vpp-central-optimal", OutputRange, "of", heedless_of_bids
    ),
    "the trim has the wrong sign": Bug(DUE, "edreg", MeterLoop, "trim_kw", trimming_backwards),
    "a cap is never set": Bug(LIMITS, "peak-shaving", CurtailableControl, "fleet_share", unshared),
    "a load is never shed": Bug(
        LIMITS, "vpp-mixed", CurtailableControl, "fleet_share", never_shedding
    ),
    "an island is steered to too little": Bug(
        "The island holds",
        "vpp-island",
        FrequencyRestorer,
        "offset_kw",
        lambda _: lambda *_: -500.0,
    ),
    "no alarm is raised": Bug(
        "What is not given raises an alarm",
        "edreg",
        Actor,
        "raise_alarm",
        lambda _: lambda *_: None,
    ),
}


@pytest.mark.parametrize("bug", BUGS.values(), ids=BUGS)
@pytest.mark.long
def test_chaos_finds_it_within_50_seeds(monkeypatch, bug):
    subject = TrialSubject(bug.site)
    trial.reference_of.cache_clear()  # The run with no faults has the bug too, as a user's would.
    with monkeypatch.context() as patched:
        patched.setattr(bug.owner, bug.name, bug.made_from(getattr(bug.owner, bug.name)))
        runs = (trial.run(subject, seed) for seed in range(50))
        failed = next((it for it in runs if it.violation and it.violation.rule == bug.rule), None)
    trial.reference_of.cache_clear()
    assert failed
    assert trial.run(subject, failed.seed).violation is None
