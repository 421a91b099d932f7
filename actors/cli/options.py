"""Options that several commands share."""

import math
from typing import Any

import click


class Seconds(click.FloatRange):
    name = "seconds"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        seconds: float = super().convert(value, param, ctx)
        if math.isnan(seconds):
            self.fail("nan is not a time.", param, ctx)
        return seconds


def _whole(_: click.Context, __: click.Parameter, seconds: float | None) -> int | None:
    return None if seconds is None else math.ceil(seconds)


overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key of the topology, such as units.bess1.plant.soc_pct=50.",
)
inputs = click.option(
    "--input",
    "inputs",
    multiple=True,
    metavar="NAME=FILE",
    help="Replace an input, such as frequency=day.csv.",
)
duration = click.option(
    "--duration",
    "duration_s",
    type=Seconds(0, 1e9, min_open=True),
    callback=_whole,
    metavar="S",
    help="Stop after this many seconds.",
)
seed = click.option("--seed", default=0, metavar="N", help="The seed of all that is random.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
