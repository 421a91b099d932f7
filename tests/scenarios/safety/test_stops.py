"""A stop reaches the real site, and only a resume ends it."""

import json
import shutil

import pytest

from gridring.core.messages.orders import Refusal, Stop
from gridring.site.topology.load import load
from tests.support.battery import Bench
from tests.support.history import query
from tests.support.live import Site, free_ports, wait_for

LOW = "plant.frequency_hz = [[0, 59.7]]"


class Running(Site):
    """A plant that is owed 5,000 kW, and its node."""

    def __init__(self, folder, commands, more="console.enabled = false"):
        super().__init__(folder, "dreg", f"{LOW}\n{more}")
        self._commands, self.plant = commands, commands.start("plant", self.path, "--json")
        self.start(self.path)
        self.until(5000)

    def start(self, path, *options):
        self.node = self._commands.start("run", path, *options)
        wait_for(lambda: "running on" in self.node.err)
        self.config = load(str(path))
        wait_for(self.is_working)

    def until(self, power_kw):
        return wait_for(
            lambda: (it := self.plant.latest()).get("bess1.power_kw") == power_kw and it
        )

    def most_since(self, row):
        self.plant.next_row()
        rows = self.plant.rows()
        return max(it["bess1.power_kw"] for it in rows if it["elapsed_s"] >= row["elapsed_s"])


@pytest.mark.long
def test_the_real_site_wins_over_a_demo_and_a_stop_goes_to_both(commands, tmp_path):
    site = Running(tmp_path, commands)
    commands.start("demo", site.path)

    def of_the_demo():
        return json.loads(commands.run("status", site.path, "--demo", "--json").out or "{}")

    wait_for(lambda: (it := of_the_demo()) and it["units"]["bess1"]["authority"] == "own law")
    stop = commands.run("stop", site.path)
    assert (stop.returncode, "A demo took the stop too" in stop.err) == (0, True)
    site.until(0)
    demo = wait_for(lambda: (it := of_the_demo())["units"]["bess1"]["setpoint_kw"] == 0 and it)
    assert demo["is_demo"]
    site.node.ctrl_c()
    ready = commands.run("resume", site.path, "--wait=0.1")
    assert (ready.returncode, "This is the real site" in ready.err) == (1, True)


@pytest.mark.long
def test_all_that_is_said_of_a_demo_says_so(commands, tmp_path):
    site = Site(tmp_path, "dreg", f'console.address = "127.0.0.1:{free_ports()}"')
    commands.start("demo", site.path)
    wait_for(site.is_working)
    for name in ("status", "ready", "export", "stop", "resume"):
        assert "This is a demo" in commands.run(name, site.path).err


@pytest.mark.long
@pytest.mark.parametrize("copy", ["site-2.toml", "elsewhere/site.toml"])
def test_a_renamed_topology_comes_up_stopped_and_keeps_its_orders_and_history(
    commands, tmp_path, copy
):
    site = Running(tmp_path, commands, f'console.address = "127.0.0.1:{free_ports()}"')
    commands.run("dispatch", site.path, "--unit=bess1", "--power-kw=100", "--for-s=9000")
    assert commands.run("stop", site.path, "--note", "smoke").returncode == 0
    stopped = site.until(0)
    (copy := tmp_path / copy).parent.mkdir(exist_ok=True)
    shutil.copy(site.path, copy)
    assert "driven by the running node" in commands.run("run", copy).err
    site.node.ctrl_c()
    site.start(copy)
    assert (site.unit()["authority"], site.most_since(stopped)) == ("operator stop", 0)
    assert "bess1 comes up stopped" in site.node.err
    assert len(site.unit()["orders"]) == 1
    history = copy.with_suffix(".state") / "ipc1/history.sqlite"
    assert query(history, "SELECT 1 FROM events WHERE text LIKE '%smoke%'")
    assert commands.run("resume", copy).returncode == 0
    site.node.ctrl_c()
    site.start(site.path)  # The first name is now the one that is out of date.
    assert site.unit()["authority"] != "operator stop"
    site.node.ctrl_c()
    site.start(shutil.copy(site.path, tmp_path / "third.toml"))
    assert (site.node.err.count("took over"), "comes up stopped" in site.node.err) == (1, False)


@pytest.mark.parametrize("is_copied_over", [True, False])
@pytest.mark.long
def test_neither_another_state_folder_nor_an_old_backup_ends_a_stop(
    commands, tmp_path, is_copied_over
):
    site = Running(tmp_path, commands)
    assert commands.run("resume", site.path).returncode == 0
    shutil.copytree(state := tmp_path / "site.state", backup := tmp_path / "backup")
    assert commands.run("stop", site.path).returncode == 0
    stopped = site.until(0)
    site.node.ctrl_c()
    site.start(site.path, "--state-dir", other := tmp_path / "other")
    assert site.unit()["authority"] == "operator stop"
    site.node.ctrl_c()
    for folder in (other,) if is_copied_over else (state, other):
        shutil.rmtree(folder)
    if "place" not in json.loads((backup / "ipc1/devices.json").read_text()):
        pytest.skip("needs a file system that can tell a copy, such as ext4")
    shutil.copytree(backup, state, dirs_exist_ok=True)
    site.start(site.path)
    assert "restored" in site.unit()["reason"]
    assert site.most_since(stopped) == 0


def test_an_order_on_a_full_disk_is_in_force_and_said_not_to_be_saved():
    site = Bench("dreg", 60)
    site.advance(3)
    site.fleet.computers["ipc1"].disk_error = "No space left on device"
    for answer in (site.dispatch(900, 0, 60), site.operator(Stop)):
        assert (answer.code, "No space left" in answer.refusal) == (Refusal.UNSAVED, True)
    assert site.advance(3) == 0


@pytest.mark.long
def test_the_commands_say_so_and_a_reload_keeps_what_is_not_saved(commands, tmp_path):
    site = Running(tmp_path, commands)
    (blocked := tmp_path / "site.state/ipc1/bess1.controller.new").symlink_to("/dev/full")
    stop = commands.run("stop", site.path)
    assert "bess1: in force, but not saved" in stop.out and "No space left" in stop.out
    stopped = site.until(0)
    site.path.write_text(f"{site.path.read_text()}units.bess1.trim_pct = 3\n")
    refused = commands.run("reload", site.path)
    assert (refused.returncode, "not saved" in refused.out) == (1, True)
    blocked.unlink()
    wait_for(lambda: commands.run("reload", site.path).returncode == 0)
    wait_for(site.is_working)
    assert (site.unit()["authority"], site.most_since(stopped)) == ("operator stop", 0)
