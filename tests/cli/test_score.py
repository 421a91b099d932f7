import json
import math

import pytest

from tests.support.data import column


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("edreg", "--set plant.orders=[[100,200,900]] --set units.bess1.plant.ramp_pct_per_s=5"),
        ("fcr", "--set units.bess1.plant.soc_pct=40 --set units.bess1.plant.ramp_pct_per_s=3"),
        ("regd", "--set units.bess1.plant.ramp_pct_per_s=1"),
        ("sreg", "--set plant.realism=ideal"),
    ],
)
def test_a_trace_gets_the_score_of_its_summary(gridring, name, more):
    summary = json.loads(gridring(f"simulate {name} --duration 4000 --json {more}").stdout)
    scored = json.loads(gridring(f"score {name} out/trace.csv --json").stdout)
    expected = summary["units"]["bess1"]["score"]
    assert {key: scored[key] for key in expected} == expected
    assert bool(scored["lost_s"]) == (name != "sreg")


@pytest.mark.parametrize(
    ("heading", "full"),
    [("P (MW)", 2), ("Active Power kW", 2000), ("output ratio", 1), ("output %", 100)],
)
def test_another_controllers_log_and_the_seconds_that_it_lost(gridring, tmp_path, heading, full):
    outputs = (f"{full * (0.9 if 20 <= s < 25 else 1):g}".replace(".", ",") for s in range(60))
    rows = [f"22.08.2024 10:00:{s:02};59,7;{it}" for s, it in enumerate(outputs) if s != 40]
    (tmp_path / "log.csv").write_text(f"Zeit;Frequenz;{heading}\n" + "\n".join(rows))
    scored = json.loads(gridring("score dreg0.25 log.csv --award-kw 2000 --json --out o").stdout)
    assert [(it["start"][11:19], it["length_s"], it["points"]) for it in scored["lost"]] == [
        ("10:00:19", 5, 90),
        ("10:00:39", 2, 0),
    ]
    assert scored["hourly_rate_min"] == 90
    assert column(tmp_path / "o/lost.csv", "points") == [90] * 5 + [0] * 2
    assert "Seconds that lost points: 7." in gridring("score dreg log.csv --award-kw 2000").stdout


def test_pjm_takes_a_signal_and_a_response_as_shares(gridring, tmp_path):
    rows = (f"{s},{math.sin(s / 40):.4f},{0.5 * math.sin(s / 40):.4f}\n" for s in range(0, 3600, 2))
    (tmp_path / "log.csv").write_text("time_s,signal,response\n" + "".join(rows))
    scored = json.loads(gridring("score pjm log.csv --json").stdout)
    assert (scored["accuracy"], scored["delay"]) == (1, 1)
    assert 0.5 <= scored["precision"] < 0.6


def test_a_doubt_about_the_power_names_its_option(gridring, tmp_path):
    (tmp_path / "log.csv").write_text("time_s,f,a_kw,b_kw\n0,60,0,5000\n1,60,0,5000\n")
    assert "--power-column NAME" in gridring("score dreg log.csv").stderr
    assert (
        "No second lost"
        in gridring("score dreg log.csv --power-column a_kw --award-kw 5000").stdout
    )
