"""Three computers on one switch, as network namespaces of the test's own."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.live import wait_for

NODES = ("ipc1", "ipc2", "ipc3")
BALANCED_KW = (24.65, 22, 20.35)
"""Of `vpp-ring`, on loads of 35, 22 and 10 kW."""
HOSTS = {node: f"192.0.2.{number}" for number, node in enumerate(NODES, 1)}


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


class Lan:
    """Each computer has its own folder. The plant runs on the switch."""

    def __init__(self, commands, folder):
        self._commands, self._folder = commands, folder
        self._spaces = {it: f"gridring-{os.getpid()}-{it}" for it in ("switch", *NODES)}
        self._made = []
        self.nodes = {}

    def wire_up(self):
        try:
            for space in self._spaces.values():
                ip("netns", "add", space)
                self._made.append(space)
            self._ip("switch", "link add lan up type bridge")
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("needs ip, and the right to make network namespaces")
        self._ip("switch", "addr add 192.0.2.9/24 dev lan")
        for node in NODES:
            self._connect(node)

    def reboot(self, node):
        """With a new network stack, which has none of the old connections."""
        self._ip("switch", f"link delete {node}")
        self._spaces[node] += "-again"
        ip("netns", "add", self._spaces[node])
        self._made.append(self._spaces[node])
        self._connect(node)
        self.nodes[node] = self.start(node, "run", "--node", node)

    def _connect(self, node):
        card = f"eth0 address 02:00:00:00:00:0{node[-1]} netns {self._spaces[node]}"
        self._ip("switch", f"link add {node} type veth peer {card}")
        self._ip("switch", f"link set {node} master lan up")
        for words in (f"addr add {HOSTS[node]}/24 dev eth0", "link set eth0 up", "link set lo up"):
            self._ip(node, words)

    def close(self):
        for space in self._made:
            ip("netns", "delete", space)

    def deploy(self, base, more=""):
        """As the manual has it."""
        self._commands.run("init", base, "office")
        self.master = self._folder / "office" / "site.toml"
        self.master.write_text(
            f'format = 1\nextends = "{base}.toml"\n{more}\n'
            "units.dg.start_s = 0.5\nunits.dg.ramp_pct_per_s = 100\n"
            "plant.loads.load1.demand_kw = 35\nplant.loads.load3.demand_kw = 10\n"
            'units.dg.meter.address = "192.0.2.9:{11000+n}"\n'
            'units.dg.pcs.address = "192.0.2.9:{13000+n}"\n'
            'grid.meter.address = "192.0.2.9:11000"\n'
            '[nodes.ipc]\ncount = 3\naddress = "192.0.2.{n}:16000"\n'
        )
        assert "Run gridring keys" in self._commands.run("check", self.master).err
        assert self._commands.run("keys", self.master, "--operator=ann").returncode == 0
        self.plant = self.start("switch", "plant", "--allow=192.0.2.0/24", "--json")
        for node in NODES:
            own = [node, "ann", *["console"] * (node == "ipc1")]
            shutil.copytree(self.master.parent, self._folder / node)
            for secret in self.keys(node).glob("*.key"):
                if secret.stem not in own:
                    secret.unlink()
            self.nodes[node] = self.start(node, "run", "--node", node)

    def keys(self, node):
        return self._folder / node / "site.keys"

    def start(self, node, command, *args):
        inside = ("ip", "netns", "exec", self._spaces[node])
        folder = "office" if node == "switch" else node
        return self._commands.start(command, f"{folder}/site.toml", *args, inside=inside)

    def start_bare(self, node, host, port):
        """A stop, from a ZeroMQ socket with no key."""
        script = (
            "import zmq; from gridring.hosts.live.wire_format import encode;"
            "from gridring.core.messages.orders import Stop;"
            "s = zmq.Context().socket(zmq.DEALER); s.linger = 500;"
            f"s.connect('tcp://{host}:{port}'); s.send(encode('operator', Stop('x', 0)));"
            "s.poll(500)"
        )
        inside = ["ip", "netns", "exec", self._spaces[node]]
        return subprocess.Popen([*inside, sys.executable, "-c", script])

    def run(self, node, command, *args):
        (process := self.start(node, command, *args)).wait(60)
        return process

    def status(self, node):
        return json.loads(self.run(node, "status", "--json").out)

    def outputs_kw(self):
        return [self.plant.latest().get(f"dg{number}.power_kw", 0) for number in (1, 2, 3)]

    def comes_to(self, *outputs_kw):
        wait_for(lambda: self.outputs_kw() == pytest.approx(outputs_kw, abs=0.5), 40)

    def unplug(self, node):
        """At the switch, so that the computer sees its link stay up, and no FIN or reset."""
        self._ip("switch", f"link set {node} nomaster")

    def nft(self, node, rules):
        if not shutil.which("nft"):
            pytest.skip("needs nft on the PATH")
        command = ["ip", "netns", "exec", self._spaces[node], "nft", rules]
        subprocess.run(command, check=True, capture_output=True)

    def _ip(self, space, words):
        ip("-n", self._spaces[space], *words.split())
