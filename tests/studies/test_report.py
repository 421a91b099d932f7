import pytest

from tests.support.virtual import simulation

NAME = "</title><script>document.body.remove()</script> & co"


@pytest.fixture
def opened(tmp_path, browser):
    """Runs a site and opens its report, which must draw with no error and fetch nothing."""
    errors, fetched, address = [], [], (tmp_path / "report.html").as_uri()

    def opened(run, duration_s, curves):
        with run.recorder.writing(tmp_path, live=False):
            run.run_until(duration_s)
        page = browser.new_context(offline=True).new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(address)
        page.wait_for_function(
            f"document.querySelectorAll('.scatterlayer .trace').length == {curves}"
        )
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
