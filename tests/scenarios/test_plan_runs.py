import pytest

from gridring.core.errors import InputError
from gridring.core.messages.base import OPERATOR
from gridring.core.messages.orders import PlanOrder, Refusal
from gridring.data.series.options import ReadOptions
from gridring.planner.load import load_site
from gridring.planner.solver import SolverLimits
from gridring.planner.study import Study
from gridring.reports.output_folder import write_files
from gridring.reports.plan_report import plan_files
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.plan_input import read_schedule
from gridring.site.topology.load import load
from tests.support.data import recording
from tests.support.plans import plan_file


def hub(plan, *inputs, settings=(), step_s=None):
    config = load("hub", settings, [f"plan={plan}", *inputs])
    return Simulation(config, prepare(config, 0), step_s=step_s)


def outputs_kw(run, at_s):
    run.run_until(at_s)
    return [round(unit.power_kw) for unit in run.recorder.summary.units.values()]


def give(run, coordinator, path, issued_utc_s):
    parts = read_schedule(load("hub"), ReadOptions(file=str(path)), issued_utc_s).parts
    order = PlanOrder(str(path), run.fleet.actor(coordinator).host.now_s, parts)
    run.fleet.post(OPERATOR, coordinator, order)
    run.run_until(run.fleet.clock.now_s + 0.5)
    return run.fleet.answers[-1]


@pytest.fixture
def run(tmp_path):
    rows = "00:00,-1,0,2,0,0", "00:05,0.5,0,0,3,0", "00:10,0,0,0,0,0"
    return hub(plan_file(tmp_path / "plan.csv", *rows))


def test_units_keep_their_parts_with_no_coordinator_and_through_their_own_restart(run):
    assert outputs_kw(run, 200) == [-1000, 2000, 0, 0]
    for name in ("ipc1.coordinator", "ipc2.coordinator"):
        run.fleet.crash(name, for_s=9999)
    for name in ("battery.controller", "gt1.controller", "gt2.controller"):
        run.fleet.crash(name)
    assert outputs_kw(run, 205) == [-1000, 2000, 0, 0]
    assert outputs_kw(run, 302)[2] >= 1500, "it has started ahead of its step"
    assert outputs_kw(run, 500) == [500, 0, 3000, 0]
    assert outputs_kw(run, 1000) == [0, 0, 0, 0]


def test_a_new_plan_replaces_only_its_own_time_and_a_standby_does_not_undo_it(run, tmp_path):
    run.run_until(100)
    later = plan_file(tmp_path / "new.csv", "00:05,1,0,4,0,0", "00:10,1,0,4,0,0")
    assert give(run, "ipc1.coordinator", later, 2e9).refusal is None
    assert (
        give(run, "ipc1.coordinator", later.rename(tmp_path / "old.csv"), 1e9).code
        is Refusal.CROSSED
    )
    assert outputs_kw(run, 200) == [-1000, 2000, 0, 0]
    run.fleet.crash("ipc1.coordinator", for_s=400)
    assert outputs_kw(run, 500) == [1000, 4000, 0, 0]
    run.fleet.computers["ipc4"].files.clear()
    run.fleet.crash("battery.controller")
    assert outputs_kw(run, 620)[0] == 1000, "the coordinator kept it for a unit that lost its own"


def test_a_turbine_that_must_regulate_says_when_its_signal_has_lapsed(tmp_path):
    path = plan_file(tmp_path / "plan.csv", "00:00,0,0.3,2,0,0", "01:00,0,0.3,2,0,0")
    path.write_text(path.read_text().replace("battery.regulation_mw", "gt1.regulation_mw"))
    (run := hub(path, step_s=0.5)).run_until(200)
    assert not run.fleet.actor("gt1.controller").alarms
    run.fleet.hold_down(["gt1.ems"])
    run.run_until(207)
    assert "no regulation signal" in str(run.fleet.actor("gt1.controller").alarms)


def test_a_plan_that_one_peer_takes_goes_round_a_ring_and_past_a_dead_node(tmp_path):
    first = plan_file(tmp_path / "plan.csv", "00:00,-1,0,2,0,0", "00:05,0,0,0,0,0")
    run = hub(first, settings=['dispatch={kind="ring",rule="plan"}'])
    assert outputs_kw(run, 100) == [-1000, 2000, 0, 0]
    run.fleet.power_off("ipc2")
    later = plan_file(tmp_path / "new.csv", "00:00,1,0,3,2,0", "00:10,0,0,0,0,0")
    assert give(run, "gt3.ring", later, 2e9).refusal is None
    assert outputs_kw(run, 160) == [1000, 3000, 0, 0]
    run.fleet.power_off("ipc3")
    run.fleet.power_on("ipc2")
    assert outputs_kw(run, 270) == [1000, 3000, 2000, 0]
    assert run.fleet.actor("gt2.ring").state().successor == "battery.ring"
    assert sum("received a plan from" in it.text for it in run.fleet.log) == 3


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("00:00,1,1,0,0,0", "battery is to deliver 0 to 2000 kW, beyond its -3600 to 1800"),
        ("00:00,0,0,1,0,0", "gt1 is to deliver 1000 to 1000 kW, beyond its 1500 to 5050"),
        ("00:00,0,0,,0,0", "gt1.power_mw has no value at"),
    ],
)
def test_a_plan_that_a_unit_cannot_follow_is_refused(tmp_path, row, said):
    with pytest.raises(InputError, match=said):
        hub(plan_file(tmp_path / "plan.csv", row, "01:00,0,0,0,0,0"))


@pytest.mark.long
def test_the_hubs_plan_runs_on_a_real_signal_and_its_difference_is_accounted_for(tmp_path):
    signal = recording("pjm/regd_2020-07_day17_converted.csv")
    study = Study(load_site("hub"), "all", SolverLimits(gap=0.01), compares=False)
    study.plan()
    write_files(plan_files(study, study.figures()), tmp_path)
    header, *rows = (tmp_path / "plan.csv").read_text().splitlines()
    (tmp_path / "plan.csv").write_text("\n".join([header, *rows[15:18]]))
    start = ["units.battery.plant.soc_pct=66"]
    run = hub(tmp_path / "plan.csv", f"signal={signal}", settings=start)
    run.run_until(3 * 3600)
    figures = run.recorder.figures()
    battery, plan = figures["units"]["battery"], figures["plan"]
    assert battery["score"]["performance"] >= 0.95
    assert (figures["violations"], battery["soc_max_pct"] < 75) == (0, True)
    assert figures["units"]["gt3"]["score"]["performance"] > 0.75
    hoped = sum(study.columns["regulation_revenue"][15:18])
    assert plan["planned"]["regulation_revenue"] == pytest.approx(hoped, rel=1e-3)
    for it in (plan, *plan["units"].values()):
        difference = it["delivered"]["net_revenue"] - it["planned"]["net_revenue"]
        assert sum(it["difference"].values()) == pytest.approx(difference, abs=0.05)
    assert plan["difference"]["mileage"] < 0 < plan["difference"]["score"]
