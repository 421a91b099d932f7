"""What a newcomer gets wrong in a topology or on the command line."""

import pytest
from click.testing import CliRunner

from gridring.cli.main import main
from gridring.site.topology import toml_files

BATTERY = "--set units.bess1"


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        (f"check edreg {BATTERY}.energy_kwh=12.5", 0, "If it is MWh, write 12500"),
        (f"check fcr {BATTERY}.energy_kwh=1.25", 2, "If it is MWh, write 1250"),
        (f"check edreg {BATTERY}.soc_max_pct=0.9", 2, "If it is a fraction, write 90"),
        (f"check edreg {BATTERY}.soc_min_pct=0.1", 0, "If it is a fraction, write 10"),
        (f"check dreg {BATTERY}.service.award_kw=5", 0, "If 5 is MW, write 5000"),
        (f"check dreg {BATTERY}.power_kw=5", 0, "If 5 is MW, write 5000"),
        ("check edreg --set units.bess.service.award_kw=4000", 2, 'Did you mean "bess1"?'),
        ("check edreg --set power_kw=4000", 2, 'Did you mean "units.bess1.power_kw"?'),
        ("check edreg --set bess1.power_kw=4000", 2, 'Did you mean "units.bess1"?'),
        ("check edreg --set poll_s=1", 2, 'Did you mean "timing.poll_s"?'),
        (f"check fcr {BATTERY}.award_kw=900", 2, 'Did you mean "units.bess1.service.award_kw"?'),
        ("plan battery --set max_mwh=4", 2, 'Did you mean "stores.battery.max_mwh"?'),
        ("simualte", 2, 'Did you mean "simulate"?'),
        ("simulate dreg --duration 0.5min", 0, "violations in 30 s"),
        ("simulate dreg --duration 1week", 2, "like 90, 15min or 2d"),
        ("sweep battery --vary seed=1,2", 2, "a plan has nothing random"),
        ("check battery", 2, "is a site for gridring plan"),
        ("plan edreg", 2, "a plan needs the site's tariff"),
        ("simulate regd --duration 5", 0, "It ran on a signal made from seed 0."),
        ("plan battery", 0, "pjm-2017-08-17-prices.csv (a shipped example)"),
    ],
)
def test_the_terminal_says(tmp_path, monkeypatch, words, status, said):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    assert (done.exit_code, said in " ".join(done.output.split())) == (status, True), done.output


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("1h", 3600), ("15min", 900), ("2d", 172_800), ("1h30m", 5400), ("1e2", 100)],
)
def test_a_duration_has_a_unit(text, seconds):
    command = main.get_command(None, "simulate")
    assert (
        command.make_context("simulate", ["dreg", "--duration", text]).params["duration_s"]
        == seconds
    )


@pytest.mark.parametrize(("name", "is_warned"), [("edreg", True), ("regd", False)])
def test_a_schedule_with_no_zone_is_warned_of(tmp_path, name, is_warned):
    lines = (toml_files.TOPOLOGIES / f"{name}.toml").read_text().splitlines()
    (path := tmp_path / "site.toml").write_text(
        "\n".join(it for it in lines if "timezone" not in it)
    )
    said = CliRunner().invoke(main, ["check", str(path)]).stderr
    assert ("its schedule runs in UTC" in said) == is_warned
