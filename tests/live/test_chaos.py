import json
import os
import signal

import pytest

from benchmarks import memory_mb
from gridring.simulation.chaos.random_faults import draw
from tests.support.live import Site, vpp_site, wait_for
from tests.support.namespaces import BALANCED_KW


@pytest.mark.timed
@pytest.mark.long
def test_a_live_ring_is_killed_frozen_and_cut(commands, tmp_path):
    site, kinds = vpp_site(tmp_path, "vpp-ring"), {"crash", "freeze", "partition"}

    def early(seed):
        faults = enumerate(draw(site.config, seed, kinds, live=True), 1)
        return {number: it.kind for number, it in faults if it.end_s < 14}

    seed = next(it for it in range(9999) if {*early(it).values()} == kinds)
    chosen = [f"--seed={seed}", f"--only={','.join(map(str, early(seed)))}"]
    done = commands.run(
        "chaos", site.path, "--live", "--json", *chosen, *(f"--fault={it}" for it in kinds)
    )
    figures = json.loads(done.out)
    assert (figures["failures"], done.returncode) == ([], 0)
    assert kinds <= figures["faults_by_kind"].keys()


@pytest.mark.parametrize("address", ["192.0.2.1:502", "/dev/ttyUSB0"])
def test_live_refuses_real_devices(commands, address):
    done = commands.run("chaos", "edreg", "--live", f"--set=units.bess1.pcs.address={address}")
    assert (done.returncode, "may be a real device" in done.err) == (2, True)


@pytest.mark.long
def test_real_partitions_and_a_link_that_dies_with_no_word(lan):
    lan.deploy("vpp-ring")
    lan.comes_to(*BALANCED_KW)
    rule = "add rule ip cut in ip saddr { 192.0.2.1, 192.0.2.2 } drop"
    lan.nft(
        "ipc3",
        f"add table ip cut; add chain ip cut in {{ type filter hook input priority 0; }}; {rule}",
    )
    lan.comes_to(29, 28, 10)
    lan.nft("ipc3", "delete table ip cut")
    lan.comes_to(*BALANCED_KW)
    # A power cut: the peers keep connections of which the computer knows nothing on its return.
    pids = [it["pid"] for it in lan.status("ipc2")["actors"] if it["node"] == "ipc2"]
    lan.unplug("ipc2")
    for pid in (*pids, lan.nodes["ipc2"].pid):
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: lan.outputs_kw()[1] == 0 and abs(sum(lan.outputs_kw()) - 45) < 0.5)
    lan.reboot("ipc2")
    lan.comes_to(*BALANCED_KW)


@pytest.mark.long
def test_a_reader_that_is_paused_for_10_s_acts_on_the_newest_value_only(commands, tmp_path):
    turns = "plant.frequency_hz = " + str([[s, 59.7 if s < 12 else 60.3] for s in (0, 11, 12)])
    site = Site(tmp_path, "dreg", f"console.enabled = false\ntiming.poll_s = 0.01\n{turns}")
    node = commands.start("run", site.path)
    wait_for(lambda: all(site.pids().values()))
    plant = commands.start("plant", site.path, "--json")
    wait_for(lambda: plant.latest().get("bess1.power_kw") == 5000)
    pids = site.pids()
    before_mb = {kind: memory_mb(pid, "status", "VmRSS") for kind, pid in pids.items()}
    for pid in (node.pid, pids["controller"]):  # Its supervisor would replace it.
        os.kill(pid, signal.SIGSTOP)
    until_s = max(13, plant.latest()["elapsed_s"] + 9)
    wait_for(lambda: plant.latest()["elapsed_s"] >= until_s)
    for pid in (pids["controller"], node.pid):
        os.kill(pid, signal.SIGCONT)
    wait_for(lambda: plant.latest()["bess1.power_kw"] == -5000)
    rows = map(json.loads, plant.out.splitlines()[until_s:-1])
    assert all(row["bess1.power_kw"] <= 0 for row in rows)
    for kind in ("meter", "pcs"):
        assert memory_mb(pids[kind], "status", "VmRSS") < before_mb[kind] + 3
