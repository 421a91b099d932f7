"""The auction by price, on fleets that are small enough to clear in one's head."""

import pytest

from gridring.core.bid import Bid
from gridring.core.bid_curve import BEYOND, RESERVES, BidCurve, CommitmentState
from gridring.core.tariff import Tariff
from gridring.dispatch.price.auction import PricedFleet
from gridring.dispatch.price.fleet_sums import best_output
from gridring.dispatch.price.grid_connection import ConnectionHeadroom, ConnectionLimits
from gridring.dispatch.price.merit_order import MOST_PRICE_STEPS, cut, put, shortened
from gridring.dispatch.price.participant import Auctioneer

PV = BidCurve(0, ((0.0, 100),))
BATTERY = BidCurve(-50, ((0.08, 50), (0.30, 50)))
"""It charges below 0.08 a kWh, and discharges above 0.30."""


def cleared(curves, load_kw, buy, sell, limits):
    """Runs rounds in which every unit gives its share at once."""
    fleet = PricedFleet(
        ratings_kw=dict.fromkeys(curves, 100),
        tariff=Tariff((buy,), (sell,)),
        limits=ConnectionLimits(*limits),
        switch_after_s=0,
        lag_s=0,
    )
    auctioneer, outputs_kw = Auctioneer(fleet, 0), dict.fromkeys(curves, 0.0)
    for poll in range(30):
        import_kw = load_kw - sum(outputs_kw.values())
        bids = {
            name: Bid(None, outputs_kw[name], 0, 0, False, import_kw, bid_curve=curve)
            for name, curve in curves.items()
        }
        outputs_kw |= {n: it[0] for n, it in auctioneer.plan(bids, poll / 10, 0).items()}
    return list(outputs_kw.values()), auctioneer


@pytest.mark.parametrize(
    ("load_kw", "buy", "sell", "limits", "outputs_kw", "price"),
    [
        (150, 0.20, 0.05, (), [100, 0], 0.20),  # The grid is cheaper than the battery.
        (200, 0.40, 0.05, (), [100, 50], 0.40),
        (120, 0.40, 0.05, (), [100, 20], 0.30),  # The battery sets the price, at no import.
        (80, 0.20, 0.05, (), [100, -20], 0.08),  # A surplus is stored before it is sold.
        (20, 0.20, 0.05, (), [100, -50], 0.05),
        (20, 0.20, 0.10, (), [100, 0], 0.10),
        (150, 0.06, 0.05, (), [100, -50], 0.06),
        (150, 0.20, 0.05, (30, 500), [100, 20], 0.30),  # The import limit binds.
        (20, 0.20, 0.05, (500, 10), [80, -50], 0.0),  # The export limit curtails the PV.
        (100, 0.20, -0.1, (), [100, 0], None),
        (20, 0.20, -0.1, (), [70, -50], 0.0),  # Nothing is sold at a negative price.
    ],
)
def test_the_cheapest_steps_meet_the_load(load_kw, buy, sell, limits, outputs_kw, price):
    found_kw, auctioneer = cleared({"pv": PV, "bess": BATTERY}, load_kw, buy, sell, limits)
    assert (found_kw, auctioneer.warning) == (pytest.approx(outputs_kw, abs=0.01), None)
    assert price is None or auctioneer.price == pytest.approx(price)


def test_units_at_one_price_share_in_proportion_to_their_steps():
    curves = {"a": BidCurve(0, ((0.1, 30),)), "b": BidCurve(0, ((0.1, 90),))}
    assert cleared(curves, 40, 0.2, 0.0, ())[0] == pytest.approx([10, 30])


def test_a_fleet_that_cannot_hold_a_limit_gives_all_and_says_by_how_much():
    outputs_kw, auctioneer = cleared({"pv": PV, "bess": BATTERY}, 200, 0.2, 0.05, (30, 30))
    assert outputs_kw == [100, 50]
    assert "import limit" in auctioneer.warning and "20 kW" in auctioneer.warning


@pytest.mark.parametrize(
    ("wanted_kw", "price", "fill"),
    [(-1, -BEYOND, 0), (5, 1, 0.5), (10, 1, 1), (15, 2, 0.25), (30, 2, 1), (31, BEYOND, 1)],
)
def test_where_a_merit_order_is_cut(wanted_kw, price, fill):
    steps = []
    for at, size_kw in ((2, 5), (1, 10), (2, 15)):
        put(steps, at, size_kw)
    point = cut(steps, [it.quick_kw for it in steps], wanted_kw)
    assert (point.price, point.fill) == (price, fill)


def test_a_long_merit_order_is_shortened_far_from_the_last_price_and_loses_no_power():
    steps = []
    for cents in range(200):
        put(steps, cents, 1)
    short = shortened(steps, [50])
    assert (len(short) <= MOST_PRICE_STEPS, sum(it.quick_kw for it in short)) == (True, 200)
    assert (50, 50) in [(it.low, it.high) for it in short]


@pytest.mark.parametrize(
    ("steps", "best"),
    [
        ((), (0.4, 10)),
        (((0.1, 10),), (0.25, 20)),
        (((0.1, 10), (0.25, 10), (0.9, 10)), (0.25, 30)),
        (((0.5, 10),), (0.4, 10)),
    ],
)
def test_a_generators_best_output_has_the_lowest_mean_cost(steps, best):
    curve = BidCurve(10, steps, commitment=CommitmentState(False, True, False, floor_cost=4))
    assert best_output(curve) == best


@pytest.mark.parametrize(
    ("response_kw", "reserves_kw", "headroom_kw"),
    [
        (0, (0, 0), (-50, -50, 100, 100)),
        (0, (20, 30), (-50, -30, 70, 100)),
        (10, (20, 30), (-40, -30, 70, 110)),
        (0, (100, 100), (-50, 25, 25, 100)),  # Reserves that do not fit share the shortfall.
    ],
)
def test_a_connection_keeps_room_for_reserves(response_kw, reserves_kw, headroom_kw):
    assert ConnectionHeadroom.of(ConnectionLimits(100, 50), response_kw, reserves_kw) == headroom_kw


def test_the_room_of_reserves_is_used_only_as_a_last_resort():
    floor_kw, steps = ConnectionHeadroom(-50, -30, 70, 100).clip(-1000, [(0.2, 2000)])
    assert (floor_kw, steps) == (-50, ((-RESERVES, 20), (0.2, 100), (RESERVES, 30)))
