from itertools import pairwise

import pytest

from gridring.control.volt_var import VoltVarLaw
from tests.support.data import column
from tests.support.vpp import Vpp

GAIN = "units.dg.volt_var.gain_kvar_per_v="
CURVE = "units.dg.volt_var={reference_v=220, curve=[[92, 44], [98, 0], [102, 0], [108, -44]]}"


def settled(*overrides):
    vpp = Vpp("vpp-voltage", overrides).advance(19.5)
    return vpp.totals["periods"][0]["voltage_max_v"], vpp.plant.simulators[
        "dg1"
    ].model.reactive_kvar


def swept_v(absorbed_kvar):
    """The same feeder by a backward and forward sweep, with all three generators at 29 kW."""
    lines = (0.5 * (0.156 + 0.1226j) + 5 * (0.2426 + 0.3614j)) * (0.4 / 20) ** 2
    transformer, cable = (0.03 + 0.177j) * 400**2 / 250e3, 0.437 + 0.302j
    medium = low = bus = 400
    for _ in range(100):
        each = (1e3j * absorbed_kvar / bus).conjugate()
        below = 3 * each + (1e4 / low).conjugate()
        medium = 400 - lines * (below + (24e5 / medium).conjugate())
        low = medium - transformer * below
        bus = low - cable * (0.4 * 3 + 0.1) * each
    return abs(bus) / 3**0.5


@pytest.mark.parametrize(
    ("gain", "absorbed_kvar", "paper_v"), [(1.7, 5.2, 221.5), (0.6, 3.2, 224.5), (0.36, 2.3, 225.5)]
)
def test_the_three_generator_voltages(gain, absorbed_kvar, paper_v):
    voltage_v, reactive_kvar = settled(f"{GAIN}{gain}")
    assert -reactive_kvar == pytest.approx(absorbed_kvar, abs=0.05)
    assert voltage_v == pytest.approx(swept_v(-reactive_kvar), abs=0.02)
    assert voltage_v == pytest.approx(paper_v, abs=3)


def test_each_generator_raises_the_voltage():
    none_v = Vpp("vpp-voltage").plant.row(0)[-1]
    voltages_v = [none_v, *(settled(f"units.dg.count={count}")[0] for count in (1, 2, 3))]
    assert all(a + 1 < b for a, b in pairwise(voltages_v))


def test_a_dip_of_load_raises_the_voltage_and_the_absorption():
    vpp = Vpp("vpp-voltage", ["units.dg.law=full"])
    before_kvar = vpp.advance(19).plant.simulators["dg1"].model.reactive_kvar
    assert vpp.advance(60).plant.simulators["dg1"].model.reactive_kvar < before_kvar - 0.5
    first, dip = (period["voltage_max_v"] for period in vpp.totals["periods"])
    assert dip > first


@pytest.mark.parametrize("step_s", [0.1, 1])
@pytest.mark.parametrize(
    "setting", [CURVE, *(f"{GAIN}{gain}" for gain in (0.36, 1.7, 13, 25, 200))]
)
def test_the_loop_does_not_hunt(tmp_path, setting, step_s):
    vpp = Vpp("vpp-voltage", [setting, "units.dg.law=full"], step_s=step_s)
    vpp.fleet.network.delay_s = 0.4 * step_s
    with vpp.recorder.writing(tmp_path, live=False):
        vpp.advance(80)
    reactive_kvar = column(tmp_path / "trace.csv", "dg1.reactive_kvar")[21:]
    rises = [b > a for a, b in pairwise(reactive_kvar) if abs(b - a) > 0.002]
    assert sum(a != b for a, b in pairwise(rises)) <= 1
    assert reactive_kvar[-1] == pytest.approx(reactive_kvar[-5], abs=0.002)


def test_active_power_comes_first():
    vpp = Vpp("vpp-voltage", ["units.dg.volt_var.reference_v=190"]).advance(140)
    assert vpp.plant.simulators["dg1"].model.reactive_kvar == pytest.approx(
        -((31.3**2 - 29**2) ** 0.5)
    )
    assert vpp.recorder.figures()["violations"] == 0


def test_the_rating_checker_fires_without_the_guard(monkeypatch):
    monkeypatch.setattr(VoltVarLaw, "limit", lambda self, power_kw: -20.0)
    assert (
        Vpp("vpp-voltage").advance(15).recorder.figures()["first_violations"][0]["rule"] == "Rating"
    )


def test_with_no_voltage_there_is_no_reactive_power_and_a_collapse_is_reported():
    vpp = Vpp("vpp-voltage", ["plant.loads.load3.demand_kw=[[0, 29], [15, 500]]"]).advance(20)
    assert (vpp.plant.simulators["dg1"].model.reactive_kvar, vpp.outputs_kw[0]) == (0, 29)
    assert (
        "For 5 s the feeder could not carry its load"
        in vpp.recorder.summary.groups[-1].verdict().text
    )
