import shutil

import pytest

from tests.support.live import wait_for
from tests.support.namespaces import BALANCED_KW


@pytest.mark.long
def test_three_computers_run_a_ring_that_only_the_right_keys_can_touch(lan, commands):
    lan.deploy("vpp-ring")
    lan.comes_to(*BALANCED_KW)
    wait_for(lambda: all(actor["up"] for actor in lan.status("ipc3")["actors"]))
    assert {it.stat().st_mode & 0o777 for it in lan.keys("ipc1").glob("*.key")} == {0o600}

    def is_refused(words, *options):
        order = lan.run("ipc3", "stop", "--unit=dg2", "--wait=1", "--state-dir=none", *options)
        wait_for(lambda: words in lan.nodes["ipc2"].err)
        return order.returncode == 1

    def forged(name, secret):
        shutil.copytree(lan.keys("ipc3"), folder := lan.keys("ipc3").with_name(name))
        shutil.copy(secret, folder / "ann.key")
        return f"--set=keys.folder={folder}"

    commands.run("keys", lan.master, "--set=keys.folder=others", "--operator=eve")
    (others,) = lan.master.parents[1].glob("**/others")
    assert is_refused("with an unknown key", forged("unknown", others / "eve.key"))
    assert is_refused("ipc3 may not speak as", forged("role", lan.keys("ipc3") / "ipc3.key"))
    assert lan.start_bare("ipc3", "192.0.2.2", 16002).wait(20) == 0
    wait_for(lambda: "that has no key" in lan.nodes["ipc2"].err)
    lan.comes_to(*BALANCED_KW)

    assert lan.run("ipc3", "stop", "--unit=dg2").returncode == 0
    lan.comes_to(29, 0, 29)
    assert lan.run("ipc3", "resume", "--unit=dg2").returncode == 0
    before = forged("old", lan.keys("ipc3") / "ann.key")
    commands.run("keys", lan.master, "--revoke=ann")
    for node, process in lan.nodes.items():
        shutil.copy(lan.master.with_suffix(".keys") / "public.toml", lan.keys(node))
        wait_for(lambda process=process: "loaded new keys" in process.err)
    assert is_refused("the revoked key of ann", before)
    lan.comes_to(*BALANCED_KW)
