import json
import os
import subprocess

import pytest

from actors.controller.battery.control import BatteryControl
from tests.support.data import column, frequency_file
from tests.support.live import GRIDRING


def test_simulate_writes_its_three_outputs(gridring, tmp_path):
    frequency_file(tmp_path / "f.csv", [59.9, 60.3, 60.0])
    result = gridring(
        "simulate dreg --input frequency=f.csv --set plant.realism=ideal --out o --json"
    )
    assert json.loads(result.stdout) == json.loads((tmp_path / "o/summary.json").read_text())
    assert sorted(path.name for path in (tmp_path / "o").iterdir()) == [
        "report.html",
        "summary.json",
        "trace.csv",
    ]
    assert (tmp_path / "o/trace.csv").read_text().splitlines()[:2] == [
        "time,elapsed_s,frequency_hz,grid.import_kw,bess1.power_kw,bess1.soc_pct,"
        "bess1.order_active,bess1.order_kw,bess1.ready",
        "2023-04-27T00:00:00+08:00,0,59.9,0.0,0.0,50.0,0,0,1",
    ]
    assert column(tmp_path / "o/trace.csv", "bess1.power_kw") == [0, 1733.333, -5000]
    assert column(tmp_path / "o/trace.csv", "grid.import_kw") == [0, -1733.333, 5000]


def test_the_same_seed_gives_the_same_bytes_in_any_process(tmp_path):
    def outputs(seed, hash_seed):
        out = tmp_path / f"{seed}-{hash_seed}"
        command = [
            GRIDRING,
            "simulate",
            "edreg",
            "--duration",
            "2000",
            "--seed",
            seed,
            "--out",
            out,
        ]
        subprocess.run(command, check=True, env=os.environ | {"PYTHONHASHSEED": hash_seed})
        return [path.read_bytes() for path in sorted(out.iterdir())]

    assert outputs("7", "1") == outputs("7", "2") != outputs("8", "1")


def test_a_violation_gives_exit_status_1(gridring, tmp_path, monkeypatch):
    monkeypatch.setattr(BatteryControl, "within_limits", lambda self, wanted: wanted)
    result = gridring("simulate edreg --duration 9 --set units.bess1.plant.soc_pct=96")
    assert result.exit_code == 1
    assert "above its ceiling" in result.stdout


def test_init_copies_what_check_accepts_and_overwrites_nothing(gridring, tmp_path):
    assert gridring("init dreg site").exit_code == 0
    shown = json.loads(gridring("check site/dreg.toml --json").stdout)
    kinds = [actor["kind"] for actor in shown["actors"]]
    assert kinds == ["pcs", "controller", "meter", "ems", "historian", "console"]
    (tmp_path / "site/edreg.toml").write_text("mine")
    assert gridring("init edreg site").exit_code == 2
    assert (tmp_path / "site/edreg.toml").read_text() == "mine"


def test_check_warns_of_a_schedule_that_cannot_fit(gridring):
    result = gridring("check edreg --set units.bess1.energy_kwh=5000")
    assert result.exit_code == 0
    assert "will not fit" in result.stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("check edrag", 'Did you mean "edreg"?'),
        ("init nothing here", "is not a shipped topology"),
        ("run edreg --node ipc2", 'Did you mean "ipc1"?'),
        ("simulate edreg --input frequency=none.csv", "none.csv: cannot be read"),
        ("simulate edreg --input freq=f.csv", 'Did you mean "frequency"?'),
        ("simulate edreg --input frequency=f.csv", "add --set inputs.frequency.nominal_hz=50"),
        ("simulate edreg --input loads=f.csv", "has no plant.loads"),
        ("simulate edreg --set inputs.frequency.column=2", "inputs.frequency.file: is missing"),
        ("compare edreg", "has no generators"),
        ("inspect .", "is not a file"),
        ("simulate edreg --out f.csv", "cannot write here"),
        ("simulate edreg --duration nan", "not a number"),
        ("simulate edreg --step 0", "not in the range"),
        ("plant edreg --set units.bess1.pcs.address=pcs.invalid:502", "beyond loopback"),
    ],
)
def test_bad_input_gives_exit_status_2(gridring, tmp_path, line, words):
    frequency_file(tmp_path / "f.csv", [50, 50, 50])
    result = gridring(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def test_compare_sets_the_six_rules_side_by_side(gridring):
    lines = [line.split() for line in gridring("compare --duration 80").stdout.splitlines()]
    assert ["vpp-central", "60.00", "58.15"] in lines
    assert ["vpp-full", "-19.00", "-9.10"] in lines
    runs = json.loads(gridring("compare vpp-basic vpp-ring --json").stdout)
    assert runs["vpp-ring"]["fuel_kwh"] < runs["vpp-basic"]["fuel_kwh"]


def test_an_option_from_a_message_settles_its_file(gridring, tmp_path):
    (tmp_path / "f.csv").write_text(
        "time;a;b\n01/02/2025 10:00:00;49,9;50,2\n01/02/2025 10:00:01;49,8;50,1"
    )
    line = "simulate dreg --input frequency=f.csv"
    for option in ("dates=day-first", "column=NAME", "nominal_hz=50"):
        assert f"--set inputs.frequency.{option}" in gridring(line).stderr
        line += f" --set inputs.frequency.{option.replace('NAME', 'b')}"
    assert gridring(line).exit_code == 0
    assert column(tmp_path / "out/trace.csv", "frequency_hz") == [60.2, 60.1]
    assert "--dates day-first" in gridring("inspect f.csv").stderr
    shown = json.loads(gridring("inspect f.csv --dates month-first --json").stdout)
    assert (shown["rows"], shown["start"], shown["step_s"]) == (2, "2025-01-02T10:00:00+00:00", 1)
    assert shown["columns"]["a"] == pytest.approx(
        {"min": 49.8, "max": 49.9, "mean": 49.85, "missing": 0}
    )


def test_a_trace_is_not_written_over_the_input(gridring, tmp_path):
    before = frequency_file(tmp_path / "trace.csv", [60, 60]).read_text()
    assert gridring("simulate edreg --input frequency=trace.csv --out .").exit_code == 2
    assert (tmp_path / "trace.csv").read_text() == before


def test_check_names_a_bms_beside_its_pcs(gridring):
    bms = "--set units.bess1.bms.profile=pylontech-powercube"
    bms += " --set units.bess1.bms.address=127.0.0.1:9"
    assert "unit 1; BMS 127.0.0.1:9" in gridring(f"check dreg {bms}").stdout
