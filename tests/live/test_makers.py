"""Real nodes on the makers' profiles, against servers that were written from their registers."""

import asyncio
import json
import re
from contextlib import AsyncExitStack

import pytest
from playwright.sync_api import expect

from gridring.hosts.access import passwords
from tests.live.test_console import ANA, ask
from tests.support import makers
from tests.support.cases import long
from tests.support.live import NO_CONSOLE, Site, free_ports, survey, vpp_site, wait_for
from tests.support.makers import GENSETS, INVERTERS, Meter, Pylontech
from tests.support.served import served


def lines(settings):
    """What `--set` takes, as a file's lines."""
    return "\n".join(re.sub(r"profile=([\w-]+)$", r'profile="\1"', it) for it in settings)


async def site_of(profile, folder, stack):
    device = INVERTERS[profile]()
    meter, bms = Meter(device), Pylontech() if device.needs_bms else None
    device.bms = bms
    for server in filter(None, (device, meter, bms)):
        await stack.enter_async_context(server.on_tcp())
    (folder / "meter.toml").write_text(Meter.PROFILE)
    more = [
        NO_CONSOLE,
        "nodes.ipc1.one_process=true",
        "units.bess1.pcs.no_watchdog=true",
        'units.bess1.meter.profile="meter.toml"',
    ]
    site = Site(folder, "dreg", lines([*more, *makers.settings(profile)]))
    text = site.path.read_text().replace("127.0.0.1:15023", bms.address if bms else "")
    for port, server in ((site.pcs_port, device), (site.meter_port, meter)):
        text = text.replace(f"127.0.0.1:{port}", server.address)
    site.path.write_text(text)
    return site, device, meter


@pytest.mark.parametrize("profile", [it if "kaco" in it else long(it) for it in INVERTERS])
async def test_an_inverter_starts_runs_dreg_stops_and_recovers_after_a_reset(
    profile, commands, tmp_path
):
    def gives(power_kw):
        wait_for(lambda: device.output_kw == pytest.approx(power_kw, abs=0.5))

    def story():
        meter.hertz, node = 59.7, commands.start("run", site.path)
        gives(9)
        meter.hertz = 60.3
        gives(-9)
        assert (commands.run("stop", site.path).returncode, device.output_kw) == (0, 0)
        assert commands.run("resume", site.path).returncode == 0
        gives(-9)
        device.trip()
        wait_for(lambda: "reports fault" in commands.run("status", site.path).out)
        assert device.is_faulted
        device.is_faulted = profile in makers.WITH_A_RESET  # Any other is cleared at the device.
        reset = commands.run("reset", site.path, "--json")
        assert (reset.returncode, json.loads(reset.out)["clear"]) == (0, ["bess1"])
        gives(-9)
        assert (node.ctrl_c(), device.output_kw) == (0, 0)

    async with AsyncExitStack() as stack:
        site, device, meter = await site_of(profile, tmp_path, stack)
        await asyncio.to_thread(story)


async def test_a_reset_fails_and_names_a_fault_that_stays(commands, tmp_path):
    async with AsyncExitStack() as stack:
        site, device, _ = await site_of("sinexcel-pws", tmp_path, stack)
        device.bms.is_faulted = True
        commands.start("run", site.path)
        await asyncio.to_thread(
            wait_for, lambda: "reports fault" in commands.run("status", site.path).out
        )
        reset = await asyncio.to_thread(commands.run, "reset", site.path)
    assert reset.returncode == 1
    assert re.search(
        r"bess1: NOT clear: the BMS reports fault \d+ \(Temperature protection", reset.out
    )


@pytest.mark.long
async def test_each_genset_starts_and_stops_in_a_fleet(commands, tmp_path):
    gensets = {"dg2": GENSETS["deep-sea"](), "dg3": GENSETS["comap-intelilite"]()}

    def story():
        site = vpp_site(tmp_path, "vpp-central-optimal")
        own = [
            f'--set=units.{name}.pcs={{profile="{profile}", address="{gensets[name].address}"}}'
            for name, profile in zip(gensets, GENSETS, strict=True)
        ]
        own += [f"--set=units.{name}.pcs.no_watchdog=true" for name in gensets]
        with served(site.config) as plant:
            for node in site.config.layout.nodes:
                commands.start("run", site.path, f"--node={node}", *own)
            for load_kw, running in ((27, 2), (7, 0), (27, 2)):
                plant.loads.update({name: Steady(load_kw) for name in plant.loads})
                wait_for(lambda: sum(bool(it.output_kw) for it in gensets.values()) == running, 40)  # noqa: B023
                wait_for(lambda: abs(output_kw(site) - 3 * load_kw) < 1, 40)  # noqa: B023
            assert commands.run("stop", site.path, "--wait=20", *own).returncode == 0
            assert not any(it.is_on for it in gensets.values())

    async with gensets["dg2"].on_tcp(), gensets["dg3"].on_tcp():
        await asyncio.to_thread(story)


class Steady:
    def __init__(self, load_kw):
        self.demand_kw = self.metered_kw = lambda _: load_kw


def output_kw(site):
    return sum(unit["power_kw"] or 0 for unit in survey(site.config)["units"].values())


@pytest.mark.long
def test_the_console_resets_a_fault_of_the_plant_as_a_recorded_order(browser, commands, tmp_path):
    settings = lines(makers.settings("kaco-gridsave")).replace(":15023", f":{free_ports()}")
    digest = passwords.digest("pässword")
    site = Site(tmp_path, "dreg", f'{settings}\noperators.ana.password="{digest}"')
    with served(site.config) as plant:
        commands.start("run", site.path)
        wait_for(lambda: ask(site, "/healthz")[0] == 200 and site.unit()["phase"] == "running")
        (page := browser.new_page()).goto(f"{site.config.directory().console_url}#units")
        page.fill("#login [name=name]", "ana")
        page.fill("#login [name=password]", "pässword")
        page.click("#login button >> nth=0")
        expect(page.locator("#protections")).to_contain_text("The device is running")
        expect(page.locator("#reset")).to_be_hidden()
        plant.simulators["bess1"].model.fault = 1
        expect(page.locator("#alarms")).to_contain_text("reports fault 7 (Fault)")
        page.click("#reset")
        page.fill("#order [name=note]", "fuse changed")
        page.click("text=Confirm")
        expect(page.locator("#said")).to_contain_text("No fault shows on bess1.")
        expect(page.locator("#protections")).to_contain_text("The device is running")
        wait_for(
            lambda: (
                "accepted an order from ana: reset (fuse changed)"
                in ask(site, "/api/events", **ANA)[1]
            )
        )
