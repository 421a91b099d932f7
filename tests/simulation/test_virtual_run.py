import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis.strategies import floats, integers

from actors.controller.battery.control import BatteryControl
from actors.pcs.actor import Pcs
from gridring.reports.run.downsampling import DownsampledCurves
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.load import load
from tests.support.data import frequency_file
from tests.support.virtual import simulation, unit_figures

SMALL = ["units.bess1.energy_kwh=100"]


def finished(tmp_path, values, *args, topology="dreg", start="2023-04-27 00:00:00", **keys):
    run = simulation(topology, frequency_file(tmp_path / "f.csv", values, start), *args, **keys)
    run.run_until(len(values))
    return run


@pytest.mark.parametrize("step_s", [0.1, 1.0])
def test_a_pause_and_the_end_of_a_shift_cost_no_second(tmp_path, step_s):
    values = [60] * 5 + [59.5] * 3 + [60] * 1000
    run = finished(tmp_path, values, topology="edreg", start="2023-04-27 03:44:00", step_s=step_s)
    assert unit_figures(run)["score"]["sbspm_min"] == 100
    # Paused for 902 of the 960 s before 04:00, and leaning on the band throughout.
    assert unit_figures(run)["charged_kwh"] == pytest.approx((58 * 2500 + 1004 * 350) / 3600, abs=1)


@pytest.mark.parametrize("frequency_hz", [59.6, 60.4])
@pytest.mark.parametrize("step_s", [0.1, 1.0, 5.0])
def test_soc_reaches_its_limit_and_never_passes_it(tmp_path, frequency_hz, step_s):
    figures = unit_figures(finished(tmp_path, [frequency_hz] * 400, SMALL, step_s=step_s))
    assert 5 <= figures["soc_min_pct"] <= figures["soc_max_pct"] <= 95
    assert abs(figures["soc_end_pct"] - 50) == pytest.approx(45, abs=0.02)


def test_the_soc_checker_fires_without_the_guard(tmp_path, monkeypatch):
    monkeypatch.setattr(BatteryControl, "within_limits", lambda self, wanted: wanted)
    figures = finished(tmp_path, [59.6] * 60, SMALL).recorder.figures()
    assert (figures["violations"], figures["first_violations"][0]["rule"]) == (1, "SoC limits")


@pytest.mark.parametrize("step_s", [0.1, 1.0])
@pytest.mark.parametrize("bad", ["", 0, 6553.5])
def test_bad_frequency_brings_safe_output_and_scores_zero(tmp_path, bad, step_s):
    run = finished(tmp_path, [59.7] * 20 + [bad] * 15, step_s=step_s)
    assert (run.recorder.figures()["violations"], run.plant.simulators["bess1"].model.power_kw) == (
        0,
        0,
    )
    assert unit_figures(run)["score"]["hourly_rate_min"] == 0


def test_the_silence_checker_fires_without_the_guard(tmp_path, monkeypatch):
    monkeypatch.setattr(Pcs, "_expire_at", lambda self, _: setattr(self, "_expires_at_s", 1e12))
    figures = finished(tmp_path, [59.7] * 20 + [""] * 15).recorder.figures()
    assert [broken["rule"] for broken in figures["first_violations"]] == ["Silence is safe"]


def test_the_score_comes_from_the_plant_and_not_from_the_setpoints(tmp_path):
    run = finished(tmp_path, [59.7] * 10, ["units.bess1.plant.ramp_pct_per_s=1"])
    assert unit_figures(run)["score"]["hourly_rate_min"] == 4


@given(integers(0, 4999), floats(1, 100))
def test_thinning_keeps_every_extreme(at_s, peak):
    thinned = DownsampledCurves(1)
    values = [peak if it == at_s else None if it % 7 == 0 else 0.0 for it in range(5000)]
    for first in range(0, 5000, 333):
        thinned.add(np.array([values[first : first + 333]], dtype=float))
    (curve,) = thinned.curves()
    assert (at_s, peak) in curve
    assert len(curve) < 4096


@pytest.mark.parametrize(
    ("topology", "overrides"),
    [
        ("edreg", []),
        ("fcr", []),
        ("peak-shaving", ['units.bess1.service={kind="droop",curve="fcr-n",award_kw=100}']),
        ("v2g-step", []),
    ],
)
def test_a_run_in_blocks_with_unread_links_left_out_has_the_same_trace(topology, overrides):
    traces = []
    for is_left_alone, ends_s in ((False, range(1, 61)), (True, [60])):
        config = load(topology, overrides)
        run = Simulation(config, prepare(config, 0), is_left_alone=is_left_alone)
        run.recorder.trace_into(text := io.StringIO())
        for end_s in ends_s:
            run.run_until(end_s)
            figures = run.recorder.figures()
        traces.append((text.getvalue(), figures))
    assert traces[0] == traces[1]
    assert traces[0][0].count("\n") == 61
