import json
import re
import shutil
import signal
import subprocess
from base64 import b64encode
from contextlib import closing, suppress
from http.client import HTTPConnection

import pytest
from playwright.sync_api import expect

from gridring.hosts.access import passwords
from tests.support.awards import awards_file
from tests.support.data import ROOT
from tests.support.live import Site, free_ports, wait_for

MARKUP = "<img src=x onerror=document.body.remove()>"
ANA = {"Authorization": f"Basic {b64encode('ana:pässword'.encode()).decode()}"}
STOP = {"kind": "stop"}

expect.set_options(timeout=20_000)


def ask(site, path, body=None, **headers):
    address = site.config.layout.servers["ipc1.console"]
    headers = {"Content-Type": "application/json"} | {
        k.replace("_", "-"): v for k, v in headers.items()
    }
    with suppress(ConnectionError), closing(HTTPConnection(address, timeout=20)) as connection:
        connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
        return (response := connection.getresponse()).status, response.read().decode()
    return None, ""


@pytest.fixture
def site(tmp_path):
    more = f'site.name = "{MARKUP}"\noperators.ana.password = "{passwords.digest("pässword")}"'
    more += f'\nconsole = {{ address = "127.0.0.1:{free_ports()}", hosts = ["site.example"] }}'
    return Site(tmp_path, "dreg", more)


def test_an_operator_runs_the_site_from_a_browser(browser, commands, site, tmp_path):
    demo = commands.start("demo", site.path)
    wait_for(lambda: ask(site, "/healthz")[0] == 200)
    url, password = re.search(r"Console: (\S+) .* password (\S+)\)", demo.out).groups()
    page, errors, fetched = browser.new_page(viewport={"width": 390, "height": 800}), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(url)
    for attempt in ("wrong", password):
        page.fill("#login [name=name]", "demo")
        page.fill("#login [name=password]", attempt)
        page.click("#login button >> nth=0")
        if attempt != password:
            expect(page.locator("#login .error")).to_contain_text("is wrong")
    page.click(".feeder[data-unit=bess1]")
    power, ruling = page.locator("#figures dd").first, page.locator("#ruling")
    expect(power).to_have_text(re.compile(r"\d"))
    expect(power).not_to_have_text(power.inner_text())
    assert page.inner_text("h1") == MARKUP

    page.click("#unit [data-order=stop]")
    page.fill("#order [name=note]", MARKUP)
    assert site.unit()["authority"] == "own law"
    page.click("text=Confirm")
    expect(ruling).to_have_text("Stopped: stopped by demo")
    expect(page.locator("#verdict strong")).to_have_text(
        "Stopped, with an award to deliver: bess1."
    )
    expect(power).to_have_text("0.0")
    expect(page.locator("#said")).to_contain_text("Measured safe: bess1.")
    page.click("text=Resume all")
    page.click("text=Confirm")
    expect(ruling).to_contain_text("Automatic")
    page.click("nav >> text=Site")

    page.click("[data-step='-1']")
    wait_for(lambda: site.unit()["power_kw"] > 3500)
    page.click("nav >> text=Units")
    page.click("[data-order=dispatch]")
    page.fill("[name=power_kw]", "-1500")
    page.click("text=Confirm")
    expect(page.locator("#schedule")).to_contain_text("Order in force: -1,500.0 kW")

    for row, said in (("dreg,9000", "line 2: from"), ("dreg,4000", "acknowledged by bess1")):
        page.click("text=Give awards >> nth=0")
        page.set_input_files("#awards [name=file]", awards_file(tmp_path, f"00:00,09:00,,{row},"))
        page.click("#awards button >> nth=0")
        expect(page.locator("#said")).to_contain_text(said)
    expect(page.locator("#schedule")).to_contain_text("Awarded: dReg 4,000 kW")
    expect(page.locator("#money")).to_have_text(re.compile(r"\d"))

    page.click("nav >> text=Site")
    expect(page.locator("#timeline .award", has_text="4,000 kW")).to_be_visible()
    expect(page.locator("#timeline .order")).to_have_attribute("title", re.compile("^-1,500 kW"))
    page.click("nav >> text=Processes")
    page.select_option("#victim", "bess1.meter")
    page.click("#kill")
    page.wait_for_selector(".actor.dead[data-name='bess1.meter']")
    page.wait_for_selector(".actor.up[data-name='bess1.meter']")
    page.click("nav >> text=History")
    expect(page.locator("#events")).to_contain_text(f"accepted an order from demo: stop ({MARKUP})")
    expect(page.locator("#chart .scatterlayer .trace")).to_have_count(3)
    with page.expect_download() as download:
        page.click("text=Taipower archive")
    assert download.value.path().read_text().startswith("time,frequency_hz,output_ratio_pct")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    page.click("nav >> text=Units")
    demo.send_signal(signal.SIGSTOP)  # The plant stands still, and no node answers.
    try:
        page.wait_for_selector("#figures dd.stale")
        page.click("#alarms button")
        expect(page.locator("#alarms")).to_contain_text("seen by demo")
    finally:
        demo.send_signal(signal.SIGCONT)
    demo.ctrl_c()
    page.wait_for_selector("body.lost")
    assert not errors
    assert all(address.startswith(url) for address in fetched)


