"""A site in virtual time with the actors of its links, and a test in the place of each protocol."""

from unittest.mock import patch

from msgspec import structs

from actors.telecontrol.actor import Telecontrol
from gridring.core.messages.links import RemoteCommand
from gridring.links.points import CommandResult
from gridring.site.assembly import links_and_notifier
from gridring.site.assembly.blueprints import assemble
from tests.support.battery import Bench
from tests.support.ideal import load_ideal

IEC104 = '{{protocol="iec104",address="127.0.0.1:{}",hold_s=5{}}}'


def link(place, port=2404, more=""):
    """As for --set."""
    return f"{place}={IEC104.format(port, more and f',{more}')}"


class Unopened(Telecontrol):
    def open(self):
        self.note_peer("the test", True)


def _with_links(config, *more):
    own = (
        structs.replace(it, actor_class=f"{__name__}:Unopened")
        for it in links_and_notifier.links(config)
    )
    return [*assemble(config, *more), *own]


class LinkedBench(Bench):
    def __init__(self, topology, hertz, *overrides, unit="bess1"):
        with patch("gridring.simulation.runs.virtual_run.assemble", _with_links):
            super().__init__(topology, hertz, *overrides, unit=unit)
        config = load_ideal(topology, overrides)
        self.topology = config.topology
        self._actors = {it.name: actor for actor, it in reversed(config.links.items())}
        self.advance(3)

    def link(self, name="dso"):
        return self.fleet.actor(self._actors[name])

    def points(self, name="dso"):
        return self.link(name).values()

    def remote_command(self, kind, *terms, over="dso", **more):
        """Gives the result, as soon as there is one."""
        results = []
        self.link(over).submit(RemoteCommand(kind, *terms, **more), results.append)
        while not results:
            self.advance(0.02)
        return CommandResult(results[0])

    def cap(self, size_kw, over="dso"):
        return self.remote_command("cap", export_kw=size_kw, import_kw=size_kw, over=over)

    def gives(self, seconds=1.0):
        """By unit, what each delivers after so long."""
        self.advance(seconds)
        return {name: round(it.delivered_kw) for name, it in self.plant.units.items()}
