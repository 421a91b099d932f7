"""Three `run` processes as three nodes. All is judged at the generators' registers."""

import os
import signal
import time
from statistics import fmean

import pytest

from gridring.simulation.plant.load import SteppedLoad
from tests.support.engines import REFERENCE
from tests.support.live import kill_node, vpp_site, wait_for
from tests.support.models import models
from tests.support.served import served

pytestmark = pytest.mark.timed


class Fleet:
    def __init__(self, commands, site, plant):
        self._commands, self.site, self._plant = commands, site, plant
        self.nodes = {}
        for number in (1, 2, 3):
            self.start(number)

    def start(self, number):
        self.nodes[number] = self._commands.start("run", self.site.path, "--node", f"ipc{number}")

    def load(self, *loads_kw):
        for name, load_kw in zip(list(self._plant.loads), loads_kw, strict=True):
            self._plant.loads[name] = SteppedLoad.planned([(0, load_kw)])

    def until_set(self, what, *setpoints_kw, within_s=40):
        """None stands for any setpoint. Run pytest with -s to see each time."""
        began_s, units = time.monotonic(), models(self._plant, "generator").values()

        def reached():
            pairs = zip(units, setpoints_kw, strict=True)
            return all(kw is None or abs(unit.setpoint_kw - kw) < 0.05 for unit, kw in pairs)

        wait_for(reached, 40)
        print(f"{what}: {(took_s := time.monotonic() - began_s):.2f} s")
        assert took_s < within_s, what
        wait_for(lambda: reached() and all(abs(u.power_kw - u.setpoint_kw) < 0.01 for u in units))

    def until_ruled(self, reason):
        wait_for(lambda: all(reason in (unit["reason"] or "") for unit in self.site.units()))

    def mean_efficiency_pct(self):
        return fmean(
            REFERENCE.efficiency_pct(u.power_kw) for u in models(self._plant, "generator").values()
        )

    def kill_for_good(self, actor, number):
        """With its supervisor paused, nothing starts it again."""
        pid = self._pids[actor]
        self.nodes[number].send_signal(signal.SIGSTOP)
        os.kill(pid, signal.SIGKILL)

    def let_heal(self, *numbers):
        for number in numbers:
            self.nodes[number].send_signal(signal.SIGCONT)

    def note_pids(self):
        self._pids = wait_for(lambda: all((pids := self.site.pids()).values()) and pids)

    def kill_node(self, number):
        kill_node(self.site, f"ipc{number}", self.nodes[number])


@pytest.fixture
def fleet(request, commands, tmp_path):
    site = vpp_site(tmp_path, request.param)
    with served(site.config) as plant:
        started = Fleet(commands, site, plant)
        started.load(22, 22, 24)
        yield started
        started.let_heal(1, 2, 3)
        commands.close()


@pytest.mark.parametrize("fleet", ["vpp-central"], indirect=True)
@pytest.mark.long
def test_a_coordinator_its_standby_and_then_neither(fleet):
    fleet.until_set("start", 22, 22, 24)
    fleet.until_ruled("from ipc1.coordinator")
    for loads_kw, setpoints_kw, efficiency_pct in (
        ((31.9, 22, 24), (29, 22, 26.9), 58.15),
        ((31.9, 22, 13.1), (29, 22, 16), 57.35),
    ):
        fleet.load(*loads_kw)
        fleet.until_set("load step", *setpoints_kw)
        assert fleet.mean_efficiency_pct() == pytest.approx(efficiency_pct, abs=0.05)
    fleet.note_pids()
    fleet.kill_for_good("ipc1.coordinator", 1)
    fleet.load(34, 22, 13.1)
    fleet.until_set("standby", 29, 22, 18.1, within_s=2)
    fleet.kill_for_good("ipc2.coordinator", 2)
    fleet.until_set("own loads", 29, 22, 13.1, within_s=2)
    fleet.let_heal(1, 2)
    fleet.until_set("rejoined", 29, 22, 18.1)
    fleet.until_ruled("from ipc1.coordinator")
    for number, loads_kw, split_kw, whole_kw in (
        (1, (20, 33, 10), (None, 29, 14), (24, 29, 10)),
        (2, (33, 20, 10), (29, None, 14), (29, 20, 14)),
        (3, (33, 20, 10), (29, 24, None), (29, 20, 14)),
    ):
        fleet.load(33, 20, 12)
        fleet.until_set("before", 29, 20, 16)
        fleet.kill_node(number)
        fleet.load(*loads_kw)
        fleet.until_set(f"without ipc{number}", *split_kw, within_s=2)
        fleet.start(number)
        fleet.until_ruled("from ipc1.coordinator")
        fleet.until_set("rejoined", *whole_kw)


@pytest.mark.parametrize("fleet", ["vpp-ring"], indirect=True)
def test_a_ring_without_each_peer_and_each_node_in_turn(fleet):
    fleet.until_set("start", 22, 22, 24)
    fleet.until_ruled(".ring")
    whole_kw = [77.9 / 3] * 3
    fleet.load(31.9, 22, 24)
    fleet.until_set("load step", *whole_kw)
    assert fleet.mean_efficiency_pct() == pytest.approx(59.09, abs=0.05)
    for number, (own_kw, others_kw) in enumerate(((29, None), (22, 27.95), (24, 26.95)), 1):
        rest_kw = [others_kw or kw for kw in (22, 22, 24)]
        fleet.note_pids()
        fleet.kill_for_good(f"dg{number}.ring", number)
        rest_kw[number - 1] = own_kw
        fleet.until_set(f"without dg{number}.ring", *rest_kw, within_s=2)
        fleet.let_heal(number)
        fleet.until_set("rejoined", *whole_kw)
        fleet.kill_node(number)
        rest_kw[number - 1] = None
        fleet.until_set(f"without ipc{number}", *rest_kw, within_s=2)
        fleet.start(number)
        fleet.until_set("rejoined", *whole_kw)
