"""Fleets of every kind in virtual time, and what HiGHS makes of the same choice."""

import json
from random import Random
from typing import NamedTuple

import highspy

from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from tests.support.ideal import load_ideal

BOTH = ("vpp-mixed", "vpp-mixed-ring")
UNITS = ("pv1", "dg1", "dg2", "bess1", "flex1")


def held(load_kw, sun_kw):
    """The settings for `vpp-mixed` at one load and one sun, or at steps of them."""
    return [
        f"plant.loads.load1.demand_kw={json.dumps(load_kw)}",
        f"units.pv1.plant.available_kw={json.dumps(sun_kw)}",
    ]


class Site(Simulation):
    def __init__(self, topology, overrides=(), inputs=(), seed=0, step_s=None):
        self.config = load_ideal(str(topology), list(overrides), list(inputs))
        super().__init__(self.config, prepare(self.config, seed), seed, step_s)

    def advance(self, seconds):
        self.run_until(self.fleet.clock.now_s + seconds)
        return self

    @property
    def row(self):
        return dict(zip(self.plant.columns, self.plant.row(self.fleet.clock.now_s), strict=True))

    def kw(self, *units):
        row = self.row
        return [row[f"{name}.power_kw"] for name in units]

    @property
    def import_kw(self):
        return self.row["grid.import_kw"]

    def imports_kw(self, seconds, step_s=0.5):
        return [self.advance(step_s).import_kw for _ in range(round(seconds / step_s))]

    @property
    def figures(self):
        return self.recorder.figures()

    @property
    def starts(self):
        return self.figures["fleet"]["starts"]

    def control(self, unit):
        return self.fleet.actor(self.config.topology.head(unit)).state()

    def alarms(self, actor):
        return " ".join(self.fleet.actor(actor).alarms.values())

    def on(self, *nodes):
        return [place.name for place in self.config.layout.actors if place.node in nodes]

    def order(self, unit, kind, *terms):
        head = self.config.topology.head(unit)
        name = f"{kind.__name__} {self.fleet.clock.now_s}"
        self.fleet.post("operator", head, kind(name, self.control(unit).taken_at_s, *terms))
        return self

    @property
    def utc_s(self):
        return self.plant.start_utc_s + self.fleet.clock.now_s


class Offer(NamedTuple):
    """A unit as a test thinks of it: a range, with a price for output and one for intake."""

    kind: str
    rating_kw: float
    price: float = 0.0
    other: float = 0.0
    """An engine's minimum, or the price at which a battery charges."""


FIVE = {
    "pv1": Offer("pv", 500),
    "dg1": Offer("generator", 200, 0.20, 60),
    "dg2": Offer("generator", 200, 0.25, 60),
    "bess1": Offer("battery", 200, 0.22, 0.10),
    "flex1": Offer("load", 100, 0.40),
}


def unlike(count, seed=0):
    """Two engines in five units, and each with a size and a price of its own."""
    random, offers = Random(seed), {}
    for number in range(count):
        kind = ("pv", "generator", "generator", "battery", "load")[number % 5]
        rating_kw, between = random.randrange(50, 300), random.uniform
        price, other = {
            "pv": (0.0, 0.0),
            "generator": (between(0.15, 0.36), round(rating_kw * between(0.2, 0.6))),
            "battery": (between(0.18, 0.34), between(0.04, 0.14)),
            "load": (between(0.28, 0.9), 0.0),
        }[kind]
        offers[f"u{number}"] = Offer(kind, rating_kw, round(price, 4), round(other, 4))
    return offers


