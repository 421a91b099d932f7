"""No order is dropped, cut or paused without a word. At 59.86 Hz, dReg0.25 owes 2,600 kW."""

import pytest

from gridring.control.unit_actor import UnitActor
from gridring.core.messages.base import KEEPER
from gridring.core.messages.orders import Answer, Cancel, Dispatch, Refusal, Resume, Stop
from gridring.core.messages.unit import Authority
from gridring.core.order_status import OrderStatus
from gridring.hosts.virtual.host import VirtualHost
from gridring.links.points import CommandResult
from tests.support.battery import Bench

DAY_S = 80_000
DIP = [[0, 60], [4, 60], [4.01, 59.45], [6, 59.45], [6.01, 60]]


@pytest.fixture
def site():
    return Bench("dreg", 59.86)


def test_a_booking_for_tomorrow_leaves_the_other_sources_running_order(site):
    site.ems(2000, 0, 60)
    assert site.dispatch(500, DAY_S, DAY_S + 60).notice is None
    assert (site.advance(2), site.order_status) == (4600, OrderStatus.IN_FORCE)
    site.ems(0, 0, 0)
    site.dispatch(-1000, 0, 60)
    site.ems(700, DAY_S, DAY_S + 60)
    assert (site.advance(2), site.order_status, site.alarms()) == (1600, OrderStatus.PENDING, {})


def test_of_two_that_overlap_the_later_rules_and_both_senders_are_told(site):
    site.ems(2000, 0, 60)
    assert "takes the place of the EMS's order of 2000 kW" in site.dispatch(-1000, 0, 10).notice
    site.ems(2000, 0, 60)  # A repeat is no new order.
    assert (site.advance(2), site.order_status) == (1600, OrderStatus.OVERRIDDEN)
    assert site.severity_of("the EMS's order of 2000 kW for 60 s") == "critical"
    assert (site.advance(10), site.order_status, site.alarms()) == (4600, OrderStatus.IN_FORCE, {})
    site.dispatch(-1000, 0, 30)
    site.ems(1500, 0, 10)
    assert site.advance(2) == 4100
    assert site.severity_of("an operator's order of -1000 kW") == "warning"
    assert site.controller.state().order_statuses == {"ems": "in force", "operator": "overridden"}
    assert site.advance(10) == 1600


def test_an_operators_order_replaces_only_the_time_that_it_covers(site):
    for hour in range(3):
        site.dispatch(100 * (hour + 1), DAY_S + 3600 * hour, DAY_S + 3600 * (hour + 1))
    site.dispatch(1000, 0, 20)
    site.dispatch(-1000, 4, 6)
    assert [site.advance(seconds) for seconds in (2, 3, 3)] == [3600, 1600, 3600]
    site.fleet.crash("bess1.controller")
    site.advance(20)
    assert [it.power_kw for it in site.controller.state().bookings] == [100, 200, 300]


def test_a_cancel_ends_only_its_senders_orders_and_says_what_stands(site):
    site.ems(2000, 0, 60)
    site.dispatch(-1000, 0, 60)
    assert "the EMS's order of 2000 kW" in site.operator(Cancel).notice
    assert site.advance(1) == 4600


def test_an_idle_ems_that_writes_zeros_changes_nothing(site, monkeypatch):
    site.dispatch(1000, 0, 600)
    saves = []
    with monkeypatch.context() as patched:
        patched.setattr(VirtualHost, "save", lambda _, state, done: saves.append(state))
        for _ in range(60):
            site.ems(0, 0, 0)
            assert site.advance(0.98) == 3600
    assert (saves, site.result, len(site.fleet.log)) == ([], CommandResult.TAKEN, 1)
    stamp_s = site.controller.host.now_s
    site.advance(1)
    site.ems(0, 0, 0)  # Nor does an operator's order cross with them.
    order = Dispatch("late", stamp_s, 0, site.utc_s, site.utc_s + 9)
    site.fleet.post("operator", "bess1.controller", order)
    assert site.advance(1) == 2600


def test_orders_that_come_while_the_controller_is_down_all_arrive_in_their_order(site):
    site.fleet.hold_down(["bess1.controller"])
    site.ems(1000, 0, 20)
    site.ems(-1000, 20, 40)
    site.advance(8)
    assert (site.result, site.order_status) == (CommandResult.NO_ANSWER, OrderStatus.FAILING)
    site.fleet.hold_down([])
    assert [site.advance(seconds) for seconds in (3, 12)] == [3600, 1600]
    assert site.result == CommandResult.TAKEN


def test_an_order_too_many_is_refused_and_none_is_lost(site):
    answers = [site.dispatch(10, 100 + 20 * n, 110 + 20 * n) for n in range(101)]
    assert [it.code for it in answers] == [None] * 100 + [Refusal.OUT_OF_RANGE]
    assert len(site.controller.state().bookings) == 100


def test_an_order_over_a_year_ahead_is_refused(site):
    assert "over a year ahead" in site.operator(Dispatch, 100, 2026122316, 2026122916).refusal


