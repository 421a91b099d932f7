"""A site's prices, plan, peak and bill, with real processes."""

import asyncio
import re

import pytest
from playwright.sync_api import expect

from gridring.data.series.options import InputFile, ReadOptions
from gridring.hosts.live.client.health import survey
from gridring.hosts.live.client.send_awards import hand_over_prices
from gridring.simulation.chaos.live import LiveFaultInjector
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.price_input import read_prices
from gridring.site.topology.actor_layout import billing_meters
from gridring.site.topology.fault_kinds import PlantFault
from gridring.site.topology.load import load
from tests.live.test_views import log_in, opened
from tests.support.ideal import IDEAL
from tests.support.live import wait_for

pytestmark = pytest.mark.long


def prices_file(folder, day, price):
    rows = (f"{day}T{hour:02}:00,{price}" for hour in range(24))
    (file := folder / "prices.csv").write_text("\n".join(["time,EUR/MWh", *rows]))
    return file


async def test_the_peak_and_tomorrows_prices_outlive_the_killing_of_each_node(tmp_path):
    two_nodes = 'units.pv1.node="ipc2"', 'grid.standby_node="ipc2"', "console.enabled=false"
    year = 'grid.demand_charge.period="year"', "plant.start=2025-06-30T23:59:48"
    config = load("factory", [IDEAL, *two_nodes, *year])
    rig = LiveFaultInjector(config, prepare(config, 0))
    directory = rig.demo.config.directory()

    async def until(condition):
        async with asyncio.timeout(60):
            while not condition(grid := (await asyncio.to_thread(survey, directory))["grid"]):
                await asyncio.sleep(0.1)
        return grid

    async with rig.running():
        await until(lambda it: "peak_kw" in it)
        file = InputFile(prices_file(tmp_path, "2025-07-01", 777), ReadOptions(), lambda *_: "")
        given = file, read_prices(config, file), billing_meters(config.topology)
        zone = config.topology.site.zone
        assert (
            await asyncio.to_thread(hand_over_prices, *given, zone, directory, "ann", 10)
        ).succeeded
        peak_kw = (await until(lambda it: it.get("peak_kw") and it["buy_per_kwh"] == 0.857))[
            "peak_kw"
        ]
        for dead in (["ipc1"], ["ipc2"], ["ipc1", "ipc2"]):
            before = {
                it["name"]: it["pid"]
                for it in (await asyncio.to_thread(survey, directory))["actors"]
            }
            rig.settle([PlantFault(0, 1, "power", (it,)) for it in dead])
            rig.settle([])
            async with asyncio.timeout(60):
                while not all(
                    it["up"] and (it["node"] not in dead or it["pid"] != before[it["name"]])
                    for it in (await asyncio.to_thread(survey, directory))["actors"]
                ):
                    await asyncio.sleep(0.1)
            grid = await until(lambda it: "peak_kw" in it)
            assert (grid["peak_kw"], grid["buy_per_kwh"]) == (
                pytest.approx(peak_kw, abs=0.2),
                0.857,
            )


def test_a_running_site_takes_a_plan_and_prices_and_shows_its_bill(browser, commands, tmp_path):
    by_hand = "--set=autopilot.enabled=false"
    demo, errors = commands.start("demo", "factory", by_hand, "--out", tmp_path / "demo"), []
    wait_for(lambda: demo.out.count("import") > 3, 120)
    url, password = re.search(r"Console: (\S+) .* password (\S+)\)", demo.out).groups()
    assert "no peak is shaved" in wait_for(
        lambda: "shaved" in (it := commands.run("status", "factory", "--demo").out) and it
    )

    planned = commands.run("plan", "factory", "--soc-from", "factory", "--out", tmp_path / "plan")
    assert planned.returncode == 0, planned.err
    given = commands.run("schedule", "factory", tmp_path / "plan/plan.csv", "--demo")
    assert given.returncode == 0, given.err + given.out
    # The plan begins at the next whole minute.
    wait_for(lambda: "it is held to" in commands.run("status", "factory", "--demo").out, 120)
    given = commands.run(
        "schedule", "factory", "--prices", prices_file(tmp_path, "2025-06-02", 420), "--demo"
    )
    assert "of 420 a MWh" in given.out, given.err

    for width, price in ((1280, 620), (390, 920)):
        page = opened(browser, url, width, errors)
        expect(page.locator("#bill")).to_contain_text(re.compile(r"Bill so far, EUR[\d,]+\.\d\d"))
        page.click("#give-prices")
        log_in(page, password)
        expect(page.locator("#prices")).to_be_visible()
        page.set_input_files("#prices [name=file]", prices_file(tmp_path, "2025-06-02", price))
        page.click("#prices button >> nth=0")
        expect(page.locator("#bill")).to_contain_text(
            f"A kWh now costs, EUR{price / 1000 + 0.08:.3f}"
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (errors, demo.ctrl_c()) == ([], 0)
    history = "--history", tmp_path / "demo/history.sqlite"
    intervals = commands.run("export", "factory", *history, "--form=intervals").out.splitlines()
    assert 0.205 < float(intervals[1].split(",")[4]) < 1  # The mean of four prices, from 0.204.
