import pytest
from click.testing import CliRunner

from gridring.cli.main import main
from gridring.core.errors import InputError
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.demo_addresses import relocate
from gridring.site.topology.load import load


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("units.pa1.support.release_pu=0.02", "units.pa1.support.release_pu: is above engage_pu"),
        ("units.pa1.soc_min_pct=60", "discharge_turn_pct: is not above 60"),
        ('units.pa1.chargers.a.password="short"', "units.pa1.chargers.a.password: is too short"),
        ('units.pa1.chargers.a7.password="sha256:1"', "chargers.a7.password: is not a digest"),
        ("units.pa1.chargers.x={power_kw=11}", "x.password: is missing. Write 16 .* weak_password"),
        ("units.pa1.phase_limit_a=[63, 63]", "phase_limit_a"),
        ("units.pa1.building_limit_a=63", "needs the building's meter"),
        ('units.pa1.ocpp.backend="https://example.com"', 'such as "wss://example.com/ocpp"'),
        ('units.pa1.ocpp.backend="ws://ana:secret@example.com"', "no login"),
        ('units.pa1.ocpp.backend="ws://localhost:9001"', "is this area's own address"),
        (
            'units.pa1.ocpp={address="127.0.0.1:9001",backend="wss://a",cards=[]}',
            "cards: has no use",
        ),
        (
            'units.pa1.ocpp={address="127.0.0.1:9001",backend="wss://a",backend_authority="x"}',
            "x cannot be loaded",
        ),
        ("units.pa1.ocpp.admit_unknown_cards=true", "is for a backend"),
        ('units.pa1.ocpp.log_frames="a101"', "log_frames: .* is not a charger"),
        ('units.pa1.chargers.a.unit="A"', "chargers.a.phases: is missing"),
        ('units.pa1.ocpp.address="0.0.0.0:9001"', "password: is the demo's"),
        ('units.pa1.ocpp.address="127.0.0.1:9002"', "both want port 9002"),
        ('units.pa1.plant.type="ofice"', 'Did you mean "office"'),
        ("plant.grid.secondary_per_s=5", "plant.grid: is unstable"),
        ('units.pa1.ocpp.certificate="none.pem"', "none.pem and its key cannot be loaded"),
    ],
)
def test_a_bad_area_is_refused_with_its_key(setting, said):
    with pytest.raises(InputError, match=said):
        config = load("v2g-step", [setting])
        config.check_certificates()
        prepare(config, 0)


def test_a_weak_password_needs_its_key_and_gets_a_warning(tmp_path):
    (path := tmp_path / "site.toml").write_text(
        'format = 1\nextends = "v2g-step"\n'
        'units.pa1.chargers."DE:AB.1" = { power_kw = 11, weak_password = true }'
    )
    config = load(str(path))
    assert config.central_systems["pa1.parking"].stations["DE:AB.1"].password == ""
    assert "can impersonate DE:AB.1, with a weak password" in config.warnings[0]


def test_a_demo_bills_nobody_and_the_plant_refuses_to():
    backend = 'units.pa1.ocpp.backend="wss://example.com/ocpp"'
    assert relocate(load("v2g-step", [backend])).central_systems["pa1.parking"].backend is None
    done = CliRunner().invoke(main, ["plant", "v2g-step", "--set", backend])
    assert (done.exit_code, "made-up sessions" in done.stderr) == (2, True)


def test_a_load_file_in_per_unit_drives_the_grid(tmp_path):
    (tmp_path / "load.csv").write_text("time_s,load_pu\n0,0.5\n100,0.6\n")
    scenario = prepare(load("v2g-day", inputs=[f"load={tmp_path / 'load.csv'}"]), 0)
    assert [scenario.loads["load"].demand_kw(at_s) for at_s in (0, 100)] == [5000, 6000]
