"""A live site, with other parties' programs at the other ends of its links."""

import csv
import io
import json
import os
import socket
import time
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from tests.support.live import NO_CONSOLE, Site, free_ports, kill_node, wait_for
from tests.support.operators import (
    Aggregator,
    Broker,
    Dnp3Master,
    Iec104Master,
    is_answered,
    is_listening,
)
from tests.support.pki import Authority, keys_of
from tests.support.tap import Tap

pytestmark = pytest.mark.long

TOPIC = "gridring/site/bess1"
STEADY = "plant.frequency_hz = [[0, 60.0]]"
OWING = "plant.frequency_hz = [[0, 59.86]]"
"""There dReg owes 2,600 kW, and has no room to steer SoC."""


class Linked(Site):
    """A plant and a node, each a process. The node reaches its meter through a tap."""

    def __init__(self, folder, commands, stack, base, more, console=NO_CONSOLE):
        super().__init__(folder, base, f"{console}\nunits.bess1.ems.commands = false\n{more}")
        self.commands, self.folder = commands, folder
        self.meter = stack.enter_context(Tap(self.meter_port))
        self.tapped = f"--set=units.bess1.meter.address=127.0.0.1:{self.meter.port}"
        self.plant = commands.start("plant", self.path, "--json")
        self.start()

    def start(self):
        self.node = self.commands.start(
            "run", self.path, self.tapped, "--state-dir", self.folder / "state"
        )

    def gives(self, power_kw):
        """By the plant's own word."""
        return abs(self.plant.latest().get("bess1.power_kw", 1e9) - power_kw) < 15

    def alarms(self, actor):
        return next(it["alarms"] for it in self.health()["actors"] if it["name"] == actor)


def three_links(first, tls=""):
    more = f"hold_s = 3, {tls}" if tls else "hold_s = 3"
    return "\n".join(
        f'units.bess1.links.{it} = {{ protocol = "{it}", address = "127.0.0.1:{port}", {more} }}'
        for port, it in enumerate(("iec104", "dnp3", "mqtt"), first)
    )


@pytest.mark.timed
@pytest.mark.light
@pytest.mark.parametrize("has_tls", [False, True])
def test_each_counterpart_reads_the_site_moves_it_and_sees_its_meter_die(
    tmp_path, commands, stack, has_tls
):
    first, own, tls, broker_tls = free_ports(), "", (None, None, None), None
    if has_tls:
        authority = Authority(tmp_path)
        own, tls, broker_tls = (
            keys_of(authority.issue("site")),
            *map(authority.issue, ("them", "broker")),
        )
    stack.enter_context(Broker(tmp_path, first + 2, broker_tls))
    site = Linked(tmp_path, commands, stack, "dreg", f"{OWING}\n{three_links(first, own)}")

    def counterparts(tls):
        return (
            Iec104Master(first, tls),
            Dnp3Master(first + 1, tls),
            Aggregator(first + 2, TOPIC, tls),
        )

    masters = [*map(stack.enter_context, counterparts(tls))]

    def all_read(name, value, within=0.0):
        read = [it.read(name) for it in masters]
        return all(it is not None and abs(it - value) <= within for it in read)

    wait_for(lambda: all_read("frequency_hz", 59.86, 0.001) and all_read("soc_pct", 49, 2), 40)
    wait_for(lambda: all_read("power_kw", 2600, 15) and all_read("ready", 1))
    for master, power_kw in zip(masters, (900, -700, 500), strict=True):
        assert master.read("setpoint_mirror_kw") is None

        def is_followed(master=master, power_kw=power_kw):
            assert master.write("setpoint_kw", power_kw)
            return site.gives(2600 + power_kw) and all_read("power_kw", 2600 + power_kw, 15)

        wait_for(is_followed)
        wait_for(lambda: all_read("setpoint_mirror_kw", power_kw))  # noqa: B023
        wait_for(
            lambda: site.gives(2600) and not any(it.read("setpoint_mirror_kw") for it in masters)
        )

    if has_tls:
        followed = site.node.err.count("follows the setpoints of")
        forged = Authority(tmp_path, "other").issue("stranger", trusting=authority)
        with ExitStack() as gang:
            strangers = [*counterparts(forged), *counterparts((None, None, None))]
            strangers += [Iec104Master(first, bare := (tls[0], None, None))]
            strangers += [Aggregator(first + 2, TOPIC, bare)]
            for it in map(gang.enter_context, strangers):
                assert not (it.write if isinstance(it, Aggregator) else it.tell)("setpoint_kw", 900)
            for link in ("iec104", "dnp3"):
                wait_for(lambda: "in TLS" in str(site.alarms(f"bess1.link-{link}")))  # noqa: B023
            for port, holding in product((first, first + 1), (forged, bare)):
                assert not is_answered(port, holding)
            assert is_answered(first + 1, tls)
            assert [it.latest for it in strangers] == [{}] * len(strangers)
        assert site.gives(2600)
        assert site.node.err.count("follows the setpoints of") == followed

    site.meter.is_cut = True
    dying = "frequency_hz", "power_kw"
    wait_for(lambda: all(it.read(name) is None for it in masters for name in dying), 10)
    wait_for(lambda: all_read("ready", 0))
    assert all_read("soc_pct", 49, 2)  # It is the PCS that knows this.
    site.meter.is_cut = False
    wait_for(lambda: all_read("frequency_hz", 59.86, 0.001))
    site.plant.terminate()
    wait_for(lambda: all(it.read(name) is None for it in masters for name in (*dying, "soc_pct")))
    site.node.terminate()
    wait_for(lambda: masters[2].read("online") is False)


