"""The loop on the meter, the scores and the stop, on real processes and real Modbus servers."""

import json
import socket
import time

import pytest
from pymodbus.client import ModbusTcpClient

from gridring.links.ems_map import ORDER
from tests.support.data import column, frequency_file, recording
from tests.support.history import query
from tests.support.live import Site, survey, vpp_site, wait_for
from tests.support.lossy import LossyBattery

UNMANAGED = "console.enabled = false\nunits.bess1.service.management = false"


@pytest.fixture
def battery():
    with LossyBattery().serving() as it:
        yield it


@pytest.mark.timed
@pytest.mark.light
@pytest.mark.long
def test_the_meter_settles_on_what_is_owed_against_another_battery(commands, tmp_path, battery):
    site = Site(tmp_path, "fcr", UNMANAGED)
    commands.start("run", site.path, *battery.settings(tmp_path))
    wait_for(lambda: battery.pcs.writes)
    before_kw = -21
    for hertz in (50, 49.9, 49.88, 50.12, 49.84):
        battery.hertz, began_s, owed_kw = hertz, time.monotonic(), round(5000 * (50 - hertz))
        wait_for(lambda: battery.metered[-1][0] > began_s + 16, 30)  # noqa: B023
        course = [(at_s - began_s, kw) for at_s, kw in battery.metered if at_s > began_s]
        overshoot = max((kw - owed_kw) / (owed_kw - before_kw) for _, kw in course)
        error_kw = max(abs(kw - owed_kw) for at_s, kw in course if at_s > 13)
        print(f"{owed_kw} kW: overshoot {overshoot:.1%}, settled within {error_kw:.1f} kW")
        assert error_kw < 5
        assert overshoot < 0.1 or hertz == 50  # The first is no step, but 21 kW of auxiliaries.
        before_kw = owed_kw


@pytest.mark.timed
@pytest.mark.light
@pytest.mark.long
@pytest.mark.parametrize(("gain", "passes"), [(0.985, True), (0.8, False)])
def test_a_live_fcr_unit_gets_the_verdict_of_its_simulation(commands, tmp_path, gain, passes):
    day_hz = column(recording("frequency/50hz_ce_netzfrequenzmessung_2024-08-26.csv"), "frequency")
    nadir = day_hz.index(min(day_hz))
    file = frequency_file(tmp_path / "f.csv", day_hz[nadir - 45 : nadir + 15])
    site = Site(tmp_path, "fcr", f'plant.realism = "typical"\nunits.bess1.plant.gain = {gain}')
    runs = [
        commands.start(name, site.path, f"--input=frequency={file}", "--json", "--out", name)
        for name in ("simulate", "demo")
    ]
    assert [run.wait(120) for run in runs] == [0, 0]
    runs.append(commands.run("report", site.path, "--history=demo", "--out=report", "--json"))
    scores = [json.loads(run.out)["units"]["bess1"]["score"] for run in runs]
    assert [it["quarters_passed"] == it["quarters"] for it in scores] == [passes] * 3
    assert {it["slope_min"] >= 0.9 for it in scores} == {passes}


@pytest.mark.long
def test_a_stop_succeeds_only_when_the_output_is_measured_safe(commands, tmp_path, battery):
    site, settings = Site(tmp_path, "fcr", UNMANAGED), list(battery.settings(tmp_path))
    commands.start("run", site.path, *settings)
    battery.hertz = 49.9
    wait_for(lambda: battery.metered and battery.metered[-1][1] > 440)
    battery.is_deaf = True
    assert commands.run("stop", site.path, *settings, "--no-wait").returncode == 0
    stop = commands.run("stop", site.path, *settings)
    assert (stop.returncode, "bess1: NOT safe: its device reports" in stop.out) == (1, True)
    assert "(critical)" in commands.run("status", site.path, *settings).out
    battery.is_deaf = False
    stop = commands.run("stop", site.path, *settings, "--json", "--wait=20")
    assert (stop.returncode, json.loads(stop.out)["safe"]) == (0, ["bess1"])
    assert abs(battery.pcs.registers[0]) <= 12.5


@pytest.mark.long
def test_a_stop_succeeds_while_a_generator_falls_on_its_ramp(commands, tmp_path):
    site, slow = vpp_site(tmp_path, "vpp-basic"), "--set=units.dg.ramp_pct_per_s=8"
    commands.start("demo", site.path, slow)
    wait_for(lambda: (survey(site.config)["units"]["dg2"]["power_kw"] or 0) > 21, 40)
    stop = commands.run("stop", site.path, slow, "--unit=dg2", "--wait=20")
    assert (stop.returncode, "dg2: falling on its ramp, now at" in stop.out) == (0, True)


@pytest.mark.long
def test_the_history_has_an_order_that_the_link_carried_and_no_controller_took(commands, tmp_path):
    site = Site(tmp_path, "dreg", more="")
    with socket.socket() as squatter:  # The controller waits for its port, and so never runs.
        squatter.bind(("127.0.0.1", int(site.address("bess1.controller").split(":")[1])))
        squatter.listen()
        commands.start("run", site.path)
        with ModbusTcpClient("127.0.0.1", port=site.ems_port) as ems:
            wait_for(ems.connect)
            ems.write_registers(
                ORDER.address, ORDER.encode(900, now := int(time.time()), now + 600)
            )
        history = tmp_path / "site.state/ipc1/history.sqlite"
        rows = wait_for(
            lambda: query(history, "SELECT order_kw, authority FROM seconds WHERE order_kw")
        )
    assert rows[0] == (900, None)
