"""Whole sites in virtual time, left to their autopilots while feeds and computers fail."""

import json
import re

import pandas as pd
import pytest

from actors.autopilot.award_handover import AwardHandover
from gridring.autopilot.site_state import SiteState
from gridring.core.awards import Awards, Period, Sale
from gridring.core.messages.autopilot import AutopilotPlan, UnitReport
from gridring.core.unit_schedule import ScheduleStep, UnitSchedule
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.assembly.autopilot import autopilot_site
from gridring.site.topology.load import load
from tests.support.autopilot import ZONE, inputs_of, made_up
from tests.support.battery import Bench

H = 3600
FEED = 'autopilot.feeds.prices={kind="energy-charts", zone="DE-LU"}'
ELSEWHERE = (
    'autopilot.node="office"',
    'nodes={ipc1={address="127.0.0.1:15100"}, office={address="127.0.0.1:15200"}}',
)


def fault(kind, target, at_h, for_h, size=None):
    sized = f", size={size}" if size else ""
    return f'{{kind="{kind}", target="{target}", at_s={at_h * H}, for_s={for_h * H}{sized}}}'


class Unattended(Simulation):
    def __init__(self, topology, folder, first, last, *settings, faults=(), step_s=10):
        inputs = [
            f"{name}={it}" for name, it in inputs_of(topology, made_up(days=23), folder).items()
        ]
        config = load(topology, [*settings, f"plant.faults=[{','.join(faults)}]"], inputs)
        days = [pd.Timestamp(it).date() for it in (first, last)]
        self.scenario = prepare(config, 0, days=days)
        super().__init__(config, self.scenario, step_s=step_s)
        self.alarms, self._rows = [], []
        self.fleet.on_alarm, self.on_row = self.alarms.append, self._rows.append
        self._first = pd.Timestamp(first, tz=ZONE)

    def quarters(self):
        times = self._first + pd.to_timedelta(range(len(self._rows)), "s")
        frame = pd.DataFrame(self._rows, times, list(self.plant.columns), float)
        return frame.resample("15min").mean()

    def said(self, pattern):
        """The hours at which an autopilot raised such an alarm."""
        own = (it for it in self.alarms if "autopilot" in it.actor and it.level != "info")
        return [round(it.elapsed_s / H, 1) for it in own if re.search(pattern, it.text)]


@pytest.mark.long
def test_a_factory_runs_a_week_with_a_bad_feed_and_a_dead_computer(tmp_path):
    faults = (
        fault("feed-down", "prices", 12, 6),
        fault("feed-late", "prices", 36, 14),
        fault("feed-lie", "prices", 60, 4, size=1000),
        fault("power", "office", 80, 30),
    )
    week = "factory", tmp_path, "2025-03-31", "2025-04-06"
    site = Unattended(*week, FEED, *ELSEWHERE, faults=faults)
    site.run_until(7 * 24 * H)
    figures, quarters, true = (
        site.recorder.figures(),
        site.quarters(),
        made_up(days=23)[:"2025-04-06"],
    )
    assert site.said("its feed prices has failed") == [13, 37, 61]
    assert (site.said("has taken over"), site.said("cannot plan")) == ([80], [])
    # A step of the load is exported for a few polls, each of which takes 10 s here.
    assert -15 < quarters["grid.import_kw"].min() < quarters["grid.import_kw"].max() < 2000
    assert 4.9 < quarters["bess1.soc_pct"].min() < quarters["bess1.soc_pct"].max() < 95.1
    unaided_kw = (true.load1_kw - true.pv1_kw)["2025-04-01":].max()
    assert quarters["grid.import_kw"]["2025-04-01":].max() < 0.8 * unaided_kw
    assert figures["grid"]["bill"]["saving"] > 0
    shown = json.loads(site.fleet.actor("office.autopilot").state().outlook)
    assert max(filter(None, shown["series"]["price"]["actual"])) < 200


