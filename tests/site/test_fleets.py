import pytest

from gridring.core.errors import InputError
from gridring.site.topology.load import load

FEEDER = "plant.feeder"


def test_a_count_makes_numbered_copies_which_a_table_of_their_own_amends():
    config = load("vpp-ring", ["units.dg.pcs.unit_id='{10+n}'", "units.dg2.power_kw=30"])
    units = config.topology.units
    assert [(n, u.node, u.power_kw, u.pcs.address, u.pcs.unit_id) for n, u in units.items()] == [
        ("dg1", "ipc1", 29, "127.0.0.1:13001", 11),
        ("dg2", "ipc2", 30, "127.0.0.1:13002", 12),
        ("dg3", "ipc3", 29, "127.0.0.1:13003", 13),
    ]


def test_central_and_ring_have_the_same_actors_underneath():
    central, ring = (
        {(place.name, place.node) for place in load(name).layout.actors}
        for name in ("vpp-central", "vpp-ring")
    )
    assert central - ring == {(f"ipc{n}.coordinator", f"ipc{n}") for n in (1, 2)}
    assert ring - central == {(f"dg{n}.ring", f"ipc{n}") for n in (1, 2, 3)}


@pytest.mark.parametrize(
    ("name", "override", "problem"),
    [
        ("central", "units.dg.count=0", "units.dg.count: 0 is not allowed"),
        (
            "central",
            "units.dg.power=3",
            'units.dg.power: is not a known key. Did you mean "power_kw"',
        ),
        ("central", "units.dg2.power_kw=-3", "units.dg2.power_kw: -3 is not allowed"),
        ("central", "units.dg.kind=diesel", 'units.dg.kind: "diesel" is not a known kind'),
        ("central", "units.dg.efficiency=[[50, 30], [20, 20]]", "outputs must rise"),
        ("central", "units.dg.efficiency=[[20, 0.3], [100, 0.4]]", "is almost zero"),
        ("central", "units.dg.apparent_kva=20", "is below the unit's 29 kW"),
        ("central", "units.dg.safe_power_kw=-1", "is beyond 0 to 29 kW"),
        ("central", "units.dg.meter.profile=gridring-meter", "has no demand_kw point"),
        ("central", "units.dg2.plant.load=load1", "is also the load of dg1"),
        ("central", "dispatch.coordinators=['ipc1', 'ipc1']", 'names "ipc1" twice'),
        ("central", "dispatch.coordinators=['ipc9']", '"ipc9" is not a node'),
        ("central", "dispatch.priority.dg1=['dg7']", '"dg7" is not a generator'),
        ("ring", "dispatch.order=['dg4']", '"dg4" is not a dispatched unit'),
        ("ring", "dispatch.rule=optimum", 'Did you mean "optimal"?'),
        ("ring", "plant.loads.load1.demand_kw=[[5, 1]]", "must start at 0 s"),
        ("voltage", "units.dg.volt_var.curve=[[90, 0], [110, 0]]", "Give one of the two"),
        ("voltage", "units.dg1.plant.bus=bus9", '"bus9" is not a bus'),
        ("voltage", f"{FEEDER}.lines.bus2.from=bus2", "does not lead back"),
    ],
)
def test_a_mistake_is_named_once_with_its_key_and_cure(name, override, problem):
    with pytest.raises(InputError) as caught:
        load(f"vpp-{name}", [override])
    (line,) = caught.value.problems
    assert problem in line