def test_dreg_has_no_pause():
    site = Bench("dreg", DIP, "plant.orders=[[65, 125, 4000]]")
    assert site.advance(67) == pytest.approx(4000, abs=350)
    site.advance(30)
    assert (site.order_status, site.alarms(), site.score()["hourly_rate_min"]) == (
        OrderStatus.IN_FORCE,
        {},
        100,
    )


def test_under_edreg_a_paused_order_raises_an_alarm_and_its_sender_can_read_it():
    site = Bench("edreg", DIP, "units.bess1.plant.soc_pct=80")
    site.advance(60)
    site.ems(4000, 0, 1000)
    assert site.advance(2) == pytest.approx(0, abs=350)
    assert (site.order_status, site.severity_of("is paused")) == (OrderStatus.PAUSED, "critical")
    assert site.advance(850) == pytest.approx(4000, abs=350)
    assert (site.order_status, site.severity_of("is paused")) == (OrderStatus.IN_FORCE, None)


@pytest.mark.parametrize(
    ("topology", "hertz", "setting", "order_status"),
    [
        ("edreg", 59.75, "units.bess1.plant.soc_pct=50", OrderStatus.CLAMPED),
        ("edreg", 60, "units.bess1.service.award_kw=3000", OrderStatus.CLAMPED),
        ("dreg", 60, "units.bess1.plant.soc_pct=5", OrderStatus.LIMITED),
        ("edreg-banded", 60, "units.bess1.plant.soc_pct=9", OrderStatus.PAUSED),
        ("sreg", 59.8, "units.bess1.plant.soc_pct=50", OrderStatus.PAUSED),
        ("dreg", 60, "site.shadow=true", OrderStatus.FAILING),
    ],
)
def test_so_does_one_that_is_cut(topology, hertz, setting, order_status):
    site = Bench(topology, hertz, setting)
    site.ems(4000, 0, 60)
    site.advance(5)
    assert (site.order_status, site.severity_of(f"is {order_status}")) == (order_status, "critical")


def test_so_does_one_under_a_stop_and_an_operator_is_told_at_once(site):
    site.operator(Stop, by="ana")
    site.ems(1000, 0, 60)
    assert "stopped by ana" in site.dispatch(100, 100, 200).notice
    assert (site.advance(2), site.order_status) == (0, OrderStatus.STOPPED)
    assert site.severity_of("is stopped") == "critical"


def test_so_does_a_generators_order_that_is_below_its_minimum():
    site = Bench("vpp-basic", 50, unit="dg1")
    site.dispatch(1, 0, 60)
    site.advance(5)
    assert site.severity_of("is clamped: it must be off, or deliver 2.9 kW or more") == "critical"


@pytest.mark.parametrize("node_s", [0, 3600], ids=["the operator's", "the node's too"])
def test_a_resume_from_a_clock_an_hour_ahead_voids_no_held_stop(site, node_s):
    site.fleet.computers["ipc1"].utc_origin_s += node_s
    site.operator(Resume, issued_utc_s=site.utc_s + 3600)
    site.advance(5)
    assert site.keeper(Stop, issued_utc_s=site.utc_s).refusal is None
    assert site.controller.state().authority is Authority.STOP


def test_a_resume_ends_the_held_stop_that_it_names_and_no_other(site):
    site.operator(Resume, ("order 1",))
    site.fleet.crash("bess1.controller")
    site.advance(1)
    assert site.keeper(Stop).code is Refusal.CROSSED
    assert site.keeper(Stop).refusal is None


def test_a_second_copy_of_a_held_stop_does_not_undo_the_resume(site):
    site.keeper(Stop)
    site.operator(Resume)
    for number in range(40):  # These push it out of the ids of recent orders.
        site.dispatch(number, 100, 200)
    site.fleet.post(KEEPER, "bess1.controller", Stop("order 0", 0.0))
    site.advance(1)
    assert site.controller.state().authority is not Authority.STOP


@pytest.mark.parametrize("jump_s", [3600, -3600])
def test_an_order_that_is_given_while_the_clock_is_out_erases_no_other(site, jump_s):
    site.dispatch(1000, 0, 60)
    site.fleet.computers["ipc1"].utc_origin_s += jump_s
    site.dispatch(100, DAY_S, DAY_S + 60)
    site.fleet.computers["ipc1"].utc_origin_s -= jump_s
    assert site.advance(1) == 3600


@pytest.mark.parametrize("fault", ["refuses", "link is down"])
def test_the_market_scores_against_what_it_sent(monkeypatch, fault):
    def refuse(actor, sender, order):
        actor.host.send(sender, Answer(order.id, "no", Refusal.OUT_OF_RANGE))

    site = Bench("dreg", 59.86, "plant.orders=[[70, 100, 2000]]")
    if fault == "refuses":
        monkeypatch.setattr(UnitActor, "take", refuse)
    else:
        site.fleet.hold_down(["bess1.ems"])
    site.advance(120)
    assert (site.score()["hourly_rate_min"], site.score()["below_100_s"]) == (60, 30)


def test_an_operators_order_is_no_excuse_before_the_market():
    site = Bench("dreg", 59.86, "plant.orders=[[500, 600, 0]]")
    site.dispatch(-2000, 0, 30)
    site.advance(40)
    assert site.score()["hourly_rate_min"] == 60
