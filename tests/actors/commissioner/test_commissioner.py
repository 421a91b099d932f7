"""The site test, against the plant in virtual time, and live."""

import json
import tomllib

import pytest

from actors.commissioner.findings import findings
from gridring.hosts.virtual.fleet import VirtualFleet
from gridring.hosts.virtual.host import VirtualHost
from gridring.reports.commissioning_report import plant_table
from gridring.simulation.plant.site import Plant
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.commissioning import blueprint
from gridring.simulation.runs.virtual_run import virtual_devices
from gridring.site.topology.load import load
from tests.support import makers
from tests.support.cases import long
from tests.support.ideal import load_ideal
from tests.support.live import NO_CONSOLE, Site, wait_for
from tests.support.lossy import LossyBattery
from tests.support.served import served

TRUTHS = {"ideal": (0, 1), "typical": (0.3, 0.985), "poor": (0.4, 0.97)}
NO_WATCHDOG = """format = 1
read.soc_pct = { register = 0, type = "uint16" }
write.setpoint_kw = { register = 10, type = "int16" }
"""


def commissioned(*settings, power_kw=1000, seed=0, meddle=lambda plant, at_s: None):
    """The figures, and the most that the battery was ever set to or gave."""
    config = load_ideal("dreg", settings)
    plant, plan = Plant(config, prepare(config, seed)), blueprint(config, "bess1", power_kw)
    fleet = VirtualFleet([plan], virtual_devices(config, plant, ()), 0, seed)
    battery, most_kw = plant.simulators["bess1"].model, 0.0
    while not (actor := fleet.actor(plan.name)).is_done:
        meddle(plant, fleet.clock.now_s)
        fleet.clock.run_until(fleet.clock.now_s + 0.1)
        most_kw = max(most_kw, abs(battery.setpoint_kw), abs(battery.power_kw))
    fleet.stop()
    figures = findings(actor.record, plan.settings, {}).figures
    assert (battery.setpoint_kw == 0) == figures["ended_safe"]
    return figures, most_kw


@pytest.mark.parametrize("seed", [0, long(1), long(2)])
@pytest.mark.parametrize("realism", TRUTHS)
def test_it_finds_the_dead_time_and_the_gain(realism, seed):
    figures, most_kw = commissioned(f"plant.realism={realism}", seed=seed)
    assert (figures["passed"], figures["sign"], most_kw <= 1000) == (True, 1, True)
    assert figures["dead_time_s"] == pytest.approx(TRUTHS[realism][0], abs=0.15)
    assert figures["gain"] == pytest.approx(TRUTHS[realism][1], rel=0.005)
    assert figures["watchdog_s"] == pytest.approx(2, abs=0.7)
    assert figures["services"]["fcr"]["good"]
    assert figures["services"]["dreg"]["good"] == (realism != "poor")


@pytest.mark.parametrize(
    ("gain", "words"), [(0.985, None), (-1, "the opposite way"), (0.5, "0.50 times the reactive")]
)
def test_it_checks_the_sign_and_gain_of_reactive_power(gain, words):
    def meddle(plant, at_s):
        plant.units["bess1"].reactive_gain = gain

    able = 'units.bess1.pcs.profile="sunspec"', "units.bess1.max_kvar=500"
    figures, _ = commissioned(*able, meddle=meddle)
    assert figures["reactive_sign"] * figures["reactive_gain"] == pytest.approx(gain, abs=0.01)
    assert words in figures["failures"][0] if words else figures["passed"]


def test_a_read_that_overtakes_the_first_write_is_no_failure(monkeypatch):
    write = VirtualHost.write

    def slow_at_first(host, device, values, done):
        if host.now_s - host._computer.monotonic_origin_s < 0.5:
            return write(host, device, values, lambda reply: host.after(0.5, lambda: done(reply)))
        return write(host, device, values, done)

    monkeypatch.setattr(VirtualHost, "write", slow_at_first)
    assert commissioned()[0]["passed"]


def test_its_keys_make_a_simulated_unit_behave_like_the_one_that_was_tested():
    truth = {"dead_s": 0.8, "lag_s": 0.5, "gain": 0.96, "auxiliary_pct": 1.7, "ramp_pct_per_s": 30}
    truth |= {"transformer_loss_pct": 2.5, "meter_refresh_s": 0.5, "meter_noise_pct": 0.1}
    settings = [f"units.bess1.plant.{key}={value}" for key, value in truth.items()]
    keys = commissioned(*settings, power_kw=4000)[0]["plant"]
    assert keys == pytest.approx(truth, rel=0.15)
    assert tomllib.loads(plant_table("bess1", keys)) == {"units": {"bess1": {"plant": keys}}}
    again = [f"units.bess1.plant.{key}={value}" for key, value in keys.items()]
    assert commissioned(*again, power_kw=4000)[0]["plant"] == pytest.approx(keys, rel=0.15)


def scaled(factor):
    def meddle(plant, at_s):
        if not at_s:
            truth = plant.devices["bess1.meter"].truth
            plant.devices["bess1.meter"].truth = lambda at_s: (
                (it := truth(at_s)) | {"power_kw": factor * it["power_kw"]}
            )

    return meddle


@pytest.mark.parametrize("realism", TRUTHS)
def test_a_reversed_sign_fails_at_a_small_power(realism):
    figures, most_kw = commissioned(f"plant.realism={realism}", meddle=scaled(-1))
    assert (figures["passed"], figures["sign"], most_kw < 250) == (False, -1, True)
    assert "opposite way" in figures["failures"][0]
    assert not any(it["good"] for it in figures["services"].values())