@pytest.mark.timed
@pytest.mark.light
def test_a_cap_holds_against_the_service_an_order_and_a_power_cut(tmp_path, commands, stack):
    port = free_ports()
    link = f'protocol = "iec104", address = "127.0.0.1:{port}"'
    link += ", points = { power_kw = 1002, cap_kw = 5002 }"
    more = f"{OWING}\nunits.bess1.links.dso = {{ {link} }}"
    site = Linked(tmp_path, commands, stack, "dreg", more, console="")
    master = stack.enter_context(Iec104Master(port))
    wait_for(lambda: site.gives(2600) and master.read("power_kw"), 40)

    def readyz():
        try:
            return urlopen(site.config.directory().console_url + "readyz").status
        except HTTPError as error:
            return error.code
        except OSError:
            return None

    wait_for(lambda: readyz() == 200)
    assert master.write("cap_kw", 1000, timed=True, select=True)
    wait_for(lambda: site.gives(1000))
    capped_from = len(site.plant.out.splitlines())
    ordered = commands.run("dispatch", site.path, site.tapped, "--unit=bess1", "--power-kw=2000")
    assert ordered.returncode == 0
    wait_for(lambda: site.unit()["order_states"] == {"operator": "limited"})
    assert site.unit()["reason"] == "the grid operator caps its export at 1000 kW"

    wait_for(lambda: readyz() == 503)
    ready, status = (commands.run(it, site.path, site.tapped) for it in ("ready", "status"))
    assert (ready.returncode, status.returncode) == (1, 0)
    assert "bess1 is not ready" in ready.out and "caps its export at 1000 kW" in ready.out
    assert "bess1.link-dso: iec104, with 127.0.0.1:" in status.out
    assert urlopen(site.config.directory().console_url + "healthz").status == 200

    master.close()
    kill_node(site, "ipc1", site.node)
    wait_for(lambda: site.gives(0))
    site.start()
    wait_for(
        lambda: site.gives(1000) and site.unit()["order_states"] == {"operator": "limited"}, 40
    )
    rows = map(json.loads, site.plant.out.split("\n")[capped_from:-1])
    assert max(it["bess1.power_kw"] for it in rows) < 1015

    master = stack.enter_context(Iec104Master(port))
    wait_for(lambda: master.read("power_kw"))
    assert master.write("cap_kw", 5000)
    wait_for(lambda: site.gives(4600))


