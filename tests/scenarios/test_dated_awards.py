"""Dated awards on a running site, in virtual time."""

import pytest
from pytest import approx

from gridring.core.awards import MOST_PERIODS, Period, Sale
from gridring.core.messages.orders import AwardsOrder, Dispatch, Refusal
from tests.support.awards import Awarded, awards_file
from tests.support.virtual import Stage

LOW_60, LOW_50 = "plant.frequency_hz=[[0, 59.5]]", "plant.frequency_hz=[[0, 49.9]]"
NO_SHIFT = "units.bess1.service.shift=[]"
DAILY = "units.bess1.service.award_kw=5000"
HALF = "units.bess1.plant.soc_pct=50"
POOL = (
    'dispatch.service={kind="stack"}',
    "site.nominal_hz=50",
    'units.bess.ems.address="127.0.0.1:{14000+n}"',
)


@pytest.mark.parametrize(
    ("topology", "overrides", "product", "daily_kw", "share"),
    [
        ("dreg", [LOW_60, DAILY], "dreg", 5000, 1),
        ("edreg", [LOW_60, NO_SHIFT, HALF, DAILY], "edreg", 5000, 1),
        ("sreg", [LOW_60, DAILY], "sreg", 5000, 1),
        ("fcr", [LOW_50], "fcr", 1000, 0.5),
        ("dynamic-containment", ["plant.frequency_hz=[[0, 49.5]]"], "fcr", 1000, 1),
    ],
)
def test_awards_stand_for_their_span_and_the_daily_figures_outside_it(
    tmp_path, topology, overrides, product, daily_kw, share
):
    site = Awarded(topology, *overrides)
    site.run_until(5)
    rows = f"00:00:20,00:00:40,,{product},400,", f"00:01:00,00:01:20,,{product},800,"
    assert site.hand(awards_file(tmp_path, *rows)).refusal is None
    wanted = {19: daily_kw, 21: 400, 39: 400, 41: 0, 59: 0, 61: 800, 79: 800, 81: daily_kw}
    assert {at: site.kw_at(at) / share for at in wanted} == approx(wanted, abs=1)
    score = site.unit()["score"]
    assert score["scored_s"] == 81 - 20
    assert score.get("hourly_rate_min", 100) == 100
    assert score.get("missed_s", 0) <= 3  # A row is taken as the next award begins.


def test_pjm_regulates_by_its_award_around_the_energy_that_it_sold(tmp_path):
    signal = "".join(f"{second},0.5\n" for second in range(0, 100, 2))
    (tmp_path / "signal.csv").write_text("seconds,signal\n" + signal)
    rows = "00:00,00:00:30,,regulation,1000,36", "00:00:10,00:01,,energy,-300,90"
    path, inputs = awards_file(tmp_path, *rows), [f"signal={tmp_path / 'signal.csv'}"]
    site = Awarded("regd", awards=path, inputs=inputs)
    assert [site.kw_at(at) for at in (5, 20, 40, 70)] == approx([500, 200, -300, 1000], abs=1)
    assert site.unit()["score"]["precision"] == approx(1, abs=0.01)


def test_a_generator_keeps_free_what_is_awarded_at_the_time(tmp_path):
    name = next(iter(Awarded("spinning-generator").config.topology.services()))
    path = awards_file(tmp_path, "00:00,00:01,,spinning,0,", "00:01,00:03,,spinning,600,3600")
    site = Awarded("spinning-generator", f"units.{name}.law=full", "plant.orders=[]", awards=path)
    rating_kw, decided = site.config.topology.units[name].power_kw, []
    for at_s in (50, 179):
        site.run_until(at_s + 1)
        decided.append(site.fleet.actor(f"{name}.controller").state().setpoint_kw)
    assert decided == [rating_kw, rating_kw - 600]


