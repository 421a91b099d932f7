"""Files of awards, and sites that run on them in virtual time."""

import json
from datetime import datetime

from click.testing import CliRunner

from gridring.cli.main import main
from gridring.core.messages.base import OPERATOR
from gridring.core.messages.orders import Answer, AwardsOrder
from gridring.data.inputs.seller_awards import SellerAwards
from gridring.data.series.options import InputFile, ReadOptions
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.sellers import sellers_of
from tests.support.ideal import load_ideal

HEAD = "start,end,unit,product,power_kw,price"


def awards_file(folder, *rows, name="awards.csv", day="2025-01-01"):
    """A row may give its two times with no date."""

    def dated(row):
        start, end, rest = row.split(",", 2)
        return ",".join([*(it if "-" in it[:5] else f"{day}T{it}" for it in (start, end)), rest])

    (folder / name).write_text("\n".join([HEAD, *map(dated, rows)]) + "\n")
    return folder / name


def books_of(path, topology="stack", overrides=(), **options):
    config = load_ideal(topology, overrides)
    job = InputFile(path, ReadOptions(**options), lambda key, value: f"--{key} {value}")
    return SellerAwards(job, config.topology.site.zone, sellers_of(config.topology))


def run(*words, status=0):
    done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def figures(*words):
    return json.loads(run(*words, "--json").stdout)


class Awarded(Simulation):
    """It is scored against what it is handed, as a demo is."""

    def __init__(self, topology, *overrides, awards=None, inputs=(), force=False):
        self.config = load_ideal(
            topology, overrides, [*inputs, *[f"awards={awards}"] * bool(awards)]
        )
        self.scenario = prepare(self.config, 0, force=force)
        self._topology = topology, overrides
        super().__init__(self.config, self.scenario)

    def give(self, unit, make):
        """The answer to an order, which `make` builds from its id and stamp."""
        head, fleet = f"{unit}.controller", self.fleet
        order = make(f"order {fleet.clock.now_s}", fleet.actor(head).host.now_s)
        fleet.post(OPERATOR, head, order)
        self.run_until(fleet.clock.now_s + 0.25)
        return next(it for it in fleet.answers if isinstance(it, Answer) and it.id == order.id)

    def hand(self, path, unit="bess1"):
        (book,) = books_of(path, *self._topology).by_seller.values()
        answer = self.give(unit, lambda name, at_s: AwardsOrder(name, at_s, book))
        self.scenario.awards[unit].take(
            self.fleet.actor(f"{unit}.controller")._control._unit.awards.book
        )
        return answer

    def kw_at(self, elapsed_s, unit="bess1"):
        self.run_until(elapsed_s + 0.5)
        return self.recorder.summary.units[unit].power_kw

    def alarms(self, unit="bess1"):
        return self.fleet.actor(f"{unit}.controller").alarms

    def unit(self, name="bess1"):
        return self.recorder.figures()["units"][name]


def utc_s(text):
    return datetime.fromisoformat(text).timestamp()
