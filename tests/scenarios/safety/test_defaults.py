"""What a site does for a user who sets nothing."""

import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from pytest import approx

import gridring
from gridring.cli.main import main
from gridring.core.errors import InputError
from gridring.site.topology.load import load
from tests.scenarios.safety.test_loops import DEAR
from tests.support import makers
from tests.support.battery import Bench
from tests.support.data import ROOT
from tests.support.loop import LIMITED, LIMITED_BY_PRICE
from tests.support.mixed import Site, held
from tests.support.parking import power_kw
from tests.support.virtual import simulation


def without(folder, topology, *keys):
    """A shipped topology, with the lines that give these keys left out."""
    lines = (ROOT / "topology" / f"{topology}.toml").read_text().splitlines()
    (path := folder / "site.toml").write_text(
        "\n".join(it for it in lines if not it.startswith(keys))
    )
    return str(path)


def test_a_dead_nodes_load_runs_free_and_its_solar_keeps_its_part_of_the_export_limit():
    site = Site("vpp-mixed", held(400, 300)).advance(10)
    site.fleet.power_off("ipc5")
    assert site.advance(10).kw("flex1") == [-100]
    site = Site(LIMITED, ["units.pv1.plant.available_kw=300"]).advance(10)
    site.fleet.power_off("ipc1")
    assert site.advance(10).kw("pv1") == [approx(60)]  # 300 of the 500 kW behind 100 kW.


def test_solar_with_no_export_limit_gives_all_when_its_node_dies(tmp_path):
    site = Site(without(tmp_path, "vpp-mixed", "export_limit_kw"), held(400, 300)).advance(10)
    site.fleet.power_off("ipc1")
    assert site.advance(10).kw("pv1") == [approx(300)]


def test_a_boilers_safe_output_must_be_stated(tmp_path):
    shutil.copytree(ROOT / "topology", tmp_path, dirs_exist_ok=True)
    result = CliRunner().invoke(main, ["check", without(tmp_path, "hub-whole", "safe_power_kw")])
    assert (result.exit_code, "safe_power_kw: is missing" in result.stderr) == (2, True)


@pytest.mark.parametrize("keys", [("nothing",), ("fallback_kw",)], ids=["shipped", "unstated"])
def test_a_dead_car_park_fits_the_connection_with_the_building_at_its_peak(tmp_path, keys):
    full = 'units.pa1.plant={type="parked", soc_pct=30, target_pct=80}'
    peak = "plant.loads.building={demand_kw=107}"
    site = Site(without(tmp_path, "car-park", *keys), [full, peak], step_s=1).advance(20)
    site.fleet.power_off("ipc1")
    assert max(site.advance(1900).imports_kw(100, 10)) <= 150


def test_run_refuses_an_inverter_with_no_watchdog_until_the_topology_settles_it(commands):
    settings = makers.settings("sungrow-sh")
    refused = commands.run("run", "dreg", *(f"--set={it}" for it in settings))
    assert (refused.returncode, "no_watchdog" in refused.err) == (2, True)
    for key in ("watchdog_s=30", "no_watchdog=true"):
        load("dreg", [*settings, f"units.bess1.pcs.{key}"]).check_watchdogs("ipc1")


@pytest.mark.parametrize("computer_dies", [False, True])
def test_after_an_outage_a_battery_waits_and_then_ramps(computer_dies):
    site = Bench("dreg", 59.7, f"plant.outages=[[{10 + 5 * computer_dies}, 30]]")
    assert site.advance(9) == approx(5000, abs=60)
    if computer_dies:
        site.fleet.power_off("ipc1")
    site.advance(21)
    if computer_dies:
        site.fleet.power_on("ipc1")
    assert max(site.course(59)) == 0
    assert site.advance(32) == approx(2500, abs=200)
    assert site.advance(31) == approx(5000, abs=60)


def test_a_process_that_restarts_neither_waits_nor_ramps():
    site = Bench("dreg", 59.7)
    site.advance(9)
    site.fleet.crash("bess1.controller")
    assert site.advance(2) == approx(5000, abs=60)


def test_a_swinging_load_does_not_wear_out_the_engines(tmp_path):
    steps = [[at, 50 + 550 * (at // 20 % 2)] for at in range(0, 600, 20)]
    path = without(tmp_path, "vpp-mixed", "min_up_s", "min_down_s")
    assert Site(path, held(steps, 0), step_s=0.5).advance(600).starts <= 4


def test_a_battery_that_owes_nothing_holds_its_soc():
    calm = ["plant.realism=poor", "plant.loads.load1.demand_kw=[[0, 350], [60, 100]]"]
    site = Site(LIMITED_BY_PRICE, [*calm, DEAR, "units.bess1.charge_below_per_kwh=0"], step_s=1)
    before_pct = site.advance(120).plant.units["bess1"].soc_pct
    assert site.advance(1800).plant.units["bess1"].soc_pct == approx(before_pct, abs=0.05)


def test_an_area_answers_a_real_grids_deviation_and_may_have_no_support(tmp_path):
    def moved_kw(support):
        path = Path(without(tmp_path, "v2g-step", "support", "grid"))
        text = path.read_text().replace('kind = "parking"', f'kind = "parking"\n{support}')
        path.write_text(text)
        run = simulation(
            str(path), overrides=["plant.frequency_hz=[[0, 50], [20, 50], [21, 49.6]]"]
        )
        run.run_until(19)
        before_kw = power_kw(run)
        run.run_until(30)
        return power_kw(run) - before_kw

    assert moved_kw("support = { gain = 1 }") == approx(2 * 80, rel=0.1)
    assert moved_kw("") == approx(0, abs=1)


def test_a_plan_keeps_to_a_stores_least_power():
    def least_mw(*settings):
        plan = gridring.plan("battery", set=list(settings)).to_pandas()
        flows_mw = plan["battery.charge_mw"] + plan["battery.discharge_mw"]
        return flows_mw[flows_mw > 1e-6].min()

    assert least_mw() < 0.4
    assert least_mw("stores.battery.min_power_mw=0.45") >= 0.45 - 1e-6


def test_a_script_names_what_is_wrong_with_it():
    with pytest.raises(InputError, match=r'Did you mean "reversed"'):
        load(LIMITED, ['plant.faults=[{kind="reverse",target="grid.meter"}]'])
    with pytest.raises(InputError, match=r'Did you mean "grid\.meter"'):
        load(LIMITED, ['plant.faults=[{kind="reversed",target="grid.metre"}]'])
