import pytest

from actors.config.load import load
from actors.errors import InputError
from actors.studies.scenario import prepare


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("units.pa1.support.release_pu=0.02", "units.pa1.support.release_pu: is above engage_pu"),
        ("units.pa1.soc_min_pct=60", "discharge_turn_pct: is not above 60"),
        ('units.pa1.chargers.a.password="short"', "units.pa1.chargers.a.password: is too short"),
        ('units.pa1.chargers.a7.password="sha256:1"', "chargers.a7.password: is no digest"),
        ('units.pa1.chargers.a.unit="A"', "chargers.a.phases: is missing"),
        ('units.pa1.ocpp.address="0.0.0.0:9001"', "password: is the demo's"),
        ('units.pa1.ocpp.address="127.0.0.1:9002"', "both want port 9002"),
        ('units.pa1.plant.type="ofice"', 'Did you mean "office"'),
        ("plant.grid.secondary_per_s=5", "plant.grid: would swing ever wider"),
        ('units.pa1.ocpp.certificate="none.pem"', "none.pem and its key cannot be loaded"),
    ],
)
def test_a_bad_area_is_refused_with_its_key(setting, said):
    with pytest.raises(InputError, match=said):
        config = load("v2g-step", [setting])
        config.check_certificates()
        prepare(config, 0)


def test_a_load_file_in_per_unit_drives_the_grid(tmp_path):
    (tmp_path / "load.csv").write_text("time_s,load_pu\n0,0.5\n100,0.6\n")
    scenario = prepare(load("v2g-day", inputs=[f"load={tmp_path / 'load.csv'}"]), 0)
    assert [scenario.loads["load"].demand_kw(at_s) for at_s in (0, 100)] == [5000, 6000]
