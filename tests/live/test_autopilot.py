"""An autopilot with real processes, a price server on loopback, and a browser."""

import json
import re
import time
from contextlib import suppress
from urllib.request import urlopen

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.live.test_views import opened
from tests.support.autopilot import ZONE, entsoe_reply, feed_server
from tests.support.data import ROOT
from tests.support.live import wait_for

pytestmark = pytest.mark.long

TOKEN = "0b5e55ed-5ec2e7"


def shown(url):
    time.sleep(0.2)  # This only spares the console.
    with suppress(OSError), urlopen(f"{url.rstrip('/')}/api/autopilot") as reply:
        return json.load(reply)
    return {}


def console_of(demo):
    return wait_for(lambda: re.search(r"Console: (\S+) ", demo.out), 120)[1]


def test_a_demo_fetches_prices_and_changes_its_plan(browser, commands, tmp_path):
    table = pd.read_csv(ROOT / "topology/sites/factory-prices.csv", comment="#", index_col=0)
    prices = table.iloc[:, 0].set_axis(pd.to_datetime(table.index).tz_convert(ZONE))[:"2025-06-11"]
    prices[(dear := pd.Timestamp("2025-06-11 03:00", tz=ZONE))] = 2500
    (token := tmp_path / "token").write_text(TOKEN)
    published, errors = [prices[:"2025-06-10"]], []

    def planned(name):
        outlook = shown(url)
        series = outlook.get("series", {}).get(name)
        return series and series["expected"][int(dear.timestamp() - outlook["from_utc_s"]) // 900]

    with feed_server(lambda _: (200, entsoe_reply(published[-1]))) as (server, queries):
        feed = f'{{kind="entsoe", zone="DE-LU", token_file="{token}", url="{server}"}}'
        settings = f"--set=autopilot.feeds.prices={feed}", "--set=plant.start=2025-06-10T12:59:50"
        demo = commands.start("demo", "factory", *settings, "--out", tmp_path / "demo")
        url = console_of(demo)
        assert wait_for(lambda: planned("price"), 120) < 200
        assert planned("import_kw") > 100
        wait_for(lambda: "no prices for 2025-06-11" in demo.err + demo.out, 120)
        published.append(prices)
        wait_for(lambda: planned("price") == 2500, 240)
        assert planned("import_kw") == 0
        wait_for(lambda: "held to" in commands.run("status", "factory", "--demo").out)
    for width in (1280, 390):
        page = opened(browser, f"{url}#autopilot", width, errors)
        expect(page.locator("#outlook svg .curve").first).to_be_attached()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (errors, demo.ctrl_c(), queries[0]["securityToken"]) == ([], 0, TOKEN)
    kept = b"".join(it.read_bytes() for it in (tmp_path / "demo").iterdir() if it.is_file())
    assert TOKEN not in demo.out + demo.err and TOKEN.encode() not in kept


def test_a_merchant_bids_and_takes_the_awards_that_come_back(browser, commands):
    rows, errors = ["start,end,unit,product,power_kw,price"], []
    with feed_server(lambda _: (200, "\n".join(rows)) if rows[1:] else (404, "")) as (server, _):
        feed = f'--set=autopilot.feeds.awards={{kind="url", url="{server}"}}'
        demo = commands.start("demo", "merchant", feed, "--set=plant.start=2025-06-10T11:45:00")
        url = console_of(demo)
        bids = wait_for(lambda: shown(url).get("bids"), 120)
        wait_for(lambda: "wrote the bids 2025-06-11-energy.csv" in demo.err)
        assert {it["awarded_kw"] for it in bids} == {None}
        assert min(it["power_kw"] for it in bids) < -5000
        won = []
        for it in bids:
            span = (pd.Timestamp(it[f"{at}_utc_s"], unit="s", tz=ZONE) for at in ("start", "end"))
            won.append(",".join(map(str, [*span, "bess1", "energy", it["power_kw"], 80])))
        rows += won
        wait_for(lambda: all(it["awarded_kw"] == it["power_kw"] for it in shown(url)["bids"]), 180)
    page = opened(browser, f"{url}#autopilot", 390, errors)
    expect(page.locator("#bids")).to_contain_text("Won")
    assert (errors, demo.ctrl_c()) == ([], 0)
