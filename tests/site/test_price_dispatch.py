import pytest

from gridring.core.errors import InputError
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.topology.load import load

HALF_A_DAY = '[{from="00:00", to="12:00", per_kwh=0.3}]'


@pytest.mark.parametrize(
    ("name", "override", "problem"),
    [
        ("vpp-ring", "dispatch.rule=price", "grid.buy_per_kwh: is missing"),
        ("vpp-ring", "dispatch.rule=price", "units.dg.fuel_per_kwh: is missing"),
        ("portfolio", "dispatch.rule=price", "grid: is missing, and the rule price"),
        ("vpp-mixed", "dispatch.rule=optimal", 'or write rule = "price"'),
        ("vpp-mixed", f"grid.buy_per_kwh={HALF_A_DAY}", "leaves part of the day with no price"),
        ("vpp-mixed", "grid.import_limit_kw=-1", "-1 is not allowed"),
        ("vpp-mixed", "grid.margin_kw=200", "leaves no room"),
        ("vpp-mixed", "grid.standby_node=ipc1", "so both would fail together"),
        ("vpp-mixed", "grid.standby_node=ipc9", '"ipc9" is not a node'),
        ("vpp-mixed", "grid.meter.one_connection=true", "a meter of its own"),
        ("vpp-mixed", "units.bess1.charge_below_per_kwh=0.5", "is above discharge_above_per_kwh"),
        ("vpp-mixed", "units.flex1.safe_power_kw=5", "is beyond -100 to 0 kW"),
        ("vpp-mixed", "units.pv1.plant.available_kw=[[5, 1]]", "must start at 0 s"),
        ("vpp-mixed", "units.pv1.site=north", '"north" is not in sites'),
        ("vpp-mixed", "plant.loads.flex1.demand_kw=5", "has the name of a unit"),
        ("vpp-mixed-ring", "dispatch.order=['pv9']", '"pv9" is not in this fleet'),
        ("vpp-sites", "sites.s.count=4", 'has no unit. Write site = "s4"'),
        ("vpp-sites", "dispatch.enabled=false", "need a fleet above them"),
        ("vpp-sites", "sites.s.dispatch.rule=band", 'with rule = "price"'),
        ("vpp-sites", "plant.loads.load1.site=s9", '"s9" is not in sites'),
        ("peak-shaving", "units.bess1.ready_soc_pct=99", "is beyond 5 to 95 %"),
    ],
)
def test_a_topology_that_cannot_work_is_refused_with_the_reason(name, override, problem):
    with pytest.raises(InputError) as caught:
        load(name, [override])
    assert any(problem in line for line in caught.value.problems), caught.value.problems


def test_a_target_beyond_a_limit_is_refused():
    with pytest.raises(InputError, match="aims beyond the connection's 5 kW"):
        load("vpp-ring", ["grid.export_limit_kw=5", "dispatch.import_kw=-6"])


def test_one_node_that_alone_reads_the_meter_is_warned_of():
    assert "Add grid.standby_node" in load("vpp-ring", ["grid.import_limit_kw=50"]).warnings[0]
    assert not any(load(it).warnings for it in ("vpp-mixed", "campus", "peak-shaving", "vpp-sites"))


def test_copies_can_be_numbered_in_groups():
    units = load("vpp-basic", ["units.dg.node='ipc{n/2}'"]).topology.units
    assert [unit.node for unit in units.values()] == ["ipc1", "ipc1", "ipc2"]


@pytest.mark.parametrize(
    ("topology", "header", "problem"),
    [
        ("vpp-ring", "pv1_kw,x", "has no PV or wind"),
        ("vpp-mixed", "roof_kw,yard_kw", "has no column pv1_kw"),
    ],
)
def test_weather_that_fits_no_unit_is_refused(tmp_path, topology, header, problem):
    (path := tmp_path / "sun.csv").write_text(f"time_s,{header}\n0,5,5\n60,6,6\n")
    with pytest.raises(InputError, match=problem):
        prepare(load(topology, [], [f"available={path}"]), 0)


def test_a_flexible_load_takes_its_column_of_the_loads(tmp_path):
    (path := tmp_path / "loads.csv").write_text("time_s,flex1_kw,load1_kw\n0,40,7\n60,45,8\n")
    scenario = prepare(load("vpp-mixed", [], [f"loads={path}"]), 0)
    assert (scenario.potentials["flex1"].demand_kw(1), scenario.loads["load1"].demand_kw(1)) == (
        40,
        7,
    )


def test_an_award_that_the_connection_cannot_carry_is_warned_of():
    (warning,) = load("peak-shaving", ["grid.export_limit_kw=50"]).warnings
    assert "with a least load of 40 kW, is below the 100 kW that are awarded" in warning
    assert not load("peak-shaving", ["grid.export_limit_kw=60"]).warnings
