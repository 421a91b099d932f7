"""The mixed fleet as real processes, judged at the simulated plant."""

import asyncio
import json
import math

import pytest

from gridring.simulation.chaos.live import LiveFaultInjector
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.topology.fault_kinds import PlantFault
from gridring.site.topology.load import load
from tests.support.ideal import IDEAL
from tests.support.live import wait_for
from tests.support.mixed import held

pytestmark = [pytest.mark.timed, pytest.mark.long]
QUICK = [IDEAL, "units.dg.start_s=0.3", "units.dg.ramp_pct_per_s=200", "dispatch.switch_after_s=0"]
WHOLE = {"pv1": 100, "dg1": 200, "dg2": 0, "bess1": 70, "flex1": -100}
WITHOUT = {
    "ipc1": {"pv1": 45, "bess1": 125},
    "ipc2": {"dg1": 0, "dg2": 70, "bess1": 200},
    "ipc4": {"bess1": 0, "dg2": 70},
}


async def test_a_ring_of_every_kind_without_each_node_in_turn():
    config = load("vpp-mixed-ring", ["console.enabled=false", *QUICK, *held(270, 100)])
    rig = LiveFaultInjector(config, prepare(config, 0))

    async def until(outputs_kw):
        units, now_s = rig.demo.plant.units, rig.demo.time.elapsed_s
        async with asyncio.timeout(60):
            while any(
                abs(units[n].read(now_s())["power_kw"] - kw) > 1 for n, kw in outputs_kw.items()
            ):
                await asyncio.sleep(0.05)

    async with rig.running():
        for node, changed_kw in WITHOUT.items():
            await until(WHOLE)
            rig.settle([PlantFault(0, 5, "power", (node,))])
            await until(WHOLE | changed_kw)
            rig.settle([])


def test_a_live_shaver_is_scored_on_its_declared_share_and_so_is_its_history(commands, tmp_path):
    peak = [
        "--set",
        IDEAL,
        "--set",
        "plant.loads.load1={demand_kw=600}",
        "--set",
        "plant.frequency_hz=[[0, 50.1]]",
    ]
    demo = commands.start("demo", "peak-shaving", *peak, "--out", tmp_path, "--duration", "15")
    wait_for(lambda: demo.poll() is not None, 90)
    live = json.loads((tmp_path / "summary.json").read_text())
    history = "--history", tmp_path / "history.sqlite"
    told = commands.run("report", "peak-shaving", *history, "--out", tmp_path / "past")
    assert told.returncode == 0, told.err
    for figures in (live, json.loads((tmp_path / "past" / "summary.json").read_text())):
        assert figures["units"]["bess1"]["discharged_kwh"] > 0.5
        assert figures["units"]["bess1"]["score"]["corridor_pct"] > 70


async def test_an_island_is_formed_outlives_a_node_and_returns():
    config = load("vpp-island", ["console.enabled=false", "plant.outages=[]", *QUICK])
    rig = LiveFaultInjector(config, prepare(config, 0))
    plant, now_s = rig.demo.plant, rig.demo.time.elapsed_s

    async def until(import_kw, **outputs_kw):
        async with asyncio.timeout(30):
            while True:
                await asyncio.sleep(0.02)
                row = dict(zip(plant.columns, plant.row(now_s()), strict=True))
                off_hz = 0 if row["grid.connected"] else abs(row["frequency_hz"] - 50)
                assert (off_hz < 1, row["load1.demand_kw"]) == (True, 600)
                errors_kw = [abs(row[f"{n}.power_kw"] - kw) for n, kw in outputs_kw.items()]
                if off_hz < 0.05 and max(abs(row["grid.import_kw"] - import_kw), *errors_kw) < 1:
                    return

    async with rig.running():
        await until(100, dg2=200, bess1=100, flex1=-100)
        plant.mains.outages.append((now_s(), math.inf))
        await until(0, bess1=100, flex1=0)
        rig.settle([PlantFault(0, 5, "power", ("ipc1",))])
        await until(0, pv1=45, bess1=155)  # The sun keeps its part of the export limit.
        rig.settle([])
        await until(0, pv1=100, bess1=100)
        plant.mains.outages.clear()
        await until(100, dg2=200, bess1=100, flex1=-100)
