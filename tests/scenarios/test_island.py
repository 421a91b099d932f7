"""A site with no grid, judged at the simulated plant."""

import pytest

from gridring.core.errors import InputError
from gridring.core.messages.orders import Dispatch, Stop
from gridring.site.topology.load import load
from tests.support.cases import long
from tests.support.mixed import UNITS, Site, held
from tests.support.virtual import Registers, Stage

CENTRAL = 'dispatch={kind="central",coordinators=["ipc1","ipc2"],rule="price"}'
TYPICAL, PLAIN_METER = "plant.realism=typical", "grid.meter.profile=gridring-grid-meter"
ENGINE_FORMS = [
    *("units.bess1.forms_grid=false", "units.bess1.reserve_kw=0"),
    *("units.dg2.forms_grid=true", "units.dg2.reserve_kw=110"),
]
ON_GRID, ISLANDED = [100, 200, 200, 100, -100], [100, 200, 200, 100, 0]


def island(*settings, to_s=40):
    return Site("vpp-island", [f"plant.outages=[[15, {to_s}]]", *settings])


def course_hz(site, seconds):
    """A dark site has none, which fails any comparison."""
    return [site.advance(0.1).row["frequency_hz"] for _ in range(round(10 * seconds))]


def holds(site, seconds):
    course = course_hz(site, seconds)
    assert max(abs(it - 50) for it in course) < 1
    assert course[-30:] == pytest.approx([50] * 30, abs=0.05)
    return min(course)


def test_the_shipped_outage_is_summed_up():
    site = Site("vpp-island").advance(300)
    summary = site.figures["island"]
    assert (summary["islanded_s"], summary["dark_s"], site.figures["violations"]) == (180, 0, 0)
    assert (summary["frequency_min_hz"], summary["restored_in_s"]) == (49.75, 1)


@pytest.mark.parametrize("plant", [[], [TYPICAL]])
@pytest.mark.parametrize("master", [[], [CENTRAL]])
def test_the_battery_takes_the_step_a_load_is_shed_and_the_site_returns(master, plant):
    site = island(*master, *plant).advance(14.95)
    assert [*site.kw(*UNITS), site.import_kw] == pytest.approx([*ON_GRID, 100], abs=6)
    assert site.advance(0.1).kw("bess1", "flex1") == pytest.approx([200, -100])
    holds(site, 12)
    assert site.kw(*UNITS) == pytest.approx(ISLANDED, abs=6)
    assert "cut off from the grid" in site.alarms("grid.meter")
    assert site.advance(18).kw(*UNITS) == pytest.approx(ON_GRID, abs=6)
    assert (site.alarms("grid.meter"), site.figures["violations"]) == ("", 0)


@pytest.mark.parametrize("master", [[], long([CENTRAL]), long([TYPICAL])])
@pytest.mark.parametrize(
    ("node", "load_kw"), [("ipc1", 590), ("ipc2", 490), ("ipc3", 490), ("ipc5", 600)]
)
def test_the_rest_carry_the_island_without_any_one_node(master, node, load_kw):
    site = island(*master, *held(load_kw, 100), to_s=99).advance(20)
    site.fleet.power_off(node)
    holds(site, 25)
    assert sum(site.kw(*UNITS)) == pytest.approx(load_kw, abs=0.01)


def test_a_load_beyond_all_units_makes_the_site_dark_until_the_grid_is_back():
    site = island().advance(20)
    site.fleet.power_off("ipc2")
    assert site.advance(15).kw(*UNITS) == [0] * 5
    site.fleet.power_on("ipc2")
    assert site.advance(4).row["frequency_hz"] is None
    assert site.advance(15).kw(*UNITS) == pytest.approx(ON_GRID, abs=0.1)
    assert not site.recorder.summary.island.verdict().passed


def test_with_no_forming_unit_every_output_is_safe():
    site = Site("vpp-mixed-ring", ["plant.outages=[[15, 40]]", *held(600, 100)]).advance(20)
    assert [it.setpoint_kw for it in site.plant.units.values()] == [0] * 5


def test_a_surplus_is_curtailed_and_the_reserve_is_kept_that_way_too():
    site = island(*held(50, 500)).advance(14.9)
    assert (site.kw("bess1"), site.import_kw) == ([-100], pytest.approx(-100, abs=0.1))
    assert holds(site.advance(0.15), 10) > 49.9
    assert site.kw("pv1", "bess1") == pytest.approx([250, -100], abs=0.5)


@pytest.mark.parametrize("more", [[], ["units.bess1.forms_grid=true"]], ids=["alone", "beside one"])
def test_an_engine_forms_the_island(more):
    site = island(*ENGINE_FORMS, *more, *held(590, 100), TYPICAL).advance(14.9)
    assert site.kw("dg2") == pytest.approx([90], abs=1)
    holds(site.advance(0.15), 15)
    assert site.kw("dg2", "flex1") == pytest.approx([97, 0], abs=1), "the reserve goes last"
    assert (site.alarms("dg2.controller"), site.figures["violations"]) == ("", 0)