def test_they_outlive_a_power_cut_and_a_later_file_replaces_only_its_own_time_to_come(tmp_path):
    site = Awarded("edreg", LOW_60, NO_SHIFT, HALF, DAILY, "units.bess1.reconnect_s=0")
    site.run_until(1)
    site.hand(awards_file(tmp_path, "00:00,00:02,,edreg,1000,"))
    site.run_until(30.2)
    site.hand(awards_file(tmp_path, "00:00,00:01,,edreg,2000,"))
    site.fleet.power_off("ipc1")
    site.run_until(40)
    site.fleet.power_on("ipc1")
    assert [site.kw_at(at) for at in (50, 70, 130)] == approx([2000, 1000, 5000], abs=1)
    book = site.fleet.actor("bess1.controller").remember()["awards"]
    first_s = site.scenario.start_utc_s
    spans = [(it.start_utc_s - first_s, it.sold["edreg"].power_kw) for it in book]
    assert spans == [(1, 1000), (31, 2000), (60, 1000)]
    assert site.hand(awards_file(tmp_path, "00:00,00:01,,edreg,1,")).code is Refusal.ALREADY_OVER


def test_a_unit_refuses_awards_that_were_checked_against_another_topology(tmp_path):
    site = Awarded("edreg", NO_SHIFT)
    site.run_until(1)
    site.hand(awards_file(tmp_path, "00:00,00:01,,edreg,1000,"))
    before = site.scenario.books
    answer = site.hand(awards_file(tmp_path, "00:00,00:02,,edreg,9000,"))
    assert ("do not fit" in answer.refusal, site.scenario.books) == (True, before)


def test_alarms_tell_of_awards_that_run_out_or_were_forced(tmp_path):
    path = awards_file(tmp_path, "00:00,03:00:20,,fcr,9000,")
    site = Awarded("stack", awards=path, force=True)
    site.run_until(15)
    assert list(site.alarms()) == ["misfit"]
    assert "would need 11,250 kW" in site.alarms()["misfit"]
    site.run_until(25)
    assert "no awards from 2025-01-01 03:00:20" in site.alarms()["awards"]
    (daily := Awarded("fcr")).run_until(10)
    assert daily.alarms() == {}


def test_an_order_that_eats_an_awards_headroom_is_refused_or_forced_with_an_alarm(tmp_path):
    site = Awarded("stack", awards=awards_file(tmp_path, "00:00,06:00,,fcr,4000,"))
    site.run_until(2)

    def order(power_kw, force=False):
        times_s = site.scenario.start_utc_s + 600, site.scenario.start_utc_s + 900
        return site.give("bess1", lambda *head: Dispatch(*head, power_kw, *times_s, force=force))

    assert "too little power for the awards" in order(-5001).refusal
    assert (order(5000).refusal, site.alarms()) == (None, {})
    assert order(5001, force=True).refusal is None
    site.run_until(5)
    assert list(site.alarms()) == ["headroom"]


def test_a_stack_gives_the_sum_and_no_more_afrr_than_is_awarded(tmp_path):
    nation = [0] * 10 + [201.5] * 10 + [900] * 10 + [-900] * 10
    lines = "".join(f"{second},{mw}\n" for second, mw in enumerate(nation))
    (tmp_path / "afrr.csv").write_text("seconds,setpoint_mw\n" + lines)
    rows = ("fcr,2000", "afrr-up,3000", "afrr-down,1000", "energy,-500")
    path = awards_file(tmp_path, *(f"00:00,04:00,,{it}," for it in rows))
    site = Awarded("stack", LOW_50, awards=path, inputs=[f"afrr={tmp_path / 'afrr.csv'}"])
    assert [site.kw_at(at) for at in (8, 18, 28, 38)] == approx([500, 2000, 3500, -500], abs=1)


@pytest.mark.parametrize(("soc_pct", "missed_kwh"), [(50, 0), (5, (3600 - 100) / 36)])
def test_energy_that_was_sold_and_did_not_flow_fails_the_verdict(tmp_path, soc_pct, missed_kwh):
    path = awards_file(tmp_path, "00:00,00:10,,energy,3600,")
    site = Awarded("stack", f"units.bess1.plant.soc_pct={soc_pct}", awards=path, force=True)
    site.run_until(101)
    assert site.unit()["score"]["energy_missed_kwh"] == approx(missed_kwh, abs=0.01)
    assert site.recorder.summary.awards["bess1"].scorer.verdict().passed == (not missed_kwh)


