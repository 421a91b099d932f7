from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gridring.core.daily_windows import quarter_at
from tests.support.virtual import simulation


@pytest.mark.parametrize("jump_s", [-3600, 3600])
@pytest.mark.parametrize("site", ["portfolio", "vpp-ring-optimal", "v2g-step"])
def test_a_step_of_the_wall_clock_brings_no_burst_and_no_stall(site, jump_s):
    sent = []
    for step_s in (0, jump_s):
        (run := simulation(site, step_s=0.1)).run_until(8)
        run.fleet.computers["ipc1"].utc_origin_s += step_s
        run.run_until(12)
        sent.append((run.fleet.network.sent, run.recorder.summary.latest))
    assert sent[0] == sent[1]


@pytest.mark.parametrize(("day", "quarters"), [((2025, 3, 30), 92), ((2025, 10, 26), 100)])
def test_a_schedule_on_the_days_that_the_clocks_change(day, quarters):
    zone = ZoneInfo("Europe/Berlin")
    start_s = datetime(*day, tzinfo=zone).timestamp()
    taken = [quarter_at(start_s + 900 * number, zone) for number in range(quarters + 1)]
    changed = [] if quarters == 92 else [8, 9, 10, 11] * 2
    assert taken == [*range(8), *changed, *range(12, 96), 0]
