from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import gridring
from gridring.reports.headings import heading
from gridring.reports.run.hourly import HourlySummary, heat_map
from tests.support.data import frequency_file
from tests.support.virtual import simulation

NAME = "</title><script>document.body.remove()</script> & co"


@pytest.fixture
def opened(tmp_path, browser):
    """Runs a site and opens its report, which must draw with no error and fetch nothing."""
    errors, fetched, address = [], [], (tmp_path / "report.html").as_uri()

    def opened(run, duration_s, curves=None):
        with run.recorder.writing(tmp_path, live=False):
            run.run_until(duration_s)
        page = browser.new_context(offline=True).new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(address)
        drawn = "document.querySelectorAll('#whole .scatterlayer .trace').length"
        page.wait_for_function(f"{drawn} == {curves}" if curves else drawn)
        return page

    yield opened
    assert (errors, fetched) == ([], [address])


def test_the_report_of_generators(opened):
    page = opened(simulation("vpp-voltage"), 140, curves=17)
    assert {
        "Output, kW",
        "Efficiency, %",
        "Fuel, kW",
        "Import from the grid, kW",
        "Voltage, V",
    } < set(page.locator("h3").all_inner_texts())
    assert page.locator("#periods tr").count() == page.locator("#generators tr").count() == 4


def test_the_report_has_the_verdict_first_and_both_scores(opened):
    run = simulation(
        "edreg-banded", overrides=[f"site.name={NAME}", "units.bess1.plant.soc_pct=84"]
    )
    page = opened(run, 600, curves=5)
    assert page.inner_text("h1") == NAME
    assert "1 of 1 hours fell short" in page.inner_text("#verdict")
    terms, values = (page.locator(tag).all_inner_texts() for tag in ("dt", "dd"))
    figures = dict(zip(terms, values, strict=True))
    assert figures["Worst SBSPM, shift as cut by protection"] == "100"
    assert float(figures["Worst SBSPM, awarded shift"]) < 70


def test_a_unit_keeps_its_colour(opened):
    page = opened(simulation("vpp-mixed", step_s=1), 130)
    lines = page.evaluate(
        "[...document.querySelectorAll('.chart')].flatMap(it => it._fullData)"
        ".map(it => [it.name, it.line.color])"
    )
    colours = {name: {it for other, it in lines if other == name} for name in ("pv1", "bess1")}
    assert [name for name, _ in lines].count("pv1") > 1
    assert [len(it) for it in colours.values()] == [1, 1]
    assert colours["pv1"] != colours["bess1"]


def test_a_short_event_is_zoomed_and_a_flat_chart_is_left_out(opened, tmp_path):
    file = frequency_file(tmp_path / "f.csv", [60] * 4000 + [59.8] * 5 + [60] * 1000)
    page = opened(simulation("dreg", file), 5000, curves=3)
    times, outputs_kw = page.evaluate(
        "(({x, y}) => [x, y])(document.querySelectorAll('#event .chart')[1].data[0])"
    )
    assert (len(times), len(set(times)), sum(it > 3000 for it in outputs_kw)) == (600, 600, 5)
    assert "Score of each second: 100" in page.inner_text("#flat")
    assert "Score of each second" not in page.locator("h3").all_inner_texts()


@pytest.mark.long
def test_a_long_run_has_months_and_heat_maps(browser, tmp_path):
    """No actor runs: the rows are given, so that each figure is known."""
    run = simulation("dreg", overrides=["plant.start=2025-01-30T00:00:00"])
    with run.recorder.writing(tmp_path, live=False):
        for second in range(3 * 86_400 + 3600):
            power_kw = 100.0 if second // 3600 % 24 == 7 else -10.0
            run.recorder.add(second, [60.0, -power_kw, power_kw, 50.0, 0, 0, 1])
    (page := browser.new_page(viewport={"width": 390, "height": 800})).goto(
        (tmp_path / "report.html").as_uri()
    )
    page.wait_for_selector("#maps .heatmaplayer image", state="attached")
    _, *months = (row.split("\t") for row in page.locator("#months tr").all_inner_texts())
    assert [[row[0], *row[-2:]] for row in months] == [
        ["2025-01", "200", "460"],
        ["2025-02", "100", "240"],
    ]
    earned = sum(float(row[1].replace(",", "")) for row in months)
    assert earned == pytest.approx(run.recorder.figures()["units"]["bess1"]["money"]["total"])
    cells = page.evaluate("document.querySelector('#maps .chart').data[0].z")
    assert (cells[7], cells[0]) == ([100, 100, 100, None], [-10] * 4)
    assert page.locator("#whole .scatterlayer").count() == 0
    page.click("#whole summary")
    page.wait_for_selector("#whole .scatterlayer .trace")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_both_hours_that_autumn_repeats_count():
    start_s = int(datetime(2024, 10, 26, 23, 30, tzinfo=UTC).timestamp())
    hourly = HourlySummary(1, start_s, ZoneInfo("Europe/Berlin"))
    for seconds in np.split(np.arange(9000.0), [1, 1799, 1800, 6000]):
        hourly.add((seconds[None] + 1800) // 3600)
    (hours,) = hourly.curves()
    assert [(wall.hour, it.seconds) for wall, it in hours.items()] == [
        (1, 1800),
        (2, 3600),
        (2, 3600),
    ]
    assert heat_map((wall, it.mean) for wall, it in hours.items())["cells"][1:3] == [[0], [1.5]]


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("units.bess1.score.sbspm_min", "bess1: lowest SBSPM"),
        ("units.my_soc.soc_max_pct", "my_soc: highest SoC, %"),
        ("grid.mean_price_per_kwh", "grid: mean price a kWh"),
        ("products.afrr-up", "aFRR up"),
        ("violations", "Violations"),
    ],
)
def test_a_heading_is_words(key, words):
    assert heading(key) == words


def test_a_plans_earnings_are_positive(browser, tmp_path):
    (plan := gridring.plan("battery")).write(tmp_path)
    (page := browser.new_page()).goto((tmp_path / "report.html").as_uri())
    rows = [row.split("\t") for row in page.locator("#modes tr").all_inner_texts()]
    amounts = {label: float(of_all.replace(",", "")) for label, _, of_all, _ in rows[1:]}
    profit = amounts.pop("Profit")
    assert profit == pytest.approx(plan.summary["profit"], abs=0.01)
    assert amounts["Wear and starts"] < 0 < profit
    assert sum(list(amounts.values())[:4]) == pytest.approx(profit, abs=0.02)