@pytest.mark.long
def test_a_merchant_misses_no_gate_and_no_award(tmp_path):
    faults = (
        fault("feed-down", "awards", 8, 7),
        fault("feed-down", "prices", 12, 14),
        fault("power", "office", 31.5, 6),
        fault("feed-lie", "awards", 56, 3, size=50),
        fault("crash", "office.autopilot", 59.7, 0.05),
    )
    awards = 'autopilot.feeds.awards={kind="folder", folder="in"}'
    days = "merchant", tmp_path, "2025-03-31", "2025-04-03"
    site = Unattended(*days, FEED, awards, *ELSEWHERE, faults=faults)
    held, count = {}, 0
    for hour in range(4 * 24):
        site.run_until(hour * H)
        awards = site.fleet.actor("bess1.controller")._control._unit.awards
        held[site.scenario.start_utc_s + hour * H] = Awards(awards.book)
    for day in ("2025-04-01", "2025-04-02", "2025-04-03"):
        for auction in ("fcr", "afrr", "energy"):
            (book,) = site.exchange.results[f"{day}-{auction}"].awards.values()
            for period in book:
                for product, sale in period.sold.items():
                    assert held[period.start_utc_s].kw(product, period.start_utc_s) == sale.power_kw
                    count += bool(sale.power_kw)
    assert count > 80
    assert set(site.said("cannot read its awards")) == {8}
    assert (set(site.said("are not taken")), site.said("cannot bid")) == ({56}, [])


def test_the_last_plan_stands_when_the_only_autopilot_dies(tmp_path):
    site = Unattended("factory", tmp_path, "2025-04-01", "2025-04-01", step_s=20)
    site.run_until(6.5 * H)
    site.fleet.hold_down(["ipc1.autopilot"])
    for name in ("bess1.controller", "grid.meter"):
        site.fleet.crash(name)
    site.run_until(9 * H)
    true = made_up(days=23)["2025-04-01 07:00":"2025-04-01 08:45"]
    unaided_kw = (true.load1_kw - true.pv1_kw).max()
    assert site.quarters()["grid.import_kw"]["2025-04-01 07:00":].max() < 0.8 * unaided_kw
    assert site.fleet.actor("grid.meter").alarms == {}


def test_a_forecast_that_fails_raises_one_alarm_and_stops_no_control(tmp_path):
    (own := tmp_path / "mine.py").write_text(
        "import gridring\nclass Mine(gridring.Forecaster):\n"
        "    def forecast(self, *_):\n        return 1 / 0\n"
    )
    day = "factory", tmp_path, "2025-04-01", "2025-04-01"
    site = Unattended(*day, f'autopilot.forecaster="{own}:Mine"')
    site.run_until(1800)
    assert len(site.said("cannot plan.*ZeroDivisionError")) == 1
    assert site.fleet.actor("bess1.controller").alarms == {}


def test_a_plan_that_is_stale_or_was_overtaken_is_not_taken():
    site = Bench("factory", 50)
    site.fleet.hold_down(["ipc1.autopilot"])
    site.advance(10)
    steps = (ScheduleStep(site.utc_s, site.utc_s + H, 0.0, 0.0, 1000.0, 0.1),)
    for name, age_s, held in (("stale", 6, ""), ("new", 1, "new"), ("overtaken", 2, "new")):
        quoted_at_s, schedule = site.controller.host.now_s - age_s, UnitSchedule((False, 0), steps)
        plan = AutopilotPlan(id=name, quoted_at_s=quoted_at_s, schedule=schedule)
        site.fleet.post("ipc1.autopilot", "bess1.controller", plan)
        site.advance(0.1)
        assert site.controller._report().plan_id == held


@pytest.mark.parametrize(("power_kw", "is_taken"), [(4000, True), (6000, False)])
def test_awards_that_fit_the_battery_but_not_its_connection_are_not_handed_over(power_kw, is_taken):
    meter = '{profile="sunspec", address="127.0.0.1:15040"}'
    config = load("merchant", [f'grid={{node="ipc1", meter={meter}, export_limit_kw=5000}}'])
    handover, report = AwardHandover(autopilot_site(config)), UnitReport(taken_at_s=0.0)
    book = (Period(H, 2 * H, {"energy": Sale(power_kw, 80.0)}),)
    handover.take({"won.csv": {"bess1": book}}, is_whole=True)
    order = handover.next_order("bess1", report, lambda: SiteState(0.0, {"bess1": report}))
    assert (bool(order), "won.csv are not taken" in (handover.trouble or "")) == (
        is_taken,
        not is_taken,
    )
