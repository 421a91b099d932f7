from itertools import pairwise

import pytest

from gridring.core.errors import InputError
from gridring.site.topology.load import load
from tests.support.cases import long
from tests.support.data import column, frequency_file, recording
from tests.support.virtual import simulation, unit_figures

DAY = "frequency/50hz_ce_netzfrequenzmessung_2024-08-26.csv"
DIRTY_DAY = "frequency/50hz_ce_netzfrequenzmessung_2024-08-22_dirty.csv"
NO_RESERVE_MODE = "units.bess1.service.reserve_mode=false"


def traced(tmp_path, duration_s, *args, **keys):
    run = simulation(*args, **keys)
    with run.recorder.writing(tmp_path, live=False):
        run.run_until(duration_s)
    names = ("frequency_hz", "bess1.power_kw", "bess1.soc_pct")
    return unit_figures(run), *(column(tmp_path / "trace.csv", name) for name in names)


def test_the_reference_figures_of_reserve_mode(tmp_path):
    figures, _, powers_kw, _ = traced(tmp_path, 9000, "fcr-reserve-mode")
    assert next(s for s in range(1000, 9000) if powers_kw[s + 1] > -500) == pytest.approx(
        4651, abs=2
    )
    assert figures["soc_max_pct"] == pytest.approx(95.0, abs=0.05)
    assert powers_kw[5000] == 0
    assert max(abs(b - a) for a, b in pairwise(powers_kw)) < 4
    assert figures["score"]["availability_pct"] == 100
    weights, zero_means_hz = (
        column(tmp_path / "trace.csv", f"bess1.{it}")[1:] for it in ("weight", "zero_mean_hz")
    )
    assert weights[4600:5001:100] == pytest.approx([0, 1 / 6, 1 / 2, 5 / 6, 1], abs=0.01)
    assert zero_means_hz[600:1201:150] == pytest.approx([0, 0.0375, 0.05, 0.0125, 0], abs=3e-4)
    figures, _, _, socs_pct = traced(
        tmp_path, 9000, "fcr-reserve-mode", overrides=[NO_RESERVE_MODE]
    )
    assert next(s for s, soc in enumerate(socs_pct) if soc > 99.98) == pytest.approx(5250, abs=5)
    assert figures["score"]["availability_pct"] < 70


@pytest.mark.parametrize(
    ("name", "offset_hz", "duration_s"),
    [
        ("fcr-case-1", None, 14_400),
        ("fcr-case-2", None, 3600),
        ("fcr-reserve-mode", [[600, 0], [900, 0.1], [8100, 0.1], [8400, 0]], 9000),
        ("fcr-reserve-mode", [[600, 0], [900, -0.1], [8100, -0.1], [8400, 0]], 9000),
    ],
    ids=["I", "II", "III up", "III down"],
)
@pytest.mark.long
def test_the_notes_cases_on_real_frequency(tmp_path, name, offset_hz, duration_s):
    settings = [f"inputs.frequency.offset_hz={offset_hz}"] if offset_hz else []
    arguments = tmp_path, duration_s, name, recording(DAY)
    figures, frequencies_hz, powers_kw, _ = traced(*arguments, settings)
    without = traced(*arguments, [*settings, NO_RESERVE_MODE])[0]
    assert figures["score"]["reserve_mode_s"] > 300
    assert 0.1 < figures["soc_min_pct"] <= figures["soc_max_pct"] < 99.9
    assert without["soc_min_pct"] < 0.02 or without["soc_max_pct"] > 99.98
    steps = zip(pairwise(frequencies_hz), pairwise(powers_kw[1:]), strict=False)
    assert all(abs(q - p) <= 5000 * abs(g - f) + 8 for (f, g), (p, q) in steps)


def test_dynamic_containment_through_the_gb_event(tmp_path):
    event = recording("frequency/50hz_gb_neso_2019-08-09_event.csv")
    figures, _, powers_kw, _ = traced(tmp_path, 601, "dynamic-containment", event)
    assert (figures["score"]["availability_pct"], max(powers_kw)) == (100, 1000)


def test_full_power_lasts_the_minimum_time_and_the_reservoir_is_restored_in_two_hours(tmp_path):
    values = [50] * 60 + [49.79] * 900 + [50] * 8000
    low = frequency_file(tmp_path / "f.csv", values)
    figures, _, powers_kw, _ = traced(
        tmp_path, len(values), "fcr", low, ["units.bess1.plant.soc_pct=33"]
    )
    assert min(powers_kw[62:960]) == 1000
    assert (figures["score"]["availability_pct"], figures["score"]["min_activation_s"] >= 900) == (
        100,
        True,
    )


def test_a_base_point_that_the_market_hears_of_late_does_not_count():
    run = simulation("fcr", overrides=["units.bess1.plant.soc_pct=40"])
    run.fleet.network.partition(["bess1.controller"], ["bess1.ems"])
    run.run_until(1000)
    run.fleet.network.heal()
    run.run_until(4000)
    assert unit_figures(run)["score"]["missed_s"] == 900


@pytest.mark.parametrize("crash_s", [long(1200), 4800, long(8250)])
def test_the_alert_timer_reserve_mode_and_its_mean_survive_a_restart(crash_s):
    steady, crashed = simulation("fcr-reserve-mode"), simulation("fcr-reserve-mode")
    crashed.run_until(crash_s + 0.5)
    crashed.fleet.crash("bess1.controller")
    for later_s in (3, 100, 500):
        for run in (steady, crashed):
            run.run_until(crash_s + later_s)
        powers_kw = (run.plant.simulators["bess1"].model.setpoint_kw for run in (steady, crashed))
        assert next(powers_kw) == pytest.approx(next(powers_kw), abs=3)
        reasons = {run.fleet.actor("bess1.controller").state().reason for run in (steady, crashed)}
        assert len(reasons) == 1


def test_announced_base_points_survive_a_restart():
    run = simulation("fcr", overrides=["units.bess1.plant.soc_pct=40"])
    for second in range(400, 6000, 400):
        run.run_until(second + 0.1)
        run.fleet.crash("bess1.controller" if second % 800 else "bess1.ems")
    score = unit_figures(run)["score"]
    assert (score["missed_s"], score["traded_kwh"] > 50) == (0, True)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("units.bess1.energy_kwh=700", "900 s at full power each way needs over 741 kWh"),
        ("units.bess1.service.min_activation_s=1800", "1800 s at full"),
        ("units.bess1.power_kw=1100", "Lower it to 880"),
        ("site.nominal_hz=60", "needs a 50 Hz grid"),
    ],
)
def test_check_refuses_a_unit_that_is_too_small(setting, words):
    with pytest.raises(InputError, match=words):
        load("fcr", [setting])
