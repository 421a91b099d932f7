from datetime import datetime, timedelta

import pytest

from gridring.core.errors import InputError
from gridring.data.inputs.loads import loads_kw
from gridring.data.series.reader import read_table
from tests.support.series import job_for
from tests.support.vpp import Vpp, steady


@pytest.mark.parametrize(
    ("name", "cells", "options"),
    [
        ("load1_kw", "20 24 18 22", {}),
        ("Load 1 (W)", "20000 24000 18000 22000", {}),
        ("LOAD1 [MW]", "0.02 0.024 0.018 0.022", {}),
        ("Usage_kWh", "5 6 4.5 5.5", {}),
        ("meter kWh", "9000 9005 9011 9015.5 9021", {}),
        ("plant", "20000 24000 18000 22000", {"unit": "W"}),
        ("plant in megawatts", "0.02 0.024 0.018 0.022", {}),
        ("plant", "5000 6000 4500 5500", {"unit": "Wh"}),
    ],
)
def test_power_in_any_unit(tmp_path, name, cells, options):
    rows = "".join(f"{900 * row},{cell}\n" for row, cell in enumerate(cells.split()))
    job = job_for(tmp_path / "f", f"time_s,{name}\n{rows}", **options)
    series = loads_kw(job, read_table(job), {"load1": True})["load1"]
    assert list(series.values) == [20, 24, 18, 22]
    assert bool(job.notes) == name.startswith("meter")


def test_a_load_with_no_column_is_refused_until_one_is_named(tmp_path):
    (path := tmp_path / "f").write_text("time_s,load1_kw,load2_kw,pump_kw\n0,5,6,7")
    with pytest.raises(InputError, match=r"inputs\.loads\.columns\.load3=NAME"):
        Vpp("vpp-basic", loads=path)
    vpp = Vpp("vpp-basic", ["inputs.loads.columns.load3=pump"], path)
    assert vpp.advance(100).outputs_kw == [5, 6, 7]


def test_a_long_gap_in_a_log_is_a_silent_meter_and_a_short_one_holds(tmp_path):
    start = datetime(2025, 1, 1)
    seconds = [*range(20), *range(23, 40), *range(70, 90)]
    rows = "".join(f"{start + timedelta(seconds=second)},20\n" for second in seconds)
    (path := tmp_path / "f").write_text("time,load1_kw\n" + rows)
    vpp = Vpp("vpp-basic", steady(0), path)
    assert [vpp.advance(seconds).outputs_kw for seconds in (22.5, 30, 35)] == [[20], [0], [20]]
