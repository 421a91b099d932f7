"""The plant serves any profile, with its states, to the real drivers."""

import pytest

from gridring.core.errors import InputError
from gridring.core.messages.base import OPERATOR
from gridring.core.messages.orders import Reset
from gridring.site.topology.load import load
from tests.support import makers
from tests.support.makers import GENSETS, INVERTERS
from tests.support.models import models
from tests.support.virtual import simulation

SWING = "plant.frequency_hz=[[0, 59.7], [6, 59.7], [6.1, 60.3]]"
SOC = 'read.soc_pct = { register = 0, type = "uint16" }\n'
SETPOINT = SOC + 'write.setpoint_kw = { register = 10, type = "int16", scale = 0.01 }\n'
FORMS = {
    "separate registers": SOC
    + """
read.charge_kw = { register = 1, type = "uint16", scale = 0.01 }
read.discharge_kw = { register = 2, type = "uint16", scale = 0.01 }
write.charge_kw = { register = 10, type = "uint16", scale = 0.01 }
write.discharge_kw = { register = 20, type = "uint16", scale = 0.01 }""",
    "coils": SETPOINT
    + """
read.running = { register = 3, table = "discrete", type = "uint16" }
read.fault = { register = 4, table = "coil", type = "uint16" }
constants.remote = { register = 1, table = "coil", value = 1 }
constants.enable = { register = 2, table = "coil", value = 1, when = "always" }
start = [{ write = [{ register = 7, table = "coil", value = [1, 0] }], until = "running" }]""",
    "a factor on a written point": SOC
    + 'write.setpoint_kw = { register = 10, type = "int16", factor_register = 12 }',
    "a forced flag": SETPOINT + 'read.local = { register = 5, type = "uint16", values = [0, 1] }\n'
    "force.local = 0",
    "a start with no state": SETPOINT
    + "start = [{ write = [{ register = 30, value = 0xFFFF }], wait_s = 1 }]",
    "model 124": "sunspec = true\ncontrol_model = 124\nmodel = 103",
}


def swung(settings):
    run = simulation("dreg", overrides=[*settings, SWING], step_s=0.1)
    battery, given_kw = run.plant.simulators["bess1"].model, []
    for at_s in (0.2, 5, 11):
        run.run_until(at_s)
        given_kw.append(battery.power_kw)
    assert [run.fleet.actor(name).alarms for name in ("bess1.pcs", "bess1.controller")] == [{}, {}]
    return run, given_kw


@pytest.mark.parametrize("profile", INVERTERS)
def test_an_inverter_begins_off_and_comes_back_from_a_fault_only_by_a_reset(profile):
    run, given_kw = swung(makers.settings(profile))
    assert given_kw == pytest.approx([0, 9, -9], abs=0.1)
    battery, pcs = run.plant.simulators["bess1"].model, run.fleet.actor("bess1.pcs")
    assert pcs.state().power_kw == pytest.approx(-9, abs=0.1)
    battery.fault = 1
    run.run_until(20)
    assert (battery.power_kw, pcs.state().phase) == (0, "faulted")
    run.fleet.post(OPERATOR, "bess1.pcs", Reset("r", pcs.host.now_s, True))
    if profile not in makers.WITH_A_RESET:
        run.run_until(22)
        assert battery.fault
        battery.fault = 0
    run.run_until(25)
    assert battery.power_kw == pytest.approx(-9, abs=0.1)


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_the_rest_of_the_language(text, tmp_path):
    (own := tmp_path / "own.toml").write_text(f"format = 1\n{text}")
    run, given_kw = swung([*makers.SMALL, f"units.bess1.pcs.profile={own}"])
    assert given_kw[1:] == pytest.approx([9, -9], abs=0.1)
    assert run.fleet.actor("bess1.pcs").state().power_kw in (None, pytest.approx(-9, abs=0.1))


def test_a_sunspec_pcs_is_reset_through_model_715():
    run, _ = swung([])
    run.plant.simulators["bess1"].model.fault = 6
    run.run_until(12)
    run.fleet.post(OPERATOR, "bess1.pcs", Reset("r", run.fleet.actor("bess1.pcs").host.now_s))
    run.run_until(14)
    assert run.plant.simulators["bess1"].model.power_kw < -4900


def test_a_sunspec_bms_gives_the_soc_and_the_limits():
    bms = 'units.bess1.bms={profile="sunspec", address="127.0.0.1:15023"}'
    assert swung([*makers.settings("refu-88k"), bms])[1][1:] == pytest.approx([9, -9], abs=0.1)


@pytest.mark.parametrize("topology", ["vpp-central-optimal", "vpp-ring-optimal"])
@pytest.mark.parametrize("profile", GENSETS)
def test_a_genset_gives_all_or_nothing_in_a_fleet(profile, topology):
    loads = (
        "plant.loads={load1.demand_kw=[[0, 40], [30, 5]], load2.demand_kw=20, load3.demand_kw=15}"
    )
    run = simulation(topology, overrides=[f"units.dg2.pcs.profile={profile}", loads], step_s=0.1)
    given_kw = []
    for at_s in (29, 60):
        run.run_until(at_s)
        given_kw.append([it.power_kw for it in models(run.plant, "generator").values()])
    assert [sum(it) for it in given_kw] == pytest.approx([75, 40], abs=0.1)
    assert [it[1] for it in given_kw] == [29, 0]


