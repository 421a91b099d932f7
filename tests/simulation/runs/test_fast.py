"""A fast run, held to the full simulation of the same site."""

import csv
from datetime import datetime, timedelta

import pytest

import gridring
from actors.controller.battery.regulator import BatteryRegulator
from gridring.simulation.plant.grid_frequency import SeededGrid
from tests.support.cases import long
from tests.support.data import ROOT, recording

PLANTS = "ideal", "typical", "poor"
SERVICE, PLANT = "units.bess1.service", "units.bess1.plant"
PRICED = {f"{SERVICE}.price": 20, f"{SERVICE}.energy_price": 90}
ORDERS = {"plant.orders": [[600, 1500, 1500], [2400, 2700, -800]]}
ON_ORDER = {"kind": "spinning", "award_kw": 1500, "response_s": 60, "hold_s": 1800, "price": 300}
METER = {"profile": "gridring-grid-meter", "address": "127.0.0.1:15030"}
LIMITED = {"node": "ipc1", "meter": METER, "import_limit_kw": 5000}
SITES = {
    "dreg": ("dreg", {f"{SERVICE}.price": 400}),
    "edreg, with orders": ("edreg", ORDERS),
    "edreg, banded": ("edreg-banded", {f"{PLANT}.soc_pct": 80}),
    "edreg, undersized": ("edreg", {"units.bess1.energy_kwh": 1500}),
    "edreg, after an extreme": ("edreg", {"plant.offset_hz": [[500, 0], [510, -0.6], [530, 0]]}),
    "sreg": ("sreg", {"plant.frequency_sd_hz": 0.06}),
    "spinning": ("edreg", {SERVICE: ON_ORDER, f"{PLANT}.soc_pct": 60} | ORDERS),
    "supplemental": ("edreg", {SERVICE: ON_ORDER | {"kind": "supplemental"}} | ORDERS),
    "fcr": ("fcr", PRICED | {f"{PLANT}.soc_pct": 35}),
    "fcr, into reserve mode": ("fcr-reserve-mode", {f"{SERVICE}.price": 20}),
    "droop": ("dynamic-containment", {f"{SERVICE}.price": 20}),
    "pjm": ("regd", PRICED),
    "pjm, undersized": ("regd", PRICED | {"units.bess1.energy_kwh": 150}),
    "stack, on dated awards": ("stack", {}),
    "a pool": ("portfolio", {"units.bess2.plant.soc_pct": 8, "dispatch.service.price": 400}),
    "a pool, as a ring": (
        "portfolio",
        {"dispatch": {"kind": "ring", "service": {"kind": "dreg", "award_kw": 5000}}},
    ),
    "a law of its own": (ROOT / "examples" / "gentle.toml", {}),
    "a coarse meter": ("dreg", {"units.bess1.meter.profile": "adtek-cpm12d"}),
}

pytestmark = pytest.mark.filterwarnings("ignore::gridring.InputWarning")


def both(topology, settings, **more):
    return [gridring.simulate(topology, set=settings, fast=it, **more) for it in (False, True)]


