"""The typical and the poor plant do what their table says, by figures worked out by hand."""

import math
from itertools import pairwise
from statistics import fmean, stdev

import pytest

from gridring.simulation.plant.site import Plant
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.topology.load import load
from tests.support.data import frequency_file
from tests.support.virtual import simulation

TABLE = {
    "typical": (0.3, 0.2, 0.985, 0.01, 0.01, 0.2, 0.001, 0.001, 0.5, 0.95, 10),
    "poor": (0.4, 0.3, 0.97, 0.02, 0.015, 1.0, 0.002, 0.003, 1.0, 0.90, 15),
}


def plant_of(realism, *overrides, topology="dreg", inputs=()):
    config = load(topology, [f"plant.realism={realism}", *overrides], inputs)
    return Plant(config, prepare(config, 0))


def asked(plant, power_kw):
    battery = plant.simulators["bess1"].model
    battery.write(0, {"setpoint_kw": power_kw, "watchdog_s": 1e6})
    return battery


@pytest.mark.parametrize("realism", TABLE)
def test_the_delay_the_losses_and_the_capacity(realism):
    dead_s, lag_s, gain, auxiliary, transformer, *_, capacity, _ = TABLE[realism]
    battery = asked(plant := plant_of(realism), 4000)
    battery.advance(dead_s)
    assert battery.power_kw == 0
    asked(small := plant_of(realism), 400).advance(dead_s + lag_s)
    assert small.simulators["bess1"].model.power_kw == pytest.approx(400 * gain * (1 - 1 / math.e))
    row = dict(zip(plant.columns, plant.row(1800), strict=True))
    pcs_kw = 4000 * gain
    metered_kw = pcs_kw - 5000 * (auxiliary + transformer * (pcs_kw / 5000) ** 2)
    assert (row["bess1.pcs_kw"], row["bess1.power_kw"]) == pytest.approx((pcs_kw, metered_kw))
    assert row["grid.import_kw"] == -row["bess1.power_kw"]
    used_pct = 100 * pcs_kw * (1800 - dead_s - lag_s) / 3600 / 0.95 / (12_500 * capacity)
    assert row["bess1.soc_pct"] == pytest.approx(50 - used_pct, abs=1e-3)


@pytest.mark.parametrize("realism", TABLE)
def test_the_meter_refreshes_out_of_step_and_with_noise(realism):
    refresh_s, noise_hz, noise = TABLE[realism][5:8]
    meter = plant_of(realism, "plant.frequency_hz=[[0, 60]]").devices["bess1.meter"]
    readings = [meter.read(n / 20) for n in range(20_000)]
    changes = [n for n, (a, b) in enumerate(pairwise(readings)) if a != b]
    assert len(changes) == pytest.approx(1000 / refresh_s, rel=0.01)
    assert len({n % round(20 * refresh_s) for n in changes}) > 2
    assert stdev(it["frequency_hz"] for it in readings) == pytest.approx(noise_hz, rel=0.1)
    assert stdev(it["power_kw"] for it in readings) == pytest.approx(5000 * noise, rel=0.1)
    assert fmean(it["power_kw"] for it in readings) == pytest.approx(
        -5000 * TABLE[realism][3], abs=2
    )


@pytest.mark.parametrize("realism", TABLE)
def test_the_bms_rounds_drifts_jumps_back_and_tapers(realism):
    drift, taper = TABLE[realism][8], TABLE[realism][10]
    pcs = plant_of(realism, "units.bess1.plant.soc_pct=50.2").devices["bess1.pcs"]
    socs_pct = [pcs.read(3600 * hours)["soc_pct"] for hours in (0, 4, 5.99, 6.01)]
    assert socs_pct == [50, 50 + 4 * drift, 50 + 6 * drift, 50]
    low = plant_of(realism, "units.bess1.plant.soc_pct=6").devices["bess1.pcs"].read(0)
    assert (low["max_discharge_kw"], low["max_charge_kw"]) == (5000 * 6 / taper, 5000)


@pytest.mark.parametrize(("realism", "between_hz"), [("ideal", 59.9), ("typical", 59.925)])
def test_beyond_ideal_frequency_moves_between_its_samples(tmp_path, realism, between_hz):
    file = frequency_file(tmp_path / "f.csv", [60, 59.9, 60, 60])
    grid = plant_of(realism, inputs=[f"frequency={file}"]).grid
    assert (grid.frequency_hz(1), grid.frequency_hz(1.25)) == pytest.approx((59.9, between_hz))


def test_made_frequency_has_the_same_samples_on_every_plant():
    ideal, typical = plant_of("ideal").grid, plant_of("typical").grid
    for second in range(1, 200):
        before_hz, middle_hz = typical.frequency_hz(second - 1), typical.frequency_hz(second - 0.5)
        assert typical.frequency_hz(second) == pytest.approx(ideal.frequency_hz(second))
        assert middle_hz == pytest.approx((before_hz + ideal.frequency_hz(second)) / 2)


def test_a_key_changes_one_figure_and_the_summary_and_the_report_say_which_plant(tmp_path):
    run = simulation("dreg", overrides=["plant.realism=poor", "units.bess1.plant.gain=1"])
    with run.recorder.writing(tmp_path, live=False):
        run.run_until(5)
    figures = run.recorder.figures()
    assert (figures["realism"], figures["plant"]) == ("poor", {"bess1": {"gain": 1}})
    assert "the poor plant, with figures of bess1 changed" in (tmp_path / "report.html").read_text()
    assert simulation("dreg").recorder.figures()["realism"] == "ideal"


@pytest.mark.parametrize("realism", TABLE)
@pytest.mark.parametrize(
    "topology", ["vpp-ring-optimal", "vpp-voltage", "v2g-step", "portfolio", "sreg"]
)
def test_every_kind_of_site_runs_on_it_with_no_violation_and_no_alarm(realism, topology):
    (run := simulation(topology, overrides=[f"plant.realism={realism}"])).run_until(140)
    assert run.recorder.figures()["violations"] == 0
    assert [line for line in run.fleet.log if line.level != "info"] == []
