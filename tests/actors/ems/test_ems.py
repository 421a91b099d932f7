"""The EMS link, with its controller and plant behind it, in virtual time."""

import math

import pytest

from gridring.links.ems_map import ORDER, SIGNAL, STATUS, TELEMETRY
from gridring.links.points import CommandResult
from tests.support.data import frequency_file
from tests.support.virtual import simulation


class Link:
    def __init__(self, run):
        self.run = run
        self.advance(20.5)

    def advance(self, seconds):
        self.run.run_until(self.run.fleet.clock.now_s + seconds)
        return self.run.plant.simulators["bess1"].model.setpoint_kw

    @property
    def server(self):
        return self.run.fleet.server("bess1.ems")

    def read(self, block):
        return block.decode(self.server.read(block.address, block.count))

    @property
    def result(self):
        return self.read(STATUS)[3]

    def order(self, power_kw, start_s, end_s):
        now_utc_s = self.read(STATUS)[1]
        registers = ORDER.encode(power_kw, now_utc_s + start_s, now_utc_s + end_s)
        assert self.server.write(ORDER.address, registers)
        self.advance(0.1)
        return registers


@pytest.fixture
def link(tmp_path):
    """At 59.86 Hz the band is a point: 2600 kW, plus any order."""
    return Link(simulation("dreg", frequency_file(tmp_path / "f.csv", [59.86] * 200), step_s=0.1))


def test_an_order_holds_from_its_start_to_its_end_though_the_ems_actor_dies(link):
    link.order(1000, 5, 10)
    assert link.result == CommandResult.TAKEN
    link.run.fleet.crash("bess1.ems")
    assert [link.advance(seconds) for seconds in (4.3, 0.2, 4.8, 0.2)] == [2600, 3600, 3600, 2600]


def test_the_next_order_does_not_cut_the_running_one_short_and_zeros_cancel(link):
    link.order(1000, 0, 60)
    link.order(-1000, 10, 20)
    assert [link.advance(seconds) for seconds in (5, 10)] == [3600, 1600]
    link.server.write(ORDER.address, [0] * ORDER.count)
    assert (link.advance(0.1), link.result, link.read(STATUS)[5:8]) == (
        2600,
        CommandResult.TAKEN,
        (0, 0, 0),
    )


def test_a_repeated_order_changes_nothing_and_an_earlier_one_can_come_back(link):
    first = link.order(1000, 0, 60)
    saved = dict(link.run.fleet.computers["ipc1"].files)
    link.server.write(ORDER.address, first)
    assert (link.advance(1), link.result) == (3600, CommandResult.TAKEN)
    assert link.run.fleet.computers["ipc1"].files == saved
    link.order(500, -1, 60)
    link.server.write(ORDER.address, first)
    assert link.advance(1) == 3600


@pytest.mark.parametrize(
    ("order", "result"),
    [
        ((5001, 0, 60), CommandResult.OUT_OF_RANGE),
        ((1000, 60, 60), CommandResult.BAD_TIMES),
        ((1000, -60, -1), CommandResult.ALREADY_OVER),
        ((1000, 90_000, 90_060), CommandResult.TOO_FAR_AHEAD),
    ],
)
def test_a_bad_order_is_refused_with_the_reason_and_the_last_one_stands(link, order, result):
    link.order(300, 0, 60)
    link.order(*order)
    assert (link.advance(1), link.result) == (2900, result)


@pytest.mark.parametrize(("first", "count"), [(0, 2), (2, 4), (0, 7), (-1, 7)])
def test_an_order_is_taken_whole_or_not_at_all(link, first, count):
    now_utc_s = link.read(STATUS)[1]
    registers = (ORDER.encode(1000, now_utc_s, now_utc_s + 60) * 2)[max(first, 0) :][:count]
    assert not link.server.write(ORDER.address + first, registers)
    assert (link.advance(1), link.result) == (2600, CommandResult.NOT_WHOLE)


def test_an_order_is_pressed_on_a_restarting_controller_and_given_up_on_a_silent_one(link):
    link.run.fleet.crash("bess1.controller")
    link.order(1000, 0, 60)
    assert link.result == CommandResult.PENDING
    assert (link.advance(1), link.result) == (3600, CommandResult.TAKEN)
    link.run.fleet.network.partition(["bess1.ems"], ["bess1.controller"])
    link.order(0, 0, 60)
    link.advance(6)
    assert link.read(STATUS)[2:4] == (0, CommandResult.NO_ANSWER)


@pytest.mark.parametrize("bad", [1.01, math.nan, -math.inf])
def test_a_bad_signal_never_steers(bad):
    link = Link(simulation("regd", step_s=0.1))
    before_kw = link.advance(0.1)
    link.server.write(SIGNAL.address, SIGNAL.encode(bad))
    assert (link.advance(0.2), link.read(STATUS)[4]) == (before_kw, CommandResult.OUT_OF_RANGE)


def test_ten_seconds_of_telemetry_and_none_that_is_stale(link):
    values, now_utc_s = link.read(TELEMETRY), link.read(STATUS)[1]
    assert values[::13] == tuple(range(now_utc_s, now_utc_s - 10, -1))
    current_a = 2600e3 / (3 * 13_164)
    expected = (59.86, *[13_164] * 3, *[current_a] * 3, 2600, 0, 1, 49.88, 6)
    assert values[1:13] == pytest.approx(expected, abs=0.01, rel=1e-4)
    link.run.plant.devices["bess1.meter"].silent = True
    link.advance(4)
    values = link.read(TELEMETRY)
    assert (math.isnan(values[1]), values[12]) == (True, 2)


def test_only_the_map_can_be_read_and_only_its_two_inputs_written(link):
    assert link.server.read(90, 20) is None
    assert not link.server.write(STATUS.address, [0, 0])


@pytest.mark.parametrize("is_kept", [True, False], ids=["a restart", "an upgrade"])
def test_the_links_record_of_orders_and_base_points_outlives_its_actor(is_kept):
    run = simulation(
        "fcr", overrides=["units.bess1.plant.soc_pct=35", "plant.orders=[[2700, 2760, 99]]"]
    )
    run.run_until(2710)
    before = run.fleet.actor("bess1.ems").sample().market_record
    if not is_kept:
        del run.fleet.computers["ipc1"].files["bess1.ems"]
    run.plant.markets["bess1"].is_idle = True
    run.fleet.crash("bess1.ems")
    run.run_until(2715)
    after, start_utc_s = run.fleet.actor("bess1.ems").sample().market_record, run.plant.start_utc_s
    assert after.terms_kw(start_utc_s + 2720) == before.terms_kw(start_utc_s + 2720) == (99, -250)
