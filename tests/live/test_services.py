import json
import re
import shutil
import subprocess

import pytest

from tests.live.test_demo import SWINGS, rows, score
from tests.support.cases import long
from tests.support.data import column, frequency_file
from tests.support.live import Site, kill_node, portfolio_site, wait_for

pytestmark = pytest.mark.timed


def test_an_outside_ems_gives_an_order_and_reads_the_telemetry(commands, tmp_path):
    if not shutil.which("mbpoll"):
        pytest.skip("needs mbpoll on the PATH")
    site = Site(tmp_path)
    steady = frequency_file(tmp_path / "f.csv", [59.75] * 100, "2023-04-27 12:00:00")
    demo = commands.start("demo", site.path, "--input", f"frequency={steady}", "--out", tmp_path)

    def mbpoll(options, *values):
        command = ["mbpoll", "-1", "-0", "-B", "-p", str(site.ems_port), *options.split()]
        done = subprocess.run(
            [*command, "127.0.0.1", "--", *map(str, values)], capture_output=True, text=True
        )
        return done.returncode, [
            float(v) for v in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M)
        ]

    wait_for(lambda: rows(tmp_path) >= 3)
    first_utc_s, now_utc_s = 1682568000, int(mbpoll("-r 2 -t 4:int")[1][0])
    assert mbpoll("-r 100 -t 4:int", -1500)[0] != 0
    assert mbpoll("-r 6 -t 4:int")[1] == [3]
    assert mbpoll("-r 100 -t 4:int", -1500, now_utc_s + 4, now_utc_s + 8)[0] == 0
    wait_for(lambda: mbpoll("-r 6 -t 4:int")[1] == [2])
    start_s = now_utc_s + 4 - first_utc_s
    wait_for(lambda: rows(tmp_path) >= start_s + 3)
    frequency_hz, *_, power_kw, _, factor, soc_pct = mbpoll("-r 202 -t 4:float -c 11")[1]
    assert (frequency_hz, power_kw, factor, soc_pct) == pytest.approx((59.75, 900, 1, 10), abs=0.1)
    wait_for(lambda: rows(tmp_path) >= start_s + 7)
    assert demo.ctrl_c() == 0
    powers_kw = column(tmp_path / "trace.csv", "bess1.power_kw")
    assert powers_kw[start_s : start_s + 6] == [2400, 900, 900, 900, 900, 2400]
    assert score(tmp_path)["hourly_rate_min"] == 100


def test_regd_follows_its_signal_over_modbus(commands, tmp_path):
    demo = commands.start("demo", Site(tmp_path, "regd").path, "--duration", 9, "--out", tmp_path)
    assert demo.wait(60) == 0
    signals, powers_kw = (
        column(tmp_path / "trace.csv", name) for name in ("signal", "bess1.power_kw")
    )
    assert powers_kw[4::2] == pytest.approx([2000 * signal for signal in signals[3::2]], abs=0.1)


@pytest.mark.parametrize(
    "kind, victims",
    [
        ("central", ["ipc1"]),
        long("ring", ["ipc3"]),
        long("central", ["ipc2", "ipc3"]),
        long("ring", ["ipc1", "ipc2"]),
    ],
)
def test_killing_any_node_leaves_a_portfolios_rolling_rate_at_100(
    commands, tmp_path, kind, victims
):
    site, swings = portfolio_site(tmp_path, kind), frequency_file(tmp_path / "f.csv", SWINGS)
    plant = commands.start("plant", site.path, "--input", f"frequency={swings}", "--json")
    nodes = {f"ipc{n}": commands.start("run", site.path, "--node", f"ipc{n}") for n in (1, 2, 3)}

    def when_whole_and(seconds):
        wait_for(
            lambda: all("its part from" in (unit["reason"] or "") for unit in site.units()), 40
        )
        return after(seconds)

    def after(seconds):
        until_s = plant.latest()["elapsed_s"] + seconds
        wait_for(lambda: plant.latest()["elapsed_s"] >= until_s)
        return until_s

    first_s = when_whole_and(2)
    for name in victims:
        kill_node(site, name, nodes[name])
        after(5)
        commands.start("run", site.path, "--node", name)
        last_s = when_whole_and(3)
    seconds = [json.loads(line) for line in plant.out.splitlines()[first_s:last_s]]
    lines = (f"{it['elapsed_s']},{it['frequency_hz']},{-it['grid.import_kw']}\n" for it in seconds)
    (tmp_path / "log.csv").write_text("time_s,frequency_hz,power_kw\n" + "".join(lines))
    scoring = commands.start("score", site.path, "log.csv", "--json")
    assert scoring.wait(30) == 0
    scored = json.loads(scoring.out)
    assert (scored["hourly_rate_min"], scored["lost_s"] > 0) == (100, True)
