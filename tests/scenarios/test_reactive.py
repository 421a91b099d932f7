"""Reactive power at the grid meter. The judge is EPRI's opender."""

import math

import pytest
from opender import DER, DER_BESS
from pytest import approx

import gridring
from gridring.core.errors import InputError
from gridring.core.messages.orders import Stop
from gridring.links.points import CommandResult
from gridring.site.topology.load import load
from tests.support.connection import RING, Connected
from tests.support.ideal import load_ideal
from tests.support.linked import LinkedBench, link

TAKEN = CommandResult.TAKEN
RATING = 1000


def one_battery(mode, *more):
    site = """format = 1
site = { nominal_hz = 60 }
[units.bess1]
node = "ipc1"
power_kw = 1000
energy_kwh = 4000
meter = { profile = "sunspec", address = "127.0.0.1:15020" }
pcs = { profile = "sunspec", address = "127.0.0.1:15021" }
[grid]
node = "ipc1"
meter = { profile = "sunspec", address = "127.0.0.1:15040" }
[plant]
loads.load1.demand_kw = 0
[grid.reactive]
code = "ieee-1547-b"
reference_v = 277
"""
    return "\n".join((site, f'mode = "{mode}"', *more))


def judge(switch, **more):
    der = DER_BESS()
    DER.t_s = 0.01
    file = der.der_file
    for name in ("CONST_PF_RT", "CONST_Q_RT", "NP_QP_RT", "QP_RT", "QV_OLRT"):
        if hasattr(file, name):
            setattr(file, name, 5)
    for name, value in {f"{switch}_MODE_ENABLE": True, **more}.items():
        assert hasattr(file, name)
        setattr(file, name, value)
    return der


def judged(der, seconds, v_pu, p_pu):
    for _ in range(round(seconds / 0.01)):
        der.update_der_input(v_pu=v_pu, f=60, p_dem_pu=p_pu)
        der.run()
    return der.p_out_pu, der.q_out_pu


INJECTING = {"CONST_PF": 0.9, "CONST_PF_EXCITATION": "INJ"}


@pytest.mark.parametrize(
    ("mode", "keys", "switch", "settings", "v_pu", "p_pu"),
    [
        ("q-u", (), "QV", {}, 1.05, 0),
        ("q-u", (), "QV", {}, 0.95, 0.5),
        ("q-u", (), "QV", {}, 1.08, 1),
        ("q-p", (), "QP", {}, 1, 0.8),
        ("q-p", (), "QP", {}, 1, -0.8),
        ("power-factor", ("power_factor = 0.9",), "CONST_PF", INJECTING, 1, 0.5),
        ("power-factor", ("power_factor = 0.9",), "CONST_PF", INJECTING, 1, -0.5),
        # It has no cos phi(P), so it is given the factor that the curve has at this power.
        (
            "power-factor-p",
            (),
            "CONST_PF",
            {"CONST_PF": 0.95, "CONST_PF_EXCITATION": "ABS"},
            1,
            0.75,
        ),
        ("setpoint", (), "CONST_Q", {"CONST_Q": 0.0}, 1, 0),
    ],
)
def test_each_mode_follows_opender_through_a_step(
    tmp_path, mode, keys, switch, settings, v_pu, p_pu
):
    (path := tmp_path / "site.toml").write_text(one_battery(mode, *keys))
    shape = f"plant.voltage_pu=[[0,1],[9.99,1],[10,{v_pu}]]"
    site, der = LinkedBench(str(path), 60, shape, link("links.dso")), judge(switch, **settings)
    site.run.run_until(10)
    judged(der, 1, 1, 0)
    if mode == "setpoint":
        site.remote_command("setpoint_kvar", -300)
        der.der_file.CONST_Q = -0.3
    else:
        site.dispatch(RATING * p_pu, 0, 100)
    for second in range(1, 16):
        site.run.run_until(10 + second)
        due_p, due_q = judged(der, 1, v_pu, p_pu)
        given_q = site.plant.reactive_kvar(10 + second) / RATING
        assert given_q == approx(due_q, abs=0.01), second
    assert site.advance(0) / RATING == approx(due_p, abs=0.01)


