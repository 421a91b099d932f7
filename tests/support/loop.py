"""A works behind a limit, whose units and grid meter are as slow as a seed makes them."""

from random import Random
from typing import NamedTuple

from tests.support.data import ROOT
from tests.support.virtual import simulation

INPUTS = ROOT / "tests" / "scenarios" / "safety" / "inputs"
LIMITED, LIMITED_BY_PRICE = str(INPUTS / "limited.toml"), str(INPUTS / "limited-price.toml")
MASTERS = {
    "limiter": (LIMITED, []),
    "coordinator": (LIMITED_BY_PRICE, ["units.bess1.discharge_above_per_kwh=0.5"]),
    "ring": (
        LIMITED_BY_PRICE,
        ["units.bess1.discharge_above_per_kwh=0.5", 'dispatch={kind="ring",rule="price"}'],
    ),
}


class Run(NamedTuple):
    site: object
    imports_kw: list

    @property
    def alarms(self):
        """The alarms that stand, as one text."""
        fleet = self.site.fleet
        actors = filter(None, map(fleet.actor, fleet.actor_names))
        return " ".join(text for actor in actors for text in actor.alarms.values())

    @property
    def log(self):
        return " ".join(line.text for line in self.site.fleet.log)

    @property
    def violations(self):
        return [it["what"] for it in self.site.recorder.figures()["first_violations"]]


def run(topology, duration_s, *overrides, step_s=0.1):
    site, rows = simulation(topology, overrides=overrides, step_s=step_s), []
    site.on_row = rows.append
    site.run_until(duration_s)
    return Run(site, [row[1] for row in rows])


def script(*faults):
    """As for --set. Each fault is a kind, a target and any further keys."""
    tables = (
        f'{{kind="{kind}",target="{at}"{"".join(f",{it}" for it in more)}}}'
        for kind, at, *more in faults
    )
    return f"plant.faults=[{','.join(tables)}]"


def drawn(seed):
    """Return a topology, its overrides, the limit that binds and when import must have settled."""
    random = Random(seed)
    topology, overrides = list(MASTERS.values())[seed % 3]
    is_export = random.random() < 0.35
    overrides = [*overrides, f"plant.realism={random.choice(['ideal', 'typical'])}"]
    takes_s = 0.0
    for unit in ("bess1", "pv1"):
        dead_s, lag_s = (
            round(random.choice([0, 1, 1]) * random.uniform(0, it), 2) for it in (5, 10)
        )
        overrides += [f"units.{unit}.plant.dead_s={dead_s}", f"units.{unit}.plant.lag_s={lag_s}"]
        takes_s = max(takes_s, dead_s + 5 * lag_s)
    if random.random() < 0.4:
        ramp = round(10 ** random.uniform(-0.3, 1.5), 2)
        overrides.append(f"units.bess1.plant.ramp_pct_per_s={ramp}")
        takes_s += 150 / ramp
    sizes_s = {"refresh": 15, "average": 15, "delay": 5}
    for key in random.sample(sorted(sizes_s), random.choice([0, 1, 1, 1, 2])):
        overrides.append(f"grid.plant.meter_{key}_s={round(random.uniform(1, sizes_s[key]), 2)}")
    if is_export:
        steps = [[0, 260], [60, round(random.uniform(20, 160))]]
        overrides += ["units.pv1.plant.available_kw=300", "units.bess1.plant.soc_pct=95"]
    else:
        steps = [[0, 200], [60, round(random.uniform(280, 420))]]
    overrides.append(f"plant.loads.load1.demand_kw={steps}")
    return topology, overrides, -100 if is_export else 250, round(60 + 150 + takes_s)