@pytest.mark.timed
@pytest.mark.light
def test_the_signal_comes_over_each_link_and_lapses_with_the_broker(tmp_path, commands, stack):
    first = free_ports()
    broker = stack.enter_context(Broker(tmp_path, first + 2))
    site = Linked(tmp_path, commands, stack, "regd", f"{STEADY}\n{three_links(first)}")
    aggregator = stack.enter_context(Aggregator(first + 2, TOPIC))
    masters = [*map(stack.enter_context, (Iec104Master(first), Dnp3Master(first + 1)))]
    wait_for(lambda: all(it.read("frequency_hz") for it in (*masters, aggregator)), 40)

    # Each is refused until the signal of the one before has lapsed.
    for master, signal in zip((*masters, aggregator), (0.5, -0.25, 0.75), strict=True):
        wait_for(lambda: master.write("signal", signal) and site.gives(2000 * signal), 30)  # noqa: B023

    broker.close()
    wait_for(lambda: site.gives(0) and site.unit()["signal"] is None)
    (alarm,) = site.alarms("bess1.link-mqtt")
    assert alarm.startswith("the link is down: cannot reach the broker")
    broker.start()
    aggregator = stack.enter_context(Aggregator(first + 2, TOPIC))
    wait_for(lambda: aggregator.read("online"))
    assert aggregator.order(power_kw=400, start_utc_s=time.time(), end_utc_s=time.time() + 60)[
        "taken"
    ]
    wait_for(lambda: site.gives(400))


@pytest.mark.timed
def test_floods_and_nonsense_delay_no_control_and_are_one_alarm_each(tmp_path, commands, stack):
    first = free_ports()
    stack.enter_context(Broker(tmp_path, first + 2))
    more = f"{OWING}\n{three_links(first)}"
    site = Linked(tmp_path, commands, stack, "dreg", more)
    masters = [*map(stack.enter_context, (Iec104Master(first), Dnp3Master(first + 1)))]
    aggregator = stack.enter_context(Aggregator(first + 2, TOPIC))
    wait_for(
        lambda: site.gives(2600) and all(it.read("power_kw") for it in (*masters, aggregator)), 40
    )
    pids = {it["name"]: it["pid"] for it in site.health()["actors"]}

    def open_files():
        return [
            len(list(Path(f"/proc/{pids[f'bess1.link-{it}']}/fd").iterdir()))
            for it in ("iec104", "dnp3")
        ]

    before, calm_from = open_files(), len(site.plant.out.splitlines())
    for port, junk in ((first, bytes.fromhex("680443000000")), (first + 1, b"\x05\x64junk")):
        for number in range(200):
            with socket.create_connection(("127.0.0.1", port)) as it:
                it.send(os.urandom(number))
        flood = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        flood.setblocking(False)
        flood.send(junk * 50_000)
    assert aggregator.publish("order", "{", "--repeat", "2000")
    for link in ("iec104", "dnp3", "mqtt"):
        assert len(wait_for(lambda: site.alarms(f"bess1.link-{link}"))) == 1  # noqa: B023
    wait_for(lambda: len(site.plant.out.splitlines()) > calm_from + 6)
    wait_for(lambda: all(now <= then + 1 for now, then in zip(open_files(), before, strict=True)))

    rows = map(json.loads, site.plant.out.split("\n")[calm_from:-1])
    assert min(it["bess1.power_kw"] for it in rows) > 2585
    assert {it["name"]: it["pid"] for it in site.health()["actors"]} == pids
    assert masters[0].write("setpoint_kw", 100) and masters[0].write("release", True)
    assert masters[1].write("setpoint_kw", 200)
    wait_for(lambda: masters[1].read("result") == 2 and site.gives(2800))


def test_the_printed_points_are_those_that_a_demo_serves_and_its_history_has_the_setpoint(
    tmp_path, commands, stack
):
    port = free_ports()
    link = f'protocol = "iec104", address = "127.0.0.1:{port}"'
    site = Site(tmp_path, "dreg", f"{STEADY}\nlinks.dso = {{ {link} }}")
    listed = list(csv.DictReader(io.StringIO(commands.run("check", site.path, "--points").out)))
    demo = commands.start("demo", site.path, "--out", tmp_path / "out", "--json")
    wait_for(lambda: is_listening(port), 40)
    master = stack.enter_context(Iec104Master(port))
    sent = {int(it["address"]) for it in listed if it["direction"] == "out"}
    wait_for(lambda: master.latest.keys() == sent and master.read("ready"))
    assert master.write("setpoint_kw", 750)
    wait_for(lambda: "750.0" in commands.run("export", site.path).out.splitlines()[-1].split(","))
    assert demo.ctrl_c() in (0, 1)
