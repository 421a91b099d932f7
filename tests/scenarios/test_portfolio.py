import pytest

from gridring.core.messages.orders import Dispatch
from tests.support.cases import long
from tests.support.data import frequency_file
from tests.support.ideal import IDEAL
from tests.support.models import models
from tests.support.virtual import simulation
from tests.support.vpp import Vpp

RING = 'dispatch={kind="ring", service={kind="dreg", award_kw=5000}}'
SWINGS = [59.7, 60.3, 59.8, 60.2, 59.75, 60.1] * 40


@pytest.fixture(params=["central", "ring"])
def portfolio(request, tmp_path):
    def portfolio(*overrides, values=SWINGS, step_s=0.1):
        settings = [RING] * (request.param == "ring") + list(overrides)
        return simulation(
            "portfolio", frequency_file(tmp_path / "f.csv", values), settings, step_s=step_s
        )

    return portfolio


def score(run):
    return run.recorder.figures()["portfolio"]["score"]


def setpoints_kw(run, at_s):
    run.run_until(at_s)
    return pytest.approx(
        [battery.setpoint_kw for battery in models(run.plant, "battery").values()], abs=15
    )


@pytest.mark.parametrize("fault", ["power", "cable", "one way"])
@pytest.mark.parametrize("node", ["ipc1", "ipc2", "ipc3"])
def test_losing_any_node_and_getting_it_back_costs_no_rolling_second(portfolio, node, fault):
    run = portfolio()
    run.run_until(10.95)
    names = [name for name in run.fleet.actor_names if name.startswith((node, f"bess{node[-1]}"))]
    if fault == "power":
        run.fleet.power_off(node)
    else:
        others = [name for name in run.fleet.actor_names if name not in names]
        run.fleet.network.partition(names, others, one_way=fault == "one way")
    run.run_until(20.5)
    run.fleet.power_on(node)
    run.fleet.network.heal()
    run.run_until(30)
    assert score(run)["hourly_rate_min"] == 100
    assert score(run)["below_100_s"] or fault != "power"


def test_without_a_spare_the_loss_shows(portfolio):
    run = portfolio("dispatch.service.award_kw=7500")
    run.run_until(10)
    run.fleet.power_off("ipc3")
    run.run_until(30)
    assert score(run)["hourly_rate_min"] < 100


def test_a_full_unit_still_discharges_and_its_charging_goes_to_the_others(portfolio):
    run = portfolio("units.bess1.plant.soc_pct=95", values=[60.3] * 5 + [59.7] * 5)
    assert setpoints_kw(run, 4) == [0, -2500, -2500]
    assert setpoints_kw(run, 7) == [2500, 1250, 1250]


def test_the_fuller_a_unit_the_more_it_gives_so_none_runs_empty(portfolio):
    small = [
        "units.bess.energy_kwh=200",
        "units.bess1.plant.soc_pct=15",
        "units.bess2.plant.soc_pct=90",
    ]
    run = portfolio(*small, values=[59.86] * 200, step_s=1)
    run.run_until(200)
    low_pct, high_pct, middle_pct = (
        battery.soc_pct for battery in models(run.plant, "battery").values()
    )
    assert score(run)["hourly_rate_min"] == 100
    # Equal parts would take 25 points from each, and the first has only 10 above its floor.
    assert 15 - low_pct < 7 < 50 - middle_pct < 90 - high_pct


def test_a_unit_answers_frequency_before_the_network_could(portfolio):
    run = portfolio(values=[59.7] * 10 + [60.3] * 5)
    run.run_until(9.95)
    run.fleet.network.partition(
        ["ipc1.coordinator", *(f"bess{n}.ring" for n in (1, 2, 3))], run.fleet.actor_names
    )
    assert setpoints_kw(run, 10.01) == [-5000 / 3] * 3


@pytest.mark.parametrize(("minority", "each_kw"), [("yield", 0), ("keep", 5000 / 3)])
def test_with_no_master_at_all(portfolio, minority, each_kw):
    run = portfolio(f"dispatch.minority={minority}", values=[59.7] * 20)
    run.run_until(5)
    masters = [name for name in run.fleet.actor_names if name.endswith(("ring", "coordinator"))]
    run.fleet.network.partition(masters, masters + run.fleet.actor_names)
    assert setpoints_kw(run, 8) == [each_kw] * 3


def test_an_order_for_one_member_moves_its_part_to_the_others(portfolio):
    run = portfolio(values=[59.7] * 20)
    run.run_until(5)
    host = run.fleet.actor("bess1.controller").host
    run.fleet.post(
        "operator", "bess1.controller", Dispatch("d", host.now_s, -300, host.utc_s, host.utc_s + 60)
    )
    assert setpoints_kw(run, 6) == [-300, 2500, 2500]


@pytest.mark.parametrize(
    ("service", "nominal_hz", "key", "full"),
    [
        long('{kind="fcr", award_kw=3000}', 50, "availability_pct", 100),
        long('{kind="pjm", award_kw=4000}', 60, "performance", 1),
        ('{kind="edreg", award_kw=5000}', 60, "sbspm_min", 100),
    ],
)
def test_any_service_can_be_shared(service, nominal_hz, key, full):
    settings = [
        IDEAL,
        f"dispatch.service={service}",
        f"site.nominal_hz={nominal_hz}",
        "plant.orders=[[200, 300, 800]]",
    ]
    settings += ["units.bess.ems.address=127.0.0.1:{12000+n}", "units.bess1.plant.soc_pct=35"]
    run = Vpp("portfolio", settings).advance(4000)
    assert score(run)[key] == pytest.approx(full, abs=1e-3)