def test_vde_4110_makes_95_per_cent_of_a_step_in_ten_seconds():
    site = Connected("plant.voltage_pu=[[0,1],[19.99,1],[20,1.05]]", "plant.short_circuit_kva=1e9")
    site.run.run_until(20)
    assert site.after(10)["grid.reactive_kvar"] == approx(-0.95 * 0.33 * 2200, abs=5)


@pytest.mark.parametrize("fleet", [(), (RING,)], ids=["central", "ring"])
def test_the_loop_makes_up_for_the_load_and_shares_by_spare_kva(fleet):
    site = Connected('grid.reactive.mode="setpoint"', "grid.reactive.setpoint_kvar=500", *fleet)
    row = site.after(25)
    given = {name: row[f"{name}.reactive_kvar"] for name in ("bess1", "bess2", "pv1", "pv2")}
    assert row["grid.reactive_kvar"] == approx(500, abs=2) == site.points()["reactive_kvar"]
    assert sum(given.values()) == approx(500 + 200 * math.tan(math.acos(0.9)), abs=2)
    assert given["pv1"] / given["pv2"] == approx(math.sqrt(600**2 - 510**2) / 360, abs=0.02)
    site.operator(Stop)
    row = site.after(3)
    assert (row["bess1.reactive_kvar"], row["grid.reactive_kvar"]) == (0, approx(500, abs=5))


@pytest.mark.parametrize(("priority", "due"), [("reactive", (800, 600)), ("active", (1000, 0))])
def test_the_priority_says_which_power_gives_way(tmp_path, priority, due):
    keys = "setpoint_kvar = 600", f'priority = "{priority}"'
    (path := tmp_path / "site.toml").write_text(one_battery("setpoint", *keys))
    site = LinkedBench(str(path), 60)
    site.dispatch(1000, 0, 100)
    assert (site.advance(20), site.plant.reactive_kvar(23.03)) == approx(due, abs=3)
    assert site.severity_of("leaves it only" if priority == "reactive" else "cannot give the re")


def test_solar_gives_what_fits_beside_its_output_and_not_beside_its_cap():
    site = Connected('grid.reactive.priority="active"', "plant.voltage_pu=[[0,0.96]]")
    row = site.after(15)
    assert (row["pv1.power_kw"], row["pv1.reactive_kvar"] > 150) == (approx(510, abs=1), True)


def test_reactive_power_gives_way_to_the_import_limit():
    site = Connected("plant.loads.load1.demand_kw=3300", "plant.voltage_pu=[[0,0.95]]")
    site.advance(15)
    assert max(site.column("grid.import_kw", 10)) < 1505
    assert site.severity_of("cannot give the reactive power")


def test_a_links_terms_are_filtered_and_outlive_restarts_but_not_the_link():
    site = Connected("plant.voltage_pu=[[0,0.98]]", "plant.short_circuit_kva=1e9")
    assert site.after(20)["grid.reactive_kvar"] == approx(363, abs=3)
    assert site.remote_command("setpoint_kvar", -200) is TAKEN
    assert site.after(1)["grid.reactive_kvar"] > 150
    for actor in ("grid.meter", "ipc1.site-link-dso"):
        site.fleet.crash(actor)
        site.advance(10)
    names = "reactive_kvar", "reactive_mode_mirror", "setpoint_mirror_kvar", "grid_power_factor"
    points = site.points()
    factor = -math.cos(math.atan2(200, -points["import_kw"]))
    assert [points[it] for it in names] == [approx(-200, abs=3), 5, -200, approx(factor, abs=0.01)]
    site.link().note_peer("the test", False)
    assert site.after(25)["grid.reactive_kvar"] == approx(363, abs=3)
    assert site.points()["reactive_mode_mirror"] == 1


def test_one_link_steers_at_a_time_and_within_range():
    site = Connected(link("links.other", 2405))
    for command in (("power_factor", 0.5), ("reactive_mode", 1.5), ("setpoint_kvar", 5000)):
        assert site.remote_command(*command) is CommandResult.OUT_OF_RANGE
    assert site.remote_command("power_factor", -0.95) is TAKEN
    site.advance(0.2)
    assert site.remote_command("reactive_mode", 2, over="other").words == "another link commands"
    assert site.remote_command("reactive_mode", 0) is TAKEN
    site.advance(0.2)
    assert site.remote_command("reactive_mode", 2, over="other") is TAKEN


