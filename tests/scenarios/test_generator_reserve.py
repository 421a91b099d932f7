"""Taipower's spinning and supplemental reserve, from generators."""

import pytest

from gridring.core.errors import InputError
from gridring.core.messages.orders import Dispatch
from gridring.site.topology.load import load
from tests.support.mixed import Site, held

SOON = "plant.orders=[[400, 700, 1000]]", "units.dg1.service.response_s=200"


def score(site):
    return site.figures["units"]["dg1"]["score"]


def test_an_order_comes_on_top_of_the_baseline_whatever_the_load_does_then():
    site = Site("spinning-generator")
    outputs_kw = [site.advance(it).kw("dg1")[0] for it in (590, 200, 2000, 2300)]
    assert outputs_kw == pytest.approx([800, 1800, 1800, 600], abs=0.01)
    assert [score(site)[it] for it in ("hourly_rate_min", "scored_s", "unready_s")] == [
        100,
        3601,
        78,  # It is on its way down.
    ]


def test_the_award_is_kept_free_of_its_own_load():
    site = Site("spinning-generator", [*SOON, "plant.loads.load1.demand_kw=1700"])
    assert [site.advance(it).kw("dg1")[0] for it in (390, 300)] == [1000, 2000]
    assert score(site)["hourly_rate_min"] == 100


@pytest.mark.parametrize("kind", ["spinning", "supplemental"])
def test_an_engine_at_rest_starts_for_it(kind):
    service = f'units.dg1.service={{kind="{kind}",award_kw=1000,response_s=200}}'
    site = Site("spinning-generator", [SOON[0], service, "plant.loads.load1.demand_kw=0"])
    assert [site.advance(it).kw("dg1")[0] for it in (390, 300, 100)] == [0, 1000, 0]
    assert score(site)["sbspm_min"] == 100


def test_the_baseline_outlives_a_restart_and_ends_with_its_order():
    site = Site("spinning-generator", SOON).advance(650)
    site.fleet.crash("dg1.controller")
    assert site.advance(40).kw("dg1") == pytest.approx([1800], abs=0.01)
    site.advance(30).fleet.crash("dg1.controller")
    assert site.advance(5).fleet.actor("dg1.controller").remember()["baseline_kw"] is None


def test_the_score_is_of_what_the_engine_gave():
    site = Site("spinning-generator", SOON)
    site.plant.units["dg1"].stuck_within_kw = (0, 1500)
    assert score(site.advance(690))["hourly_rate_min"] == 70
    assert "not delivered" in site.alarms("dg1.controller")


def test_an_operators_order_is_its_whole_output_and_leaves_it_unready():
    site = Site("spinning-generator").advance(100)
    site.order("dg1", Dispatch, 1500, site.utc_s, site.utc_s + 999)
    assert (site.advance(200).kw("dg1"), score(site)["unready_s"] > 150) == ([1500], True)


@pytest.mark.parametrize(
    ("name", "award_kw", "settings"),
    [
        ("vpp-ring", 7, ["plant.loads.load1.demand_kw=22", "plant.loads.load3.demand_kw=22"]),
        (
            "vpp-central-optimal",
            7,
            ["plant.loads.load1.demand_kw=22", "plant.loads.load3.demand_kw=22"],
        ),
        ("vpp-mixed-ring", 80, [*held(200, 100), "grid.export_limit_kw=200"]),
    ],
)
def test_a_fleet_leaves_the_reserve_to_the_grid(name, award_kw, settings):
    service = f'units.dg1.service={{kind="spinning",award_kw={award_kw}}}'
    link, order = (
        'units.dg1.ems.address="127.0.0.1:15022"',
        f"plant.orders=[[330, 999, {award_kw}]]",
    )
    site = Site(name, [service, link, order, *settings], step_s=1).advance(329)
    before = site.kw("dg1")[0], site.import_kw
    site.advance(40)
    after = site.kw("dg1")[0] - award_kw, site.import_kw + award_kw
    assert after == pytest.approx(before, abs=0.2)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("units.dg1.service.award_kw=2001", "is above the unit's 2000 kW"),
        ("units.dg1.service.award_kw=400", "is below the unit's minimum, 500 kW"),
        ("units.dg1.min_down_s=600", "takes 680 s"),
        ("units.dg1.service.kind=fcr", '"fcr" is not a service'),
    ],
)
def test_a_reserve_that_cannot_be_given_is_refused(setting, said):
    with pytest.raises(InputError, match=said):
        load("spinning-generator", [setting])
