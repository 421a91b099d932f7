"""One actor, or one site, in virtual time."""

from gridring.hosts.virtual.fleet import VirtualFleet
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.assembly.blueprints import assemble
from tests.support.ideal import load_ideal

NOON_UTC_S = 1682568000  # 12:00 in Taipei, when the shipped schedule has no shift.


class Registers:
    """A device that gives what a test puts in `values`, and keeps what is written."""

    def __init__(self, **values):
        self.values = values
        self.writes = []
        self.silent = False

    def read(self, at_s):
        if self.silent:
            raise TimeoutError("gave no answer")
        return dict(self.values)

    def write(self, at_s, values):
        self.read(at_s)
        self.writes.append(values)

    @property
    def setpoint_kw(self):
        return self.writes[-1]["setpoint_kw"]


class _NoChargers:
    def connect(self, clock):
        return self

    def news(self):
        return ()


class Stage:
    """Runs one actor of a shipped topology alone. What it sends is kept in `sent`."""

    def __init__(
        self, name, device=None, overrides=(), topology="edreg", utc_s=NOON_UTC_S, saved=None
    ):
        (self._blueprint,) = (
            b for b in assemble(load_ideal(topology, overrides)) if b.name == name
        )
        self.device = device
        self.fleet = VirtualFleet(
            [self._blueprint], {name: device}, utc_s, 0, {name: _NoChargers()}
        )
        self.computer = self.fleet.computers[self._blueprint.node]
        if saved:
            self.computer.files[name] = saved
        self.advance(0)

    @property
    def actor(self):
        return self.fleet.actor(self._blueprint.name)

    @property
    def now_s(self):
        return self.actor.host.now_s

    def sent(self, kind):
        return [message for message in self.fleet.answers if isinstance(message, kind)]

    def receive(self, message):
        accepts = self._blueprint.accepts
        sender = next(name for name in accepts if type(message).__name__ in accepts[name])
        self.fleet.post(sender, self._blueprint.name, message)
        self.advance(0)

    def advance(self, seconds):
        self.fleet.clock.run_until(self.fleet.clock.now_s + seconds)

    def restart(self):
        self.fleet.crash(self._blueprint.name)
        self.advance(0.31)


def simulation(topology="edreg", frequency=None, overrides=(), seed=0, step_s=None):
    config = load_ideal(topology, overrides, [f"frequency={frequency}"] if frequency else [])
    return Simulation(config, prepare(config, seed), seed, step_s)


def unit_figures(run, name="bess1"):
    return run.recorder.figures()["units"][name]
