"""A market or a protocol is one folder and one row. Each is added here to a copy of the source."""

import csv
import json
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.data import ROOT
from tests.support.live import Site, free_ports, wait_for


@pytest.fixture
def add(tmp_path, monkeypatch):
    """Copies the source, so that every command which the test starts runs on the copy."""
    copy, no_caches = tmp_path / "source", shutil.ignore_patterns("__pycache__")
    for folder in ("actors", "gridring", "topology"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=no_caches)
    shutil.copy(ROOT / "pyproject.toml", copy)
    monkeypatch.setenv("PYTHONPATH", str(copy))

    def add(package, folder, after_row, row):
        home = copy / "gridring" / package
        shutil.copytree(ROOT / "tests/support/made_up" / folder, home / folder, ignore=no_caches)
        table = (home / "catalogue.py").read_text()
        assert table.count(after_row) == 1
        (home / "catalogue.py").write_text(table.replace(after_row, f"{after_row} {row}"))
        return copy

    return add


def succeeds(commands, *words):
    done = commands.run(*words)
    assert done.returncode == 0, done.out + done.err
    return done.out


def test_a_made_up_product_is_planned_awarded_delivered_scored_and_settled(add, commands, tmp_path):
    add("markets", "atlantis", '"pjm",', '"atlantis",')
    rows = (f"2026-03-02T{hour:02}:00+00:00,50,36" for hour in range(24))
    (tmp_path / "prices.csv").write_text(
        "\n".join(["time,price_eur_per_mwh,lift_price_eur_per_mw_h", *rows])
    )
    (tmp_path / "plan.toml").write_text("""
        format = 1
        timezone = "UTC"
        inputs.prices = { file = "prices.csv", column = "price_eur_per_mwh" }
        buses.grid = {}
        grid = { bus = "grid", import_mw = 10, export_mw = 10 }
        [stores.bess1]
        bus = "grid"
        power_mw = 10
        energy_mwh = 4
        start_pct = 100
        discharge_efficiency_pct = 90
        wear_per_mwh = 5
        reserves = { market = "atlantis" }
    """)
    plan = json.loads(succeeds(commands, "plan", "plan.toml", "--out=plan", "--json"))
    # 3.6 MWh at the terminals are half an hour of 7.2 MW, and it sells whole MW.
    assert plan["products"]["lift"] == pytest.approx(7 * 36 * 24)
    foreign = commands.run("plan", "plan.toml", "--set=stores.bess1.reserves.fcr_max_mw=2")
    assert "reserves.fcr_max_mw: is not for the market atlantis" in foreign.err

    (tmp_path / "site.toml").write_text("""
        format = 1
        site = { nominal_hz = 50, timezone = "UTC" }
        inputs.awards = "plan/awards.csv"
        [units.bess1]
        node = "ipc1"
        power_kw = 10000
        energy_kwh = 8000
        service = { kind = "lift" }
        meter = { profile = "gridring-meter", address = "127.0.0.1:15020" }
        pcs = { profile = "gridring-pcs", address = "127.0.0.1:15021" }
        [plant]
        realism = "ideal"
        start = 2026-03-02T00:00:00
        frequency_hz = [[0, 50], [39.99, 50], [40, 49.8], [59.99, 49.8], [60, 50]]
    """)
    words = "simulate", "site.toml", "--duration=101", "--out=run", "--keep-history", "--json"
    unit = json.loads(succeeds(commands, *words))["units"]["bess1"]
    trace = list(csv.DictReader((tmp_path / "run/trace.csv").read_text().splitlines()))
    assert [float(trace[at]["bess1.power_kw"]) for at in (30, 50, 70)] == [0, 7000, 0]
    assert unit["score"]["called_s"] == 20 and unit["score"]["failed_s"] <= 1
    earned = 7 * 36 * (100 - unit["score"]["failed_s"]) / 3600
    assert unit["money"]["lift"] == pytest.approx(earned, abs=0.005)
    assert "Atlantean lift" in (tmp_path / "run/report.html").read_text()

    settled = succeeds(commands, "settle", "site.toml", "--history=run/history.sqlite", "--json")
    assert json.loads(settled)["units"]["bess1"]["money"] == unit["money"]
    scored = json.loads(succeeds(commands, "score", "site.toml", "run/trace.csv", "--json"))
    assert scored["called_s"] == 20
    (site := tmp_path / "site.toml").write_text(site.read_text().replace("inputs.awards", "#"))
    assert "has no award" in commands.run("score", "site.toml", "run/trace.csv").err


@pytest.mark.parametrize(
    ("what", "words"), [("product", "Product("), ("auction", "ReserveRules("), ("service", "tag=")]
)
def test_a_name_that_another_market_has_is_refused(add, what, words):
    file = (
        add("markets", "atlantis", '"pjm",', '"atlantis",') / "gridring/markets/atlantis/market.py"
    )
    file.write_text(file.read_text().replace(f'{words}"lift"', f'{words}"fcr"'))
    code = "import gridring.markets.catalogue"
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    assert f'Two markets declare the {what} "fcr"' in done.stderr


@pytest.mark.long
@pytest.mark.timed
@pytest.mark.light
def test_a_made_up_protocol_is_checked_listed_and_served(add, commands, tmp_path):
    add("links", "plain", '"mqtt.settings:Mqtt",', '"plain.settings:Plain",')
    port = free_ports(1)
    site = Site(tmp_path, "dreg")
    link = f'units.bess1.links.dso = {{ protocol = "plain", address = "127.0.0.1:{port}" }}\n'
    site.path.write_text(link + site.path.read_text())
    refused = commands.run("check", site.path, "--set=units.bess1.links.dso.station=13")
    assert refused.returncode == 2
    assert "units.bess1.links.dso.station: is unlucky" in refused.err
    points = csv.DictReader(succeeds(commands, "check", site.path, "--points").splitlines())
    at = {it["point"]: it["address"] for it in points if it["type"] == "line"}

    commands.start("plant", site.path, "--set=plant.frequency_hz=[[0, 60]]")
    commands.start("run", site.path)

    def ask(*words):
        try:
            with socket.create_connection(("127.0.0.1", port), 5) as line:
                line.sendall(" ".join(words).encode())
                return float(line.recv(100))
        except (OSError, ValueError):
            return None

    def delivers_its_setpoint():
        ask(at["setpoint_kw"], "2000")
        return ask(at["power_kw"]) == pytest.approx(2000, abs=500)

    assert wait_for(lambda: ask(at["frequency_hz"])) == pytest.approx(60, abs=0.01)
    wait_for(delivers_its_setpoint)
    assert ask(at["setpoint_mirror_kw"]) == 2000


@pytest.mark.long
@pytest.mark.parametrize(
    ("package", "folder", "row"),
    [("markets", "atlantis", '"pjm",'), ("links", "plain", '"mqtt.settings:Mqtt",')],
)
def test_the_import_contract_keeps_general_code_out_of_a_new_folder(add, package, folder, row):
    copy = add(package, folder, row, "")
    module = next(it.stem for it in (copy / "gridring" / package / folder).glob("[ms]*.py"))
    with (copy / "gridring/cli/settle.py").open("a") as file:
        file.write(f"import gridring.{package}.{folder}.{module}\n")
    linter = Path(sys.executable).with_name("lint-imports")
    done = subprocess.run([linter, "--no-cache"], cwd=copy, capture_output=True, text=True)
    assert "No general code imports a market or a protocol BROKEN" in done.stdout
    assert "1 broken" in done.stdout
