"""Options that several commands share."""

import json
import math
import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click

from gridring.data.series.options import DateOrder, TimeUnit

Option = Callable[[Callable[..., None]], Callable[..., None]]

_SPANS_S = {"s": 1, "min": 60, "m": 60, "h": 3600, "d": 86_400}
_SPAN = rf"(\d+(?:\.\d+)?) ?({'|'.join(_SPANS_S)})"


class Number(click.FloatRange):
    name = "number"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        number: float = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("nan is not a number.", param, ctx)
        return number


class Duration(Number):
    name = "duration"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        text = str(value).strip().lower()
        if re.fullmatch(f"(?:{_SPAN}\\s*)+", text):
            value = sum(float(it) * _SPANS_S[unit] for it, unit in re.findall(_SPAN, text))
        elif re.fullmatch(r".*\d ?[a-z]+", text):
            self.fail(f"{value!r} is not a duration. Write one like 90, 15min or 2d.", param, ctx)
        return super().convert(value, param, ctx)


def _pairs(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for pair in given:
        if "=" not in pair:
            raise click.BadParameter(f"{pair!r} has no value. Write NAME=VALUE, such as Zone=DE.")
        name, value = pair.split("=", 1)
        values.setdefault(name, []).append(value)
    return values


def whole_seconds(_: click.Context, __: click.Parameter, seconds: float | None) -> int | None:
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
    type=Duration(0, 1e9, min_open=True),
    callback=whole_seconds,
    metavar="S",
    help="Stop after this many seconds, or a time such as 15min, 1h or 2d.",
)
wait = click.option(
    "--wait",
    "wait_s",
    type=Number(0.1, 3600),
    default=5,
    show_default=True,
    metavar="S",
    help="How long to wait for answers, and then for a stop or a reset to act.",
)
state_dir = click.option(
    "--state-dir",
    type=Path,
    envvar="STATE_DIRECTORY",
    metavar="DIR",
    help="Where nodes save their state. For site.toml, by default site.state.",
)
seed = click.option("--seed", default=0, metavar="N", help="The random seed.")
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, not on this machine's cores."
)
step = click.option(
    "--step",
    "step_s",
    type=Duration(0.005, 60),
    metavar="S",
    help="Poll this often. By default, as often as the input changes. With --fast, a step of 2, 5 "
    "or 10 gives energy, SoC and ageing, but no score.",
)
fast = click.option(
    "--fast", is_flag=True, help="Run batteries' control laws in one loop, without actors."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")


def force(what: str) -> Option:
    return click.option("--force", is_flag=True, help=f"Accept {what}, with an alarm.")


def out(files: str) -> Option:
    text = f"Where to write {files}."
    return click.option(
        "--out", type=Path, default="out", show_default=True, metavar="DIR", help=text
    )


def together(*options: Option) -> Option:
    def apply(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


days = together(
    click.option(
        "--from",
        "start",
        metavar="DAY",
        help="The first day, as 2024-02-01. Earlier data is history.",
    ),
    click.option(
        "--to", "end", metavar="DAY", help="The day after the last. By default, the inputs' end."
    ),
)
battery_cost = together(
    click.option(
        "--cost",
        type=Number(0, 1e15),
        metavar="X",
        help="For the payback: the batteries' fixed cost.",
    ),
    click.option(
        "--cost-per-kwh", type=Number(0, 1e15), metavar="X", help="Their cost for each kWh."
    ),
    click.option(
        "--cost-per-kw", type=Number(0, 1e15), metavar="X", help="Their cost for each kW."
    ),
)
demo = click.option("--demo", is_flag=True, help="Use the running demo instead of the real site.")
history = together(
    demo,
    click.option("--from", "start", metavar="T", help="The start, as 2026-03-01[T16:00]."),
    click.option("--to", "end", metavar="T", help="The end, which is not included."),
    click.option("--history", "file", type=Path, metavar="FILE", help="Read this history file."),
    state_dir,
    overrides,
)
caller = click.option(
    "--as",
    "caller",
    envvar="GRIDRING_OPERATOR",
    metavar="NAME",
    help="Whose key to use, if several are here.",
)
ordering = together(
    demo,
    caller,
    click.option("--note", default="", metavar="TEXT", help="A reason, to record in the history."),
    wait,
    state_dir,
    overrides,
    as_json,
)
reading_text = together(
    click.option("--part", metavar="NAME", help="A workbook's sheet, or a zip's file."),
    click.option("--encoding", metavar="NAME", help="Such as cp1252."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    click.option(
        "--where",
        multiple=True,
        callback=_pairs,
        metavar="NAME=VALUE",
        help="Only the rows that have this value in this column. Repeat it for a list.",
    ),
    click.option(
        "--drop-pct", type=Number(0, 100), metavar="P", help="The % of rows that may be dropped."
    ),
)
reading_dates = together(
    click.option("--dates", type=click.Choice(get_args(DateOrder)), help="Day/month order."),
    click.option("--timezone", metavar="ZONE", help="The zone of times with no UTC offset."),
)

reading = together(
    reading_text,
    click.option("--time-column", metavar="NAME", help="A name, or a position from 1."),
    click.option("--time-unit", type=click.Choice(get_args(TimeUnit)), help="For numeric times."),
    reading_dates,
    click.option(
        "--step",
        "step_s",
        type=Number(0.001, 1e8),
        metavar="S",
        help="Treat rows as this far apart, whatever their timestamps.",
    ),
    click.option(
        "--stamps", type=click.Choice(["start", "end"]), help="The interval end that is stamped."
    ),
    click.option(
        "--period",
        "period_s",
        type=Number(60, 86_400),
        metavar="S",
        help="A numbered period's length.",
    ),
    click.option("--year", type=click.IntRange(1971, 2190), help="For dates with no year."),
    click.option("--count/--no-count", default=None, help="Whether energy is cumulative."),
    click.option("--nominal-hz", type=click.Choice([50, 60]), help="The recorded grid's Hz."),
)


def flag(key: str, value: str) -> str:
    """Return a file-reading option as it is typed on the command line, for error messages."""
    if key.startswith("where."):
        values = json.loads(value) if value.startswith('["') else [value]
        pairs = (f"{key.removeprefix('where.')}={it}" for it in values)
        return " ".join(f"--where {shlex.quote(pair)}" for pair in pairs)
    if key == "count":
        return "--count" if value == "true" else "--no-count"
    return f"--{key.removesuffix('_s').replace('_', '-')} {value}"