@pytest.mark.parametrize(
    ("kind", "kept"),
    [('kind="droop", curve="fcr-n"', True), ('kind="sreg", trigger_hz=49, release_hz=50', False)],
)
def test_a_new_service_keeps_the_awards_that_it_sells(tmp_path, kind, kept):
    site = Awarded("fcr")
    site.run_until(1)
    site.hand(awards_file(tmp_path, "00:00,00:10,,fcr,500,"))
    saved = site.fleet.computers["ipc1"].files["bess1.controller"]
    service = [f"units.bess1.service={{{kind}, award_kw=900}}"]
    stage = Stage("bess1.controller", None, service, "fcr", site.scenario.start_utc_s + 9, saved)
    assert (bool(stage.actor.state().awards), stage.actor.alarms) == (kept, {})


@pytest.mark.parametrize("kind", ["central", "ring"])
def test_a_portfolio_delivers_a_stack_with_one_battery_dead(tmp_path, kind):
    rows = "00:00,04:00,portfolio,fcr,2000,", "00:00,00:15,portfolio,energy,1500,"
    ring = ['dispatch={kind="ring", service={kind="stack"}}'] * (kind == "ring")
    site = Awarded("portfolio", *POOL, *ring, LOW_50, awards=awards_file(tmp_path, *rows))

    def together_kw(at_s):
        return [site.kw_at(at_s, f"bess{n}") for n in (1, 2, 3)]

    assert together_kw(15) == approx([833] * 3, abs=10)
    site.fleet.power_off("ipc3")
    assert together_kw(35) == approx([1250, 1250, 0], abs=10)


@pytest.mark.parametrize(("award_kw", "is_short"), [(2000, False), (5800, True)])
def test_a_portfolio_is_short_only_of_what_is_awarded_at_the_time(tmp_path, award_kw, is_short):
    path = awards_file(tmp_path, f"00:00,04:00,portfolio,fcr,{award_kw},")
    (site := Awarded("portfolio", *POOL, LOW_50, awards=path, force=True)).run_until(5)
    site.fleet.power_off("ipc3")
    site.run_until(25)
    shortages = {line.text for line in site.fleet.log if "of an award of" in line.text}
    assert [f"of an award of {award_kw} kW" in it for it in shortages] == [True] * is_short


def test_base_points_make_up_what_a_long_call_takes(tmp_path):
    (tmp_path / "afrr.csv").write_text(
        "seconds,setpoint_mw\n" + "".join(f"{2 * n},900\n" for n in range(2700))
    )
    path = awards_file(tmp_path, "00:00,04:00,,afrr-up,4000,")
    small = "units.bess1.energy_kwh=10000", "units.bess1.plant.soc_pct=50"
    shorts_kwh = []
    for manages in ("true", "false"):
        settings = *small, f"units.bess1.service.management={manages}", "plant.step_s=2"
        site = Awarded("stack", *settings, awards=path, inputs=[f"afrr={tmp_path / 'afrr.csv'}"])
        site.run_until(4200)
        shorts_kwh.append(site.unit()["score"]["short_up_kwh"])
    assert shorts_kwh[0] == 0 < 300 < shorts_kwh[1]


@pytest.mark.parametrize(
    ("spans_s", "product", "code"),
    [
        ([(60, 120), (90, 150)], "fcr", Refusal.BAD_TIMES),
        ([(60, 120)], "dreg", Refusal.OUT_OF_RANGE),
        ([(60, 120)], "of no market", Refusal.OUT_OF_RANGE),
        ([(n, n + 1) for n in range(60, 61 + MOST_PERIODS)], "fcr", Refusal.OUT_OF_RANGE),
    ],
)
def test_a_controller_refuses_awards_that_no_command_has_checked(spans_s, product, code):
    site = Awarded("fcr", LOW_50)
    site.run_until(5)
    at_s = site.scenario.start_utc_s
    book = tuple(Period(at_s + a, at_s + b, {product: Sale(200)}) for a, b in spans_s)
    assert site.give("bess1", lambda *stamp: AwardsOrder(*stamp, book)).code is code
    assert site.kw_at(100) == approx(500, abs=1)
