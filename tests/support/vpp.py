"""Fleets of generators in virtual time."""

import json

from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.load import load
from tests.support.models import models

CENTRAL_AND_RING = ("vpp-central-optimal", "vpp-ring-optimal")


def loads_file(path, rows):
    """Each row is seconds from the start, and then each load's kW."""
    names = "".join(f",load{number}_kw" for number in range(1, len(rows[0])))
    path.write_text(f"time_s{names}\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def steady(*loads_kw):
    """The settings for a site of as many reference units as these steady loads."""
    count = len(loads_kw)
    return [
        f"units.dg.count={count}",
        f"plant.loads={{load={{count={count}}}}}",
        *(f"plant.loads.load{n}.demand_kw={json.dumps(kw)}" for n, kw in enumerate(loads_kw, 1)),
    ]


def with_engines(engines):
    for number, engine in enumerate(engines, 1):
        yield f"units.dg{number}.power_kw={engine.power_kw}"
        yield f"units.dg{number}.apparent_kva={engine.power_kw}"
        yield f"units.dg{number}.min_power_kw={engine.min_kw}"
        yield f"units.dg{number}.efficiency={json.dumps(engine.curve)}"


class Vpp(Simulation):
    def __init__(self, topology, overrides=(), loads=None, seed=0, step_s=None):
        self.config = load(topology, list(overrides), [f"loads={loads}"] if loads else [])
        super().__init__(self.config, prepare(self.config, seed), seed, step_s)

    def advance(self, seconds):
        self.run_until(self.fleet.clock.now_s + seconds)
        self.plant.row(self.fleet.clock.now_s)
        return self

    @property
    def outputs_kw(self):
        return [generator.power_kw for generator in models(self.plant, "generator").values()]

    @property
    def setpoints_kw(self):
        return [generator.setpoint_kw for generator in models(self.plant, "generator").values()]

    @property
    def import_kw(self):
        return self.plant.row(self.fleet.clock.now_s)[1]

    @property
    def totals(self):
        return self.recorder.figures()["fleet"]

    def control(self, unit):
        return self.fleet.actor(f"{unit}.controller").state()

    def on(self, *nodes):
        """The actors of these nodes, by number."""
        names = [f"ipc{number}" for number in nodes]
        return [place.name for place in self.config.layout.actors if place.node in names]
