"""A grid operator's master, on c104, caps a live site and steers its reactive power."""

import asyncio
import time

import pytest

from gridring.simulation.chaos.live import LiveFaultInjector
from gridring.simulation.plant.load import SteppedLoad
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.topology.load import load
from tests.support.connection import QUIET
from tests.support.ideal import IDEAL
from tests.support.live import free_ports
from tests.support.operators import Iec104Master

pytestmark = [pytest.mark.long, pytest.mark.timed, pytest.mark.light]

BASE_KW = 2200


async def test_caps_and_reactive_power_act_at_the_meter_and_are_mirrored(stack):
    port = free_ports()
    config = load(
        "grid-code",
        [
            *(IDEAL, *QUIET, "console.enabled=false", "plant.short_circuit_kva=1e9"),
            *(
                f'nodes.ipc{n}={{one_process=true,address="127.0.0.1:{free_ports()}"}}'
                for n in "12"
            ),
            *("plant.frequency_hz=[[0,49.9]]", "plant.loads.load1.demand_kw=2000"),
            *('dispatch.service={kind="fcr",award_kw=100}', "units.bess.discharge_above_per_kwh=1"),
            f'units.bess.ems={{address="127.0.0.1:{{{port + 6}+n}}",commands=false}}',
            f'links.dso={{protocol="iec104",address="127.0.0.1:{port}",commands=false}}',
            f'links.solar={{protocol="iec104",address="127.0.0.1:{port + 1}",commands=false}}',
            'links.solar.serves=["pv"]',
        ],
    )
    rig = LiveFaultInjector(config, prepare(config, 0))
    plant, rows = rig.demo.plant, [{}]
    rig.demo.recorder.add = lambda _, it: rows.append(dict(zip(plant.columns, it, strict=True)))
    servers = rig.demo.config.layout.servers
    site, solar = (
        stack.enter_context(Iec104Master(int(servers[it].rpartition(":")[2])))
        for it in ("ipc1.site-link-dso", "ipc1.group-link-solar")
    )

    def row():
        return rows[-1]

    def total(*names):
        return sum(row().get(it, 1e6) for it in names)

    async def until(condition, within_s):
        began_s = time.monotonic()
        while not condition():
            assert time.monotonic() - began_s < within_s, (row(), site.latest)
            await asyncio.sleep(0.05)

    def answers_frequency():
        given_kw = total("bess1.power_kw", "bess2.power_kw")
        return abs(given_kw - total("bess1.base_kw", "bess2.base_kw") - 50) < 5

    async with rig.running():
        await until(lambda: site.read("ready") and solar.read("ready") and answers_frequency(), 90)
        first = len(rows)
        for pct in (60, 30, 0, 100):
            assert await asyncio.to_thread(solar.write, "cap_pct", pct)
            due_kw = min(810, 12 * pct)
            await until(
                lambda pct=pct, due_kw=due_kw: (
                    abs(total("pv1.power_kw", "pv2.power_kw") - due_kw) < 12
                    and solar.read("cap_mirror_pct") == pct
                    and total("grid.import_kw") < 1505
                    and answers_frequency()
                ),
                10 if pct < 100 else 30,
            )
        assert "1111" not in "".join(str(int(it["grid.import_kw"] > 1515)) for it in rows[first:])
        assert await asyncio.to_thread(site.write, "export_cap_kw", 0)
        plant.loads["load1"] = SteppedLoad.planned(100.0)
        await until(lambda: row()["load1.demand_kw"] == 100 and site.read("capped"), 10)
        await until(lambda: total("grid.import_kw") > -5 and answers_frequency(), 10)
        assert site.read("export_cap_mirror_kw") == 0
        for point, value, mode, due_kvar in (
            ("setpoint_kvar", -400, 5, -400),
            ("reactive_mode", 1, 1, 0),
        ):
            assert await asyncio.to_thread(site.write, point, value)
            await until(
                lambda mode=mode, due_kvar=due_kvar: (
                    abs(total("grid.reactive_kvar") - due_kvar) < 0.02 * BASE_KW
                    and abs(site.read("reactive_kvar") - due_kvar) < 0.02 * BASE_KW
                    and site.read("reactive_mode_mirror") == mode
                ),
                15,
            )


async def test_a_demos_own_bill_counts_a_cap_that_came_over_a_link(stack):
    config = load(
        "factory",
        [
            *(IDEAL, "console.enabled=false", "autopilot.enabled=false"),
            *("plant.loads.load1.demand_kw=900", "units.pv1.plant.available_kw=400"),
            f'links.solar={{protocol="iec104",address="127.0.0.1:{free_ports()}",serves=["pv1"]}}',
        ],
    )
    rig = LiveFaultInjector(config, prepare(config, 0))
    address = rig.demo.config.layout.servers["ipc1.group-link-solar"]
    solar = stack.enter_context(Iec104Master(int(address.rpartition(":")[2])))
    seconds = []
    rig.demo.on_second = seconds.append
    async with rig.running(), asyncio.timeout(120):
        while not (solar.read("ready") and (solar.read("power_kw") or 0) > 390):
            await asyncio.sleep(0.05)
        assert await asyncio.to_thread(solar.write, "cap_pct", 0)
        count = len(seconds) + 8
        while len(seconds) < count:
            await asyncio.sleep(0.05)
    (cap,) = rig.demo.recorder.figures()["grid"]["bill"]["caps"]
    assert cap["capped_kwh"] == pytest.approx(400 * cap["hours"], rel=0.3)