@pytest.mark.parametrize(
    ("factor", "words", "below_kw"),
    [
        (10, "10.0 times the setpoint", 50),
        (0.8, "its gain is 0.800", 1000),
        (0, "does not show", 1000),
    ],
)
def test_so_does_a_wrong_scale(factor, words, below_kw):
    figures, most_kw = commissioned(meddle=scaled(factor))
    assert (figures["passed"], words in figures["failures"][0], most_kw < below_kw) == (
        False,
        True,
        True,
    )


@pytest.mark.parametrize("claim", ["", "watchdog_s = 3"])
def test_a_unit_with_no_working_watchdog_fails(claim, tmp_path):
    def disarmed(plant, at_s):
        plant.simulators["bess1"].model.write(at_s, {"watchdog_s": 1e6})

    (own := tmp_path / "own.toml").write_text(NO_WATCHDOG + claim)
    figures, _ = commissioned(f"units.bess1.pcs.profile={own}", meddle=disarmed)
    assert (figures["passed"], figures["watchdog_s"], figures["sign"]) == (False, None, 1)
    assert "no working watchdog" in figures["failures"][0]


def test_so_does_one_whose_watchdog_hands_over_to_its_own_mode():
    def own_mode(plant, at_s):
        plant.simulators["bess1"].model.write(at_s, {"fallback_kw": 500})

    assert "its own mode, which delivered 500 kW" in commissioned(meddle=own_mode)[0]["failures"][0]


def test_a_watchdog_that_any_request_feeds_is_a_warning():
    def fed_by_reads(plant, at_s):
        device, battery = plant.devices["bess1.pcs"], plant.simulators["bess1"].model
        if not at_s:
            device.truth = lambda at_s: (
                battery.write(at_s, {"heartbeat": at_s}) or battery.read(at_s)
            )

    figures, _ = commissioned(meddle=fed_by_reads)
    assert (figures["passed"], figures["watchdog_while_read_s"]) == (True, None)
    assert figures["watchdog_s"] == pytest.approx(2, abs=0.5)
    assert "any request resets" in figures["warnings"][0]


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        (lambda it: setattr(it.devices["bess1.meter"], "silent", True), "the meter gave no answer"),
        (lambda it: setattr(it.simulators["bess1"].model, "fault", 6), "reports fault 6"),
        (lambda it: setattr(it.simulators["bess1"].model, "soc_pct", 96), "at the unit's limit"),
        (lambda it: setattr(it.devices["bess1.pcs"], "refuses", True), "refused the write"),
    ],
)
def test_it_ends_safe_when_something_fails_on_the_way(trouble, words):
    config, seen = load("dreg"), []

    def meddle(plant, at_s):
        seen.append(plant.simulators["bess1"].model.setpoint_kw)
        if max(seen) > 900:
            trouble(plant)

    plant, plan = Plant(config, prepare(config, 0)), blueprint(config, "bess1", 1000)
    fleet = VirtualFleet([plan], plant.devices, 0, 0)
    while not (actor := fleet.actor(plan.name)).is_done:
        meddle(plant, fleet.clock.now_s)
        fleet.clock.run_until(fleet.clock.now_s + 0.1)
    assert (words in actor.record.failures[0], seen[-1]) == (True, 0)


def test_it_starts_a_device_that_is_off_and_switches_it_off_again():
    phases = set()

    def note(plant, at_s):
        phases.add(bool(plant.simulators["bess1"].model.switched_off))
        note.plant = plant

    figures, most_kw = commissioned(*makers.settings("kaco-gridsave"), power_kw=5, meddle=note)
    assert (figures["passed"], phases, most_kw <= 5) == (True, {False, True}, True)
    assert note.plant.simulators["bess1"].model.switched_off


@pytest.mark.long
@pytest.mark.timed
@pytest.mark.light
def test_live_it_measures_a_battery_that_shares_no_code_with_the_plant(commands, tmp_path):
    with LossyBattery().serving() as battery:
        site = Site(tmp_path, "fcr")
        words = "--unit=bess1", "--power-kw=600", "--yes", "--json", *battery.settings(tmp_path)
        test = commands.start("commission", site.path, *words)
        assert test.wait(450) == 1
    figures = json.loads(test.out)
    print(figures)
    # Two lags of 0.25 s after 0.7 s look like one lag after a longer wait.
    assert figures["dead_time_s"] == pytest.approx(0.8, abs=0.15)
    assert figures["gain"] == pytest.approx(0.978, rel=0.005)
    assert figures["meter_refresh_s"] == pytest.approx(0.6, abs=0.05)
    assert (figures["watchdog_s"], battery.pcs.registers[10]) == (None, 0)
    assert max(abs(it[1]) for it in battery.pcs.writes) <= 600
    assert "no working watchdog" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.long
def test_it_asks_first_refuses_a_running_node_and_ends_safe_on_ctrl_c(commands, tmp_path):
    site = Site(tmp_path, "dreg", NO_CONSOLE)
    words = "commission", site.path, "--unit=bess1", "--power-kw=1000"
    with served(site.config) as plant:
        battery = plant.simulators["bess1"].model
        assert "Nothing was done" in commands.run(*words).err
        assert "is not between" in commands.run(*words, "--power-kw=5001", "--yes").err
        test = commands.start(*words, "--yes")
        wait_for(lambda: battery.setpoint_kw > 0, 60)
        assert "Stop that node first" in commands.run(*words, "--yes").err
        assert (test.ctrl_c(), battery.setpoint_kw) == (130, 0)
    assert "The PCS took its safe output" in test.err