def test_the_guards_the_api_and_the_metrics(commands, site):
    commands.start("plant", site.path)
    commands.start("run", site.path)
    wait_for(lambda: ask(site, "/healthz")[0] == 200 and site.is_working())
    for status, path, body, headers in [
        (401, "/api/orders", STOP, {}),
        (401, "/api/orders", STOP, {"Authorization": "Basic YW5hOng="}),
        (401, "/api/orders", STOP, {"Cookie": "gridring=made-up"}),
        (403, "/api/orders", STOP, ANA | {"Origin": "http://elsewhere.example"}),
        (403, "/api/orders", STOP, ANA | {"Sec_Fetch_Site": "same-site"}),
        (415, "/api/orders", STOP, ANA | {"Content_Type": "text/plain"}),
        (403, "/api/state", None, {"Host": "elsewhere.example"}),
        (401, "/api/state", None, {"Host": "site.example"}),
        (401, "/metrics", None, {"X_Forwarded_For": "192.0.2.1"}),
        (200, "/api/state", None, ANA | {"Host": "site.example"}),
        (404, "/api/demo", {"kill": "bess1.pcs"}, ANA),
        (400, "/api/orders", {"kind": "dispatch", "unit": "bess1"}, ANA),
        (400, "/api/orders", {"kind": "stop", "units": "bess1"}, ANA),
        (400, "/api/orders", {"kind": "resume", "start": "2030-01-01T00:00"}, ANA),
        (400, "/api/orders", {"kind": "resume", "start_utc_s": 2e9}, ANA),
        (401, "/api/awards", {"csv": "start"}, {}),
        (400, "/api/awards", {"csv": "nonsense," * 5000}, ANA),
        (400, "/api/history?unit=bess1&from=soon", None, ANA),
        (400, "/api/recent?from=soon", None, ANA),
        (401, "/api/timeline", None, {"Host": "site.example"}),
        (409, "/api/orders", {"kind": "dispatch", "unit": "bess1", "power_kw": 9e6}, ANA),
    ]:
        assert ask(site, path, body, **headers)[0] == status, (path, body, headers)
    assert site.unit()["authority"] == "own law"
    outcome = json.loads(ask(site, "/api/orders", STOP, **ANA)[1])
    assert (outcome["acknowledged"], outcome["safe"]) == (["bess1"], ["bess1"])
    stopped = 'gridring_unit_authority{authority="operator stop",unit="bess1"} 1.0'
    wait_for(
        lambda: stopped in (text := ask(site, "/metrics", **ANA)[1]) and "score_ratio{" in text
    )
    metrics, rules = ask(site, "/metrics", **ANA)[1], ROOT / "docs/alerts.yml"
    assert all(f"\n{name}{{" in metrics for name in re.findall(r"gridring_\w+", rules.read_text()))
    if not shutil.which("promtool"):
        pytest.skip("the rest needs promtool on the PATH")
    subprocess.run(["promtool", "check", "metrics"], input=metrics.encode(), check=True)
    subprocess.run(["promtool", "check", "rules", rules], check=True)
