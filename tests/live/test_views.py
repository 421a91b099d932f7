"""The console's views of a site with every kind of unit, on a desk's screen and on a phone's."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.live import free_ports, wait_for

VIEWS = ["Site", "Units", "Chargers", "Links", "History", "Processes"]
JARGON = re.compile(r"\bactors?\b|own law|fleet dispatch|undefined|NaN|null")

expect.set_options(timeout=30_000)


def kw(page, selector):
    text = page.inner_text(f"{selector} .power").replace(",", "")
    return float(found[0]) if (found := re.match(r"-?[\d.]+", text)) else None


def opened(browser, url, width, errors):
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.on("pageerror", errors.append)
    page.goto(url)
    return page


def log_in(page, password):
    page.fill("#login [name=name]", "demo")
    page.fill("#login [name=password]", password)
    page.click("#login button >> nth=0")


@pytest.mark.long
def test_each_view_shows_the_site(browser, commands, tmp_path):
    (site := tmp_path / "site.toml").write_text(
        f"""format = 1
        extends = "campus"
        plant.loads.load1 = {{ demand_kw = 300, daily = false }}
        timing = {{ poll_s = 0.5, timeout_s = 5 }}
        [links.dso]
        protocol = "iec104"
        address = "127.0.0.1:{free_ports()}"
        commands = false
        """
    )
    demo, errors = commands.start("demo", site), []
    wait_for(lambda: demo.out.count("import") > 12, 120)
    url, password = re.search(r"Console: (\S+) .* password (\S+)\)", demo.out).groups()

    for width in (1280, 390):
        page = opened(browser, url, width, errors)
        # The chart has the seconds from before the page was opened.
        first = page.wait_for_selector("#trend .curve[d*=L]", state="attached").get_attribute("d")
        assert first.count("L") >= 7
        expect(page.locator(".feeder strong")).to_have_text(
            ["bess1", "pv1", "wind1", "dg1", "chiller1", "pa1", "Load"]
        )
        wait_for(lambda: kw(page, "[data-load=grid]") == pytest.approx(300, abs=5))  # noqa: B023
        expect(page.locator("#limits")).to_contain_text(re.compile(r"Grid import\d+ of 400 kW"))
        expect(page.locator("#today")).to_contain_text(re.compile(r"Cost of the grid\d"))
        expect(page.locator("#duties tbody tr").first).to_have_text(re.compile(r"bess1: FCR.*100"))
        expect(page.locator("#timeline .lane > span")).to_have_text(
            ["", "bess1: FCR", "Price of a kWh bought"]
        )
        expect(page.locator("#demo button:visible")).to_have_count(5)
        for view, selector, words in zip(
            VIEWS,
            ("#one-line", "#unit", "[data-point=a1]", "#outside", "#events", "#diagram"),
            ("import", "battery, on FCR", "Charging", "IEC 104", "Automatic", "link dso"),
            strict=True,
        ):
            page.click(f"nav >> text={view}")
            expect(page.locator(selector)).to_be_visible()
            expect(page.locator(selector)).to_contain_text(words)
            assert page.evaluate("document.documentElement.scrollWidth") <= width, view
            assert not JARGON.search(page.inner_text("body")), view

    page.click("nav >> text=Chargers")
    page.click("[data-point=a1] button")
    log_in(page, password)
    page.click("text=Confirm")
    expect(page.locator("[data-point=a1] button")).to_have_text("Start a session")

    page.click("nav >> text=Site")
    sunny_kw = kw(page, "[data-unit=pv1].feeder")
    page.click("text=A cloud")
    wait_for(lambda: (kw(page, "[data-unit=pv1].feeder") or sunny_kw) < 0.3 * sunny_kw)
    page.click("text=Load +30 %")
    wait_for(lambda: kw(page, "[data-load=grid]") == pytest.approx(390, abs=5))
    page.click("text=A grid outage")
    expect(page.locator("#verdict strong")).to_have_text(
        "The grid is out, and the site has no power."
    )
    expect(page.locator("#alarms li").first).to_have_class("critical")
    assert not errors