def write_site(path, offers, kind, limits_kw, sites=0):
    """With `sites`, the units are dealt among that many, five at a time."""
    dispatch = f'kind = "{kind}", rule = "price"' + ', coordinators = ["n0"]' * (kind == "central")
    meter = '{{ profile = "gridring-grid-meter", address = "127.0.1.1:{}" }}'.format
    lines = [
        "format = 1\nsite.nominal_hz = 50\nconsole.enabled = false",
        f"dispatch = {{ {dispatch} }}",
        "plant.loads.load1 = {}",
        f'[grid]\nnode = "n0"\nmeter = {meter(1)}\nbuy_per_kwh = 0.3\nsell_per_kwh = 0.05',
        "import_limit_kw = {}\nexport_limit_kw = {}".format(*limits_kw),
    ]
    for site in range(sites):
        lines.append(f'[sites.s{site}]\ndispatch.kind = "ring"\ngrid.node = "n{5 * site}"')
        lines.append(f"grid.meter = {meter(site + 2)}")
    for at, (name, it) in enumerate(offers.items()):
        profile, keys = {
            "pv": ("renewable", ""),
            "generator": (
                "generator",
                f"efficiency = [[1, 50], [100, 50]]\nmin_power_kw = {it.other}\n"
                f"fuel_per_kwh = {it.price / 2}\nmin_up_s = 0\nmin_down_s = 0",
            ),
            "battery": (
                "pcs",
                f"energy_kwh = 1e5\ncharge_below_per_kwh = {it.other}\n"
                f"discharge_above_per_kwh = {it.price}\n"
                f'meter = {{ profile = "gridring-meter", address = "127.0.2.1:{at + 1}" }}',
            ),
            "load": ("load", f"shed_above_per_kwh = {it.price}"),
        }[it.kind]
        lines += [
            f'[units.{name}]\nkind = "{it.kind}"\nnode = "n{at}"',
            f"power_kw = {it.rating_kw}\n{keys}",
            f'pcs = {{ profile = "gridring-{profile}", address = "127.0.3.1:{at + 1}" }}',
            f'site = "s{at // 5 % sites}"' if sites else "",
        ]
    path.write_text("\n".join(lines))
    return path


def cost_per_h(offers, outputs_kw, import_kw):
    """Fuel, the grid, what is shed, and stored energy at the battery's own two prices."""
    cost = import_kw * (0.3 if import_kw > 0 else 0.05)
    for it, kw in zip(offers.values(), outputs_kw, strict=True):
        if it.kind == "load":
            cost += it.price * (it.rating_kw + kw)
        else:
            cost += kw * (it.other if kw < 0 else it.price)
    return cost


def least_cost_per_h(offers, load_kw, suns_kw, limits_kw):
    """A mixed-integer programme that shares nothing with the auction."""
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("mip_rel_gap", 1e-7)
    bought, sold = (model.addVariable(0, kw) for kw in limits_kw)
    supply, cost = bought - sold, 0.3 * bought - 0.05 * sold
    for name, it in offers.items():
        kw = model.addVariable(0, suns_kw.get(name, it.rating_kw))
        supply, cost = supply + kw, cost + it.price * kw
        if it.kind == "generator":
            runs = model.addBinary()
            model.addConstrs(kw <= it.rating_kw * runs, kw >= it.other * runs)
        elif it.kind == "battery":
            taken = model.addVariable(0, it.rating_kw)
            supply, cost = supply - taken, cost - it.other * taken
        elif it.kind == "load":
            load_kw += it.rating_kw
    model.addConstr(supply == load_kw)
    model.minimize(cost)
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue()


def weather_files(folder, rows):
    """Each row is seconds, the load, and each sun's kW by name."""
    names = list(rows[0][2])
    (loads := folder / "loads.csv").write_text(
        "time_s,load1_kw\n" + "".join(f"{at_s},{kw}\n" for at_s, kw, _ in rows)
    )
    lines = (",".join(map(str, (at_s, *suns.values()))) for at_s, _, suns in rows)
    header = ",".join(["time_s", *(f"{name}_kw" for name in names)])
    (available := folder / "available.csv").write_text("\n".join([header, *lines]))
    return [f"loads={loads}", f"available={available}"]


def random_weather(offers, limits_kw, seed, count, step_s):
    """Loads from nothing to nearly all that the site can serve."""
    random, rows = Random(seed), []
    firm_kw = limits_kw[0] + sum(
        it.rating_kw for it in offers.values() if it.kind in ("generator", "battery")
    )
    for step in range(count):
        sky = random.random()
        suns = {
            name: round(it.rating_kw * sky * random.uniform(0.7, 1), 1)
            for name, it in offers.items()
            if it.kind == "pv"
        }
        rows.append((step * step_s, round(random.uniform(0, 0.98) * firm_kw, 1), suns))
    return rows
