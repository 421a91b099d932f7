"""The display that `demo` updates each second: a panel on a terminal, otherwise a line of text."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from itertools import islice

import click
from rich.console import Group
from rich.live import Live
from rich.text import Text

from gridring.cli.foreground import Printer
from gridring.cli.output import number, out, table
from gridring.reports.page import figure
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.runs.demo import Demo
from gridring.site.topology.load import Config
from gridring.site.topology.unit_table import ELECTRICITY

_BARS = "▁▂▃▄▅▆▇█"
_HISTORY_S = 40
_MOST_UNITS = 12

Line = tuple[str, str, float | None]
"""A dashboard row: its label, its value as text, and the number for its sparkline."""


@contextmanager
def dashboard(
    config: Config, scenario: Scenario, demo: Demo, printer: Printer
) -> Iterator[Callable[[int], None]]:
    def clock(elapsed_s: int) -> str:
        now = datetime.fromtimestamp(scenario.start_utc_s + elapsed_s, config.topology.site.zone)
        return f"{now:%H:%M:%S}"

    def print_line(elapsed_s: int) -> None:
        values = "  ".join(f"{label} {text}" for label, text, _ in _lines(demo))
        printer.later(partial(click.echo, f"{clock(elapsed_s)}  {values}"))

    history: dict[str, deque[float | None]] = {}

    def draw(elapsed_s: int) -> None:
        rows = []
        for label, text, value in _lines(demo):
            history.setdefault(label, deque(maxlen=_HISTORY_S)).append(value)
            rows.append((label, Text(f"{text:>12}", "bold"), Text(_spark(history[label]), "cyan")))
        body = table(("", "", ""), rows)
        actors = [actor for node in demo.supervisors for actor in node.status().actors]
        up = sum(actor.up for actor in actors)
        title = Text(f"{config.name}, site time {clock(elapsed_s)}, on {scenario.source}")
        foot = Text(f"\n{up} of {len(actors)} processes run. Ctrl-C stops.", "dim")
        printer.later(partial(live.update, Group(title, body, foot), refresh=True))

    if out.is_terminal and not out.is_dumb_terminal:
        waiting = Text("Starting...")
        with Live(waiting, console=out, auto_refresh=False, transient=True) as live:
            live.refresh()
            yield draw
    else:
        yield print_line


def _lines(demo: Demo) -> Iterator[Line]:
    summary, units = demo.recorder.summary, demo.config.topology.units
    frequency_hz, import_kw, *_ = summary.latest
    if "signal" in demo.plant.columns:
        signal = summary.latest[demo.plant.columns.index("signal")]
        yield "signal", number(signal, 3), signal
    elif any(unit.answers_frequency for unit in units.values()):
        yield "frequency", f"{number(frequency_hz, 3)} Hz", frequency_hz
    stores = {name: it for name, it in summary.units.items() if units[name].soc_range_pct}
    others = {name: it for name, it in summary.units.items() if name not in stores}
    for name, unit in islice(stores.items(), _MOST_UNITS):
        yield f"{name} power", f"{number(unit.power_kw, 0)} kW", unit.power_kw
        yield f"{name} SoC", f"{number(unit.soc_pct, 2)} %", unit.soc_pct
    for name, award in islice(summary.awards.items(), _MOST_UNITS):
        yield f"{name} score", figure(award.latest), None
    if not others:
        return
    columns = list(zip(demo.plant.columns, summary.latest, strict=True))
    demand_kw = sum(value or 0.0 for name, value in columns if name.endswith(".demand_kw"))
    if summary.buses:
        demand_kw = summary.buses.served_kw[ELECTRICITY]
    yield "load", f"{number(demand_kw, 1)} kW", demand_kw
    for name, unit in islice(others.items(), _MOST_UNITS):
        yield name, f"{number(unit.power_kw, 1)} kW", unit.power_kw
    yield "import", f"{number(import_kw, 1)} kW", import_kw
    yield "fuel", f"{number(summary.fuel_kw, 1)} kW", summary.fuel_kw
    voltages = [(name, value) for name, value in columns if name.endswith(".voltage_v")]
    for name, voltage_v in voltages[:_MOST_UNITS]:
        yield name.split(".")[0], f"{number(voltage_v, 1)} V", voltage_v


def _spark(values: Sequence[float | None]) -> str:
    known = [value for value in values if value is not None]
    if not known or not out.encoding.startswith("utf"):
        return ""
    lowest, span = min(known), (max(known) - min(known)) or 1.0
    top = len(_BARS) - 1
    return "".join(" " if v is None else _BARS[round((v - lowest) / span * top)] for v in values)