def test_frequency_is_mended_where_the_battery_misses_its_setpoint():
    weak = "units.bess1.plant.gain=0.96", "units.bess1.trim_pct=0", "units.bess1.droop_pct=5"
    site = island(*weak, *held(450, 100), to_s=99).advance(50)
    assert site.row["frequency_hz"] == pytest.approx(50, abs=0.005)


@pytest.mark.parametrize("how", ["stop", "power"])
def test_a_forming_battery_that_is_out_of_the_fleet_is_relieved_by_frequency(how):
    site = island(*held(400, 100), to_s=99).advance(20)
    site.order("bess1", Stop) if how == "stop" else site.fleet.power_off("ipc4")
    holds(site, 15)
    assert site.kw("bess1") == pytest.approx([0], abs=10), "the sun's estimate may be that far off"


def test_units_with_no_master_keep_their_shares_for_a_while():
    site = island(CENTRAL, to_s=99).advance(20)
    for node in ("ipc1", "ipc2"):
        site.fleet.crash(f"{node}.coordinator", for_s=20)
    holds(site, 15)
    assert site.kw(*UNITS) == pytest.approx(ISLANDED, abs=0.5)
    assert "keeps its share" in site.alarms("dg1.controller")


def test_a_service_is_suspended_and_not_scored_as_given():
    sells = 'units.bess1.service={kind="droop",curve="fcr-n",award_kw=50}'
    link = 'units.bess1.ems.address="127.0.0.1:15022"'
    site = island(sells, link, "plant.frequency_hz=[[0, 49.9]]", *held(400, 100)).advance(14.9)
    assert site.row["bess1.power_kw"] - site.row["bess1.share_kw"] == pytest.approx(50, abs=0.1)
    missed_s = site.figures["units"]["bess1"]["score"]["missed_s"]
    holds(site.advance(0.15), 10)
    assert "suspended" in site.alarms("bess1.controller")
    assert site.figures["units"]["bess1"]["score"]["missed_s"] == missed_s + 11
    site.advance(20)
    assert site.row["bess1.power_kw"] - site.row["bess1.share_kw"] == pytest.approx(50, abs=0.1)


def test_the_markets_order_waits_and_an_operators_does_not():
    link = 'units.bess1.ems.address="127.0.0.1:15022"'
    site = island(link, "plant.orders=[[5, 60, -40]]", *held(400, 100)).advance(14)
    assert site.kw("bess1") == [-40]
    assert site.advance(10).kw("bess1") == pytest.approx([100], abs=0.5)
    assert "is paused: the site is islanded" in site.alarms("bess1.controller")
    site.order("bess1", Dispatch, 30, site.utc_s, site.utc_s + 10)
    holds(site, 9)
    assert site.kw("bess1") == pytest.approx([30], abs=0.5)
    assert site.advance(12).kw("bess1") == [-40]


@pytest.mark.parametrize(
    ("values", "is_islanded"),
    [
        ({"frequency_hz": 50, "import_kw": 0}, False),
        ({"frequency_hz": None, "import_kw": 0}, False),
        ({"frequency_hz": 0, "import_kw": 80}, False),
        ({"frequency_hz": 0, "import_kw": 0}, False),
        ({"frequency_hz": None, "import_kw": 0, "voltage_v": 3}, False),
        ({"frequency_hz": 50, "import_kw": 0, "breaker_open": 1}, True),
        ({"frequency_hz": 0, "import_kw": 0, "breaker_open": 0}, False),
        ({"frequency_hz": 50, "import_kw": 0, "breaker_open": None}, None),
    ],
)
def test_what_a_grid_meter_takes_for_an_island(values, is_islanded):
    reading = Stage("grid.meter", Registers(**values), topology="vpp-island").actor.state()
    assert (reading and reading.is_islanded) == is_islanded


@pytest.mark.parametrize(
    ("name", "setting", "said"),
    [
        ("fcr", "units.bess1.forms_grid=true", "needs a fleet that can balance an island"),
        ("vpp-island", "units.bess1.reserve_kw=201", "is above the 200 kW that it can keep"),
        ("vpp-island", "units.dg1.reserve_kw=10", "is kept only by a forming unit"),
        ("vpp-sites", "units.bess1.forms_grid=true", "cannot be in a fleet of fleets"),
    ],
)
def test_what_cannot_be_an_island_is_refused(name, setting, said):
    with pytest.raises(InputError, match=said):
        load(name, [setting])


def test_a_meter_with_no_contact_is_refused():
    with pytest.raises(InputError, match="breaker_open"):
        load("vpp-island", [PLAIN_METER]).check_safety()
