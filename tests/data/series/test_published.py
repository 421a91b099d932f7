"""Real files as their publishers wrote them, against figures that were worked out elsewhere."""

import json

import pytest
from click.testing import CliRunner

from gridring.cli.main import main
from tests.support.data import column, recording
from tests.support.virtual import simulation, unit_figures

# fmt: off
FILES = {
    "frequency/50hz_ce_netzfrequenzmessung_2024-08-22_dirty.csv": (85227, "2024-08-22T00:27:04", 1, 22, "frequency", 49.901, 50.09, "18 go backward"),
    "frequency/50hz_ce_netzfrequenzmessung_2024-08-26.csv": (86395, "2024-08-26T00:00:00", 1, 1, "frequency", 49.869, 50.07, ""),
    "frequency/50hz_ce_rte_2019-05_10s_mHz.csv": (25920, "2019-01-05T00:00:00", 10, 2, "Frequency", -83.8, 79.7, "swapped"),
    "frequency/50hz_gb_neso_2019-08-09_event.csv": (601, "2019-08-09T15:50:00", 1, 0, "f", 48.787, 50.225, ""),
    "frequency/50hz_nordic_statnett_2015-01-04_converted.csv": (86400, "2015-01-04T00:00:00", 1, 0, "frequency", 49.691, 50.122, ""),
    "frequency/50hz_pmu_2019-03-19_semicolon_gaps.csv": (19305, "2019-03-19T01:02:02+01:00", 1, 5914, "Freq phase A", 49.9299, 50.1067, ""),
    "frequency/60hz_us_bench_counter_dave_1646804847.csv": (37859, "2022-03-09T05:47:28", 1.032, 574, "column 2", 59.9325, 60.1155, ""),
    "frequency/60hz_us_gmlc_day_per_unit.csv": (86400, "0", 1, 0, "column 2", 59.9508 / 60, 60.054 / 60, "rounded"),
    "frequency/60hz_us_gmlc_pmu_event_30sps.csv": (4500, "0", 1 / 30, 0, "Bus1.F", 59.77, 60.033, ""),
    "frequency/mixed_15_grids_1h_mHz_incl_texas_utah.csv": (3600, "11:00:00", 1, 0, "TEX", -33.5311, 26.197, ""),
    "pjm/2022-07_regulation_market_results.xlsx": (744, "2022-07-01T04:00:00", 3600, 0, "reg_ccp", 0, 312.52, ""),
    "pjm/2022-07_rt_hrl_lmps.xlsx": (744, "2022-07-01T04:00:00", 3600, 0, "total_lmp_rt", 28.6561, 286.872, ""),
    "pjm/da_hrl_lmps_2025.csv": (8737, "2025-01-01T05:00:00", 3600, 0, "total_lmp_da", 11.8439, 548.526, ""),
    "pjm/reg_signal_2017-08-01_02_1600-2400_wide.csv": (2 * 14401, "2017-08-01T16:00:00", 2, 1, "value", -1, 0.928012, "month-first"),
    "pjm/regd_2020-07_day16_converted.csv": (43200, "00:00:00", 2, 0, "regd", -1, 1, ""),
    "pjm/regd_2020-07_day17_converted.csv": (43200, "00:00:00", 2, 0, "regd", -1, 1, ""),
    "pjm/reserve_market_results_REG_2024-08_5min.csv": (8928, "2024-08-01T04:00:00", 300, 0, "reg_ccp", 0, 2155.43, ""),
    "prices/entsoe_DE-LU_2020_15min.csv": (35140, "2020-01-01T00:00:00+01:00", 900, 0, "Day-ahead", -83.73, 141.37, "daylight saving skips"),
    "prices/smard_2024_hourly.csv": (8784, "2024-01-01T00:00:00+01:00", 3600, 0, "Deutschland", -135.45, 936.28, "Europe/Berlin"),
    "load/lbnl_building_2013_15min.csv": (5472, "2013-08-01T00:00:00", 900, 0, "column 2", 2.531, 23.073, ""),
    "load/steel_plant_korea_2018_15min.csv": (35040, "2018-01-01T00:15:00", 900, 0, "Usage_kWh", 0, 157.18, "365 stamps go backward"),
    "ev/acn_jpl_2019-09_12.csv": (5804, "2019-09-01T10:32:07-07:00", None, None, "delivered", 0.506, 67.717, "repeat"),
}
# fmt: on
TIME_UNITS = {
    "frequency/60hz_us_gmlc_day_per_unit.csv": "h",
    "frequency/60hz_us_gmlc_pmu_event_30sps.csv": "s",
}
"""The files whose times are numbers with no unit."""


def edreg_on(name):
    told = [f"inputs.frequency.time_unit={TIME_UNITS[name]}"] if name in TIME_UNITS else []
    return simulation("edreg", recording(name), told)


@pytest.mark.parametrize("name", FILES)
def test_inspect(name):
    rows, start, step_s, gaps, prefix, lowest, highest, flag = FILES[name]
    told = ["--time-unit", TIME_UNITS[name]] if name in TIME_UNITS else []
    words = ["inspect", str(recording(name)), *told, "--json"]
    shown = json.loads(CliRunner().invoke(main, words).stdout)
    assert (shown["rows"], str(shown["start"])[: len(start)]) == (rows, start)
    if step_s:
        assert (shown["step_s"], shown["gaps"]) == pytest.approx((step_s, gaps), abs=5e-4)
    figures = next(it for title, it in shown["columns"].items() if title.startswith(prefix))
    assert (figures["min"], figures["max"]) == pytest.approx((lowest, highest), rel=5e-6)
    assert flag in " ".join(shown["warnings"]) if flag else not shown["warnings"]


@pytest.mark.parametrize("name", [name for name in FILES if "60hz" in name])
def test_edreg_runs_on_each_60_hz_file(name):
    run = edreg_on(name)
    run.run_until(140)
    assert unit_figures(run)["score"]["quality_index_min"] == 1


def test_a_day_in_per_unit_and_rounded_hours_is_the_clean_day():
    grid = edreg_on("frequency/60hz_us_gmlc_day_per_unit.csv").plant.grid
    clean = column(recording("clean/us-day-60hz.csv"), "frequency_hz")
    assert max(abs(grid.frequency_hz(second) - hz) for second, hz in enumerate(clean)) < 6e-4