def faults(*each):
    tables = (f'{{kind="{kind}",target="{target}",size={size}}}' for kind, target, size in each)
    return f"plant.faults=[{','.join(tables)}]"


UNITS, METERS = ("bess1.pcs", "bess2.pcs", "pv1.pcs", "pv2.pcs"), ("grid.meter",)


@pytest.mark.parametrize(
    ("kind", "targets", "size"),
    [
        ("late", UNITS, 5),
        ("lag", UNITS, 10),
        ("ramp", UNITS, 2),
        ("behind", METERS, 5),
        ("refresh", METERS, 15),
        ("average", METERS, 15),
    ],
)
def test_the_loop_settles_with_slow_units_and_meters(kind, targets, size):
    site = Connected(
        faults(*((kind, it, size) for it in targets)),
        "plant.voltage_pu=[[0,1],[20,1],[21,1.03]]",
        "plant.loads.load1.demand_kw=200",
        "plant.realism=typical",
    )
    site.advance(150)
    rows = [site.after(1) for _ in range(20)]
    due = [-0.33 * 2200 * (it["grid.voltage_pu"] - 1) / 0.04 for it in rows]
    assert [it["grid.reactive_kvar"] for it in rows] == approx(due, abs=0.02 * 2200)


def test_a_meter_with_the_wrong_sign_of_reactive_power_is_doubted():
    site = Connected()
    meters = [site.plant.devices[it] for it in ("grid.meter", "grid-standby.meter")]
    for meter in meters:
        meter.truth = lambda at_s, truth=meter.truth: (
            (it := truth(at_s)) | {"reactive_kvar": -it["reactive_kvar"]}
        )
    assert site.after(25)["bess1.reactive_kvar"] == 0
    assert site.severity_of("reactive power goes the wrong way") == "critical"


def test_a_voltage_far_from_the_reference_is_no_data():
    site = Connected("plant.voltage_pu=[[0,1.7]]")
    assert site.after(5)["bess1.reactive_kvar"] == 0
    assert site.severity_of("set grid.reactive.reference_v") == "critical"


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (['grid.meter.profile="gridring-grid-meter"'], "has no reactive_kvar point"),
        (["units.bess.max_kvar=0", "units.pv.max_kvar=0"], "no unit that can give"),
        (["units.pv.max_kvar=0"], "up to 726 kvar, and the units can give 600"),
        (["grid.reactive.curve=[[0.96,33],[1.04,-33]]"], "per unit"),
        (["grid.reactive.curve=[[96,-33],[104,33]]"], "must fall as voltage rises"),
        (["grid.reactive.curve=[[96,0.33],[104,-0.33]]"], "per unit"),
        (["grid.reactive.curve=[[96,33]]"], "a list of 2 to 100"),
        (["grid.reactive.base_kw=2.2"], "not MW"),
        (["units.bess.apparent_kva=550000"], "not VA"),
        (["grid.reactive.power_factor=0"], "too low"),
        (['units.pv.pcs.profile="gridring-renewable"', "units.pv.max_kvar=9"], "setpoint_kvar"),
        (["units.bess.apparent_kva=400"], "below the unit's 500 kW"),
        (["site.nominal_hz=60"], "reference_v: is missing"),
        (['contacts.ripple.serves=["pw"]'], '"pw" is not a unit'),
        (['contacts.ripple.stop="not input2"'], "same input"),
        (['contacts.ripple.stop="input9"'], "input9"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(overrides, words):
    with pytest.raises(InputError, match=words):
        load("grid-code", overrides).check_safety()


def test_a_site_that_asks_for_no_reactive_power_gives_none():
    units = load_ideal("factory-whole", [link("links.dso")]).topology.units
    assert not any(it.most_kvar for it in units.values())


def test_a_factory_holds_its_reactive_power_beside_all_else():
    settings = {
        "grid.reactive": {"mode": "setpoint", "setpoint_kvar": 100},
        "plant.loads.load1.power_factor": 0.9,
    }
    run = gridring.simulate("factory-whole", duration_s=600, set=settings)
    given = run.to_pandas()["grid.reactive_kvar"][20:]
    assert (((given - 100).abs() <= 0.02 * 2300).mean() >= 0.99, run.summary["violations"]) == (
        True,
        0,
    )
