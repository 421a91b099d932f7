from typing import Any

import click

from gridring.cli import options
from gridring.cli.output import number, out, print_json, progress, table, warn
from gridring.core.errors import InputError
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.load import load

_SHIPPED = ("full", "basic", "central", "ring", "central-optimal", "ring-optimal")
_SHOWN_PERIODS = 6
_BY_PERIOD = {
    "mean_efficiency_pct": "mean efficiency, %",
    "efficiency_pct": "output / fuel, %",
    "import_kw": "grid import, kW",
}


@click.command("compare")
@click.argument("topologies", nargs=-1, metavar="[TOPOLOGY]...")
@options.duration
@options.seed
@options.inputs
@options.overrides
@options.as_json
def command(
    topologies: tuple[str, ...],
    duration_s: int | None,
    seed: int,
    inputs: tuple[str, ...],
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Simulate generator sites, and compare fuel and grid exchange.

    With no TOPOLOGY, the six shipped dispatch rules are compared.
    """
    names = topologies or [f"vpp-{rule}" for rule in _SHIPPED]
    configs = {name: load(name, overrides, inputs) for name in names}
    for config in configs.values():
        if not config.topology.engines:
            raise InputError(f"{config.path}: has no generators to compare. Try: gridring compare")
    runs, warnings = {}, dict[str, None]()
    for name in progress(list(configs), "Simulating"):
        scenario = prepare(configs[name], seed)
        end_s = scenario.limit(duration_s) or configs[name].topology.plant.duration_s
        simulation = Simulation(configs[name], scenario, seed, is_left_alone=True)
        simulation.run_until(end_s)
        figures = simulation.recorder.figures()
        runs[name] = {
            key: figures[key] for key in ("duration_s", "violations", "realism")
        } | figures["fleet"]
        warnings |= dict.fromkeys(scenario.warnings)
    warn(warnings)
    if as_json:
        print_json(runs)
    else:
        _show(runs)
        plants = " and ".join(dict.fromkeys(run["realism"] for run in runs.values()))
        click.echo(f"These figures are of the {plants} plant.")
    if any(run["violations"] for run in runs.values()):
        raise SystemExit(1)


def _show(runs: dict[str, dict[str, Any]]) -> None:
    spans = {(p["from_s"], p["to_s"]) for run in runs.values() for p in run["periods"]}
    shown = sorted(spans)[:_SHOWN_PERIODS]
    for key, title in _BY_PERIOD.items() if shown else ():
        rows = []
        for name, run in runs.items():
            values = {(p["from_s"], p["to_s"]): p[key] for p in run["periods"]}
            rows.append([name, *(number(values.get(span), 2) for span in shown)])
        out.print(table([title, *(f"{a}-{b} s" for a, b in shown)], rows, figures=True))
        out.print()
    totals = {
        "efficiency_pct": ("output / fuel, %", 2),
        "fuel_kwh": ("fuel, kWh", 3),
        "imported_kwh": ("import, kWh", 3),
        "exported_kwh": ("export, kWh", 3),
        "starts": ("starts", 0),
        "violations": ("violations", 0),
    }
    rows = [
        [name, *(number(run[key], decimals) for key, (_, decimals) in totals.items())]
        for name, run in runs.items()
    ]
    out.print(table(["whole run", *(title for title, _ in totals.values())], rows, figures=True))
