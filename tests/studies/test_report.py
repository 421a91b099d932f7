import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support.virtual import simulation

NAME = "</title><script>document.body.remove()</script> & co"


def test_the_report_opens_offline_with_the_verdict_first_and_both_scores(tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    run = simulation(
        "edreg-banded", overrides=[f"site.name={NAME}", "units.bess1.plant.soc_pct=84"]
    )
    with run.recorder.writing(tmp_path, live=False):
        run.run_until(600)
    errors, fetched = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_context(offline=True).new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: fetched.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_function("document.querySelectorAll('.scatterlayer .trace').length == 5")
        assert page.inner_text("h1") == NAME
        assert "1 of 1 hours fell short" in page.inner_text("#verdict")
        terms, values = (page.locator(tag).all_inner_texts() for tag in ("dt", "dd"))
        figures = dict(zip(terms, values, strict=True))
        assert figures["Worst SBSPM, shift as cut by protection"] == "100"
        assert float(figures["Worst SBSPM, awarded shift"]) < 70
        browser.close()
    assert (errors, fetched) == ([], [(tmp_path / "report.html").as_uri()])