def assert_alike(full, fast):
    """Money within 0.2 %, the same verdict, and SoC within 2 points in every minute."""
    assert fast.summary.keys() - full.summary.keys() == {"fast_step_s"}
    assert fast.summary["violations"] == full.summary["violations"]
    assert passes(fast) == passes(full)
    for name, unit in full.summary["units"].items():
        own = fast.summary["units"][name]
        assert own.keys() == unit.keys()
        if money := unit.get("money"):
            assert own["money"]["total"] == pytest.approx(money["total"], rel=0.002, abs=0.011)
        socs_pct = full.trace[f"{name}.soc_pct"]
        minutes_pct = socs_pct[: len(socs_pct) // 60 * 60].reshape(-1, 60).mean(axis=1)
        assert fast.trace[f"{name}.soc_pct"][: len(minutes_pct)] == pytest.approx(
            minutes_pct, abs=2
        )
        for key in ("charged_kwh", "discharged_kwh", "capacity_loss_pct"):
            assert own[key] == pytest.approx(unit[key], rel=0.01, abs=0.01)


def passes(run):
    return {name: it.scorer.verdict().passed for name, it in run._recorder.summary.awards.items()}


@pytest.mark.parametrize("plant", ["typical", long("ideal"), long("poor")])
@pytest.mark.parametrize("site", SITES)
def test_a_fast_run_gives_what_the_full_one_does(site, plant):
    topology, settings = SITES[site]
    full, fast = both(topology, settings | {"plant.realism": plant}, duration_s=3700)
    assert_alike(full, fast)
    if "undersized" in site:
        assert "it is held to" in fast.summary["first_alarms"][-1]["text"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("topology", "file", "settings"),
    [
        ("fcr", "frequency/50hz_ce_netzfrequenzmessung_2024-08-22_dirty.csv", PRICED),
        ("edreg", "clean/nordic-day-on-60hz.csv", {"units.bess1.energy_kwh": 9000}),
    ],
)
def test_so_it_does_on_a_real_day(topology, file, settings):
    assert_alike(*both(topology, settings, inputs={"frequency": recording(file)}))


@pytest.mark.long
def test_so_it_does_through_a_day_of_stacked_awards():
    assert_alike(*both("stack", {}))


def test_a_gap_and_a_stuck_frequency_make_both_go_safe(tmp_path):
    grid, start = SeededGrid(60, 0.03, 1), datetime(2025, 1, 1)
    hertz = [grid.frequency_hz(it) for it in range(1500)]
    hertz[900:1100] = [hertz[900]] * 200
    rows = (f"{start + timedelta(seconds=s)},{it}\n" for s, it in enumerate(hertz) if s // 100 != 4)
    (file := tmp_path / "day.csv").write_text("time,frequency_hz\n" + "".join(rows))
    full, fast = both("edreg", {"plant.realism": "ideal"}, inputs={"frequency": file})
    assert_alike(full, fast)
    assert fast.trace["bess1.power_kw"][[7, 17]].tolist() == [0, 0]
    assert fast.summary["units"]["bess1"]["score"] == full.summary["units"]["bess1"]["score"]


def test_both_runs_lose_the_same_score_without_the_one_trim(monkeypatch):
    def availabilities():
        runs = both("fcr", {}, duration_s=900)
        return [it.summary["units"]["bess1"]["score"]["availability_pct"] for it in runs]

    trimmed = availabilities()
    monkeypatch.setattr(BatteryRegulator, "within_limits", lambda _, wanted: wanted)
    untrimmed = availabilities()
    assert (trimmed[1], untrimmed[1]) == pytest.approx((trimmed[0], untrimmed[0]), abs=0.3)
    assert untrimmed[1] < 90 < trimmed[1] < 100


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("site", ["fcr", "pjm", "edreg, undersized", "a pool"])
def test_steps_of_ten_seconds_give_energy_soc_and_ageing_and_no_score(site, plant):
    topology, settings = SITES[site]
    settings = settings | {"plant.realism": plant}
    fine, coarse = (
        gridring.simulate(topology, set=settings, duration_s=10_003, fast=True, step_s=it)
        for it in (1, 10)
    )
    unit, own = (it.summary["units"]["bess1"] for it in (fine, coarse))
    assert (own["score"], "money" in own, coarse.summary["duration_s"]) == ({}, False, 10_003)
    assert "Not scored" in str(coarse)
    for key in ("charged_kwh", "discharged_kwh", "full_cycles", "capacity_loss_pct"):
        assert own[key] == pytest.approx(unit[key], rel=0.03, abs=3 * key.endswith("kwh"))
    assert coarse.trace["bess1.soc_pct"] == pytest.approx(fine.trace["bess1.soc_pct"], abs=2)
    assert coarse.summary["violations"] == 0


def test_a_long_run_with_no_score_has_its_months(tmp_path):
    gridring.simulate("fcr", duration_s=3 * 86_400 + 60, fast=True, step_s=10, out=tmp_path)
    assert "bess1: gave, kWh" in (tmp_path / "report.html").read_text()


def test_the_trace_has_the_mean_of_each_minute(tmp_path):
    full = gridring.simulate("fcr", duration_s=7290, set={"plant.realism": "ideal"})
    gridring.simulate(
        "fcr", duration_s=7290, set={"plant.realism": "ideal"}, fast=True, out=tmp_path
    )
    with (tmp_path / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[1:] == list(full.trace)
    assert [rows[-1][it] for it in ("time", "elapsed_s")] == ["2025-01-01T02:01:00+01:00", "7260"]
    for row in rows:
        powers_kw = full.trace["bess1.power_kw"][int(row["elapsed_s"]) :][:60]
        assert float(row["bess1.power_kw"]) == pytest.approx(powers_kw.mean(), abs=0.01)
    assert "in a fast run" in (tmp_path / "report.html").read_text()
    with pytest.raises(gridring.InputError, match="a score needs each second"):
        gridring.score("fcr", tmp_path / "trace.csv")


@pytest.mark.parametrize(
    ("topology", "arguments", "said"),
    [
        ("vpp-central", {}, 'units.dg1: its kind is "generator"'),
        ("hub", {}, "it follows a plan"),
        ("fcr", {"set": {"grid": LIMITED}}, "grid: its batteries keep the grid connection within"),
        ("fcr", {"set": {"plant.outages": [[5, 9]]}}, "plant.outages: its grid has outages"),
        ("fcr", {"step_s": 60}, "cannot take steps of 60 s. Give 1"),
        ("fcr", {"keep_history": True}, "does not keep each second"),
    ],
)
def test_what_a_fast_run_does_not_cover_is_refused(tmp_path, topology, arguments, said):
    with pytest.raises(gridring.InputError, match=said):
        gridring.simulate(topology, fast=True, out=tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_a_fast_sweep_gives_the_figures_of_fast_runs():
    size = "units.bess1.energy_kwh"
    how = {"duration_s": 7200, "fast": True, "step_s": 10}
    runs = gridring.sweep("edreg", {size: [3000, 12_500]}, **how).summary["runs"]
    small = gridring.simulate("edreg", set={size: 3000}, **how).summary["units"]["bess1"]
    assert runs[0]["units.bess1.charged_kwh"] == small["charged_kwh"] < 3000
    assert runs[1]["units.bess1.charged_kwh"] > 4500
    with pytest.raises(gridring.InputError, match="Leave out --fast"):
        gridring.sweep("vpp-central", {"seed": [1, 2]}, fast=True)


class Broken(gridring.Law):
    def decide(self, situation):
        return 1 / (situation.now_s < 0)


def test_an_error_in_a_users_law_ends_a_fast_run():
    service = {"kind": "python", "law": Broken, "award_kw": 100}
    with pytest.raises(ZeroDivisionError):
        gridring.simulate("fcr", set={SERVICE: service}, fast=True, duration_s=5)


def test_a_run_that_is_not_scored_is_never_shown_as_passed(tmp_path):
    sizes = {"units.bess1.energy_kwh": [800, 1250]}
    settings = {"units.bess1.plant.soc_pct": 45}
    swept = gridring.sweep("fcr", sizes, set=settings, duration_s=600, fast=True, step_s=10)
    assert "1 fell short. 2 were not scored" in str(swept)
    assert "With energy_kwh = 800: It raised alarms." in str(swept)
    sizes = {"units.bess1.energy_kwh": [1250, 2000]}
    gridring.sweep("fcr", sizes, duration_s=600, fast=True, step_s=10, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert 'class="box unscored"' in page
    assert "fell short" not in page
    settings["units.bess1.energy_kwh"] = 800
    gridring.simulate("fcr", set=settings, duration_s=600, fast=True, step_s=10, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert 'class="box unscored"' in page
    assert "minimum activation time is not in hand" in page


def test_steps_of_ten_seconds_deliver_nothing_in_short_gaps(tmp_path):
    rows = (f"{at},{49.95 - at % 7 / 1000:.3f}" for at in range(1200) if at % 20 < 11)
    (file := tmp_path / "gaps.csv").write_text("\n".join(["time_s,frequency_hz", *rows]))
    runs = [
        gridring.simulate("fcr", inputs={"frequency": file}, fast=True, step_s=step_s)
        for step_s in (1, 10)
    ]
    fine, coarse = (it.summary["units"]["bess1"]["discharged_kwh"] for it in runs)
    assert coarse == pytest.approx(fine, rel=0.1)


def test_a_bms_that_jumps_below_the_floor_is_no_violation():
    settings = {"units.bess1.service.management": False}
    run = gridring.simulate("fcr", set=settings, duration_s=2 * 86_400, fast=True)
    assert run.summary["units"]["bess1"]["soc_min_pct"] < 4
    assert run.summary["violations"] == 0


def test_a_sweep_names_the_case_that_it_refuses():
    with pytest.raises(gridring.InputError, match=r"^with units\.bess1\.power_kw=1000: .*award_kw"):
        gridring.sweep("fcr", {"units.bess1.power_kw": [1000, 1250]}, fast=True)
    with pytest.raises(gridring.InputError, match="also given one value"):
        gridring.sweep("fcr", {"plant.realism": ["ideal"]}, set={"plant.realism": "typical"})


def test_the_heat_maps_of_fcr_show_each_hours_mean_score(tmp_path):
    gridring.simulate("fcr", duration_s=3 * 86_400 + 3600, fast=True, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "Mean score of each hour: bess1: in the corridor" in page
    assert "hour: bess1: available" not in page
    assert "Lowest score of each hour" not in page