STATE = 'read.fault = {{ register = 1, type = "uint16", {} }}'.format
BAD = [
    (STATE("bits = { 16 = 'x' }"), "read.fault.bits.16", "from 0 to 15"),
    (STATE("mask = 3, values = [4]"), "read.fault.values", "rules out"),
    (STATE("values = { seven = 'x' }"), "read.fault.values.seven", "such as 7 or 0x0100"),
    (STATE("mask = 0"), "read.fault.mask", "such as 0x0004"),
    (STATE("mask = 1, scale = 2"), "read.fault", "no scale"),
    (STATE("model = 64201"), "read.fault.model", "Add sunspec = true"),
    (
        'read.power_kw = { register = 1, type = "int16", mask = 1 }',
        "read.power_kw",
        "takes no mask",
    ),
    ('read.power_kw = { register = [], type = "int16" }', "read.power_kw.register", "a list of 1"),
    ('read.power_kw = { register = [1, 1], type = "int16" }', "read.power_kw", "overlaps"),
    ('read.max_charge_a = { register = 1, type = "int16" }', "read.max_charge_a", "dc_voltage_v"),
    ('write.size_kw = { register = 11, type = "int16" }', "write.size_kw", "write.direction"),
    ('write.setpoint_pct = { register = 11, type = "int16" }', "write.setpoint_pct", "second form"),
    (
        'write_function = 6\nwrite.heartbeat = { register = 1, type = "uint32" }',
        "write.heartbeat.type",
        "cut in two",
    ),
    ("constants.on = { register = 10, value = 1 }", "constants.on", "overlaps setpoint_kw"),
    ("constants.on = { register = 11, value = -1 }", "constants.on.value", "does not fit uint16"),
    ('constants.on = { register = 1, value = 2, table = "coil" }', "constants.on.value", "0 or 1"),
    (STATE("mask = 1") + '\nreset = [{ until = "not falt" }]', "reset[0].until", 'mean "fault"'),
    ("start = [{}]", "start[0]", "does nothing"),
    (
        "stop = [{ write = [{ register = 70000, value = 1 }] }]",
        "stop[0].write[0]",
        "first_register",
    ),
    ("auto_reset_s = 5", "auto_reset_s", "Add [[reset]]"),
    ("control_model = 124", "control_model", "needs sunspec"),
]


@pytest.mark.parametrize(("text", "key", "cure"), BAD, ids=[it[1] for it in BAD])
def test_a_bad_profile_is_refused_with_its_file_key_and_cure(text, key, cure, tmp_path):
    (own := tmp_path / "own.toml").write_text(f"format = 1\n{SETPOINT}{text}")
    with pytest.raises(InputError) as refusal:
        load("dreg", [*makers.SMALL, f"units.bess1.pcs.profile={own}"])
    assert any(
        it.startswith(f"{own}: {key}: ") and cure in it for it in str(refusal.value).splitlines()
    )


@pytest.mark.parametrize(
    ("topology", "settings", "words"),
    [
        ("dreg", [*makers.SMALL, "units.bess1.pcs.profile=sinexcel-pws"], "give the unit a bms"),
        ("dreg", [*makers.SMALL, "units.bess1.pcs.profile=kaco-gridsave"], "give the unit a bms"),
        ("dreg", ["units.bess1.pcs.profile=sungrow-sh"], "cannot hold 5000"),
        ("dreg", [*makers.SMALL, "units.bess1.pcs.profile=deep-sea"], "no setpoint_kw"),
        ("dreg", ["units.bess1.pcs.watchdog_s=0.1", "timing.poll_s=1"], "under two polls"),
        ("vpp-basic", ["units.dg.pcs.profile=deep-sea", "units.dg.min_power_kw=5"], "only starts"),
    ],
)
def test_a_profile_that_does_not_suit_its_unit(topology, settings, words):
    with pytest.raises(InputError, match=words):
        load(topology, settings)


def test_a_profiles_unit_id_and_watchdog_give_way_to_the_topologys():
    victron = makers.settings("victron-multiplus")
    config = load("dreg", victron)
    assert (config.devices["bess1.pcs"].unit_id, "for 60 s" in config.warnings[0]) == (227, True)
    config = load("dreg", [*victron, "units.bess1.pcs.unit_id=1", "units.bess1.pcs.watchdog_s=5"])
    assert (config.devices["bess1.pcs"].unit_id, config.warnings) == (1, ())


@pytest.mark.parametrize("profile", ["deep-sea", "comap-intelilite"])
def test_a_genset_carries_out_its_last_stop_though_nobody_polls_it(profile):
    run = simulation("vpp-central", overrides=[f"units.dg.pcs.profile={profile}"])
    run.run_until(15)
    assert run.plant.simulators["dg1"].model.power_kw == 29
    run.fleet.stop()
    run.run_until(25)
    assert [it.power_kw for it in models(run.plant, "generator").values()] == [0, 0, 0]
