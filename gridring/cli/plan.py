from pathlib import Path
from typing import Any

import click

import gridring
from gridring.cli import options
from gridring.cli.output import Terminal, number, out, print_amounts, print_json, table
from gridring.planner.schema import Mode
from gridring.planner.solver import SolverLimits
from gridring.planner.study import MODES
from gridring.reports.page import figure
from gridring.reports.plan_report import bill_table, by_mode, by_month, sells_services


@click.command("plan")
@click.argument("site")
@click.option(
    "--out",
    "folder",
    type=Path,
    default="out",
    show_default=True,
    metavar="DIR",
    help="Where to write plan.csv, awards.csv, summary.json and report.html.",
)
@click.option(
    "--regulation",
    "mode",
    type=click.Choice(MODES),
    default="all",
    show_default=True,
    help="Which units may offer regulation.",
)
@click.option(
    "--day",
    "days",
    metavar="DAY",
    help="Such as 2024-10-27. FIRST..LAST is a back-test, day by day.",
)
@click.option(
    "--hours",
    type=options.Number(0.1, 1e5),
    metavar="H",
    help="The horizon, if not the day or the whole input.",
)
@click.option(
    "--step",
    "step_s",
    type=options.Duration(60, 86_400),
    callback=options.whole_seconds,
    metavar="S",
    help="The time step, such as 900 or 15min. By default, that of the finest input.",
)
@click.option(
    "--time-limit",
    "time_s",
    type=options.Number(0, 1e6, min_open=True),
    default=SolverLimits().time_s,
    show_default=True,
    metavar="S",
    help="The solver's time limit for each mode and day.",
)
@click.option(
    "--gap",
    type=options.Number(0, 1),
    metavar="SHARE",
    help="Stop within this fraction of the optimal cost. By default 0.0001, or 0.005 in a long "
    "search.",
)
@click.option(
    "--soc-from", metavar="TOPOLOGY", help="Start the plan now, from this running site's SoC."
)
@options.inputs
@options.overrides
@options.as_json
def command(
    site: str,
    folder: Path,
    mode: Mode,
    days: str | None,
    hours: float | None,
    step_s: int | None,
    time_s: float,
    gap: float | None,
    inputs: tuple[str, ...],
    overrides: tuple[str, ...],
    as_json: bool,
    soc_from: str | None,
) -> None:
    """Plan a site's day at the least cost.

    SITE is a topology, such as factory, with the inputs that a simulation of it takes.

    SITE may also be a planner's site file, such as hub, battery or stack. Its --input names are
    prices, fcr_prices, afrr_prices, loads and awards (capacity already sold). Repeat --input
    prices=FILE if the prices are in several files.
    """
    plan = gridring.plan(
        site,
        inputs=inputs,
        set=overrides,
        regulation=mode,
        day=days,
        hours=hours,
        step_s=step_s,
        time_limit_s=time_s,
        gap=gap,
        soc_from=soc_from,
        watcher=Terminal(),
    )
    plan.write(folder)
    figures = plan.summary
    if as_json:
        print_json(figures)
    else:
        click.echo(f"{plan}\n")
        _show(figures, folder)
    if figures["violations"]:
        raise SystemExit(1)


def _show(figures: dict[str, Any], folder: Path) -> None:
    bill, modes = bill_table(figures), by_mode(figures)
    if not bill or sells_services(figures):
        labels = modes[figures["regulation"]]
        rows = ([label, *(number(it[label], 2) for it in modes.values())] for label in labels)
        out.print(table([f"--regulation, in {figures['currency']}", *modes], rows, figures=True))
        out.print()
    if bill:
        print_amounts(bill)
    else:
        months = by_month(figures)
        rows = ([figure(value) for value in month.values()] for month in months)
        out.print(table(list(months[0]), rows, figures=True))
    inputs = " and ".join(figures["inputs"]) or "the topology alone"
    click.echo(f"\nIt was planned on {inputs}. {figures['foresight']}")
    click.echo(f"Open {folder / 'report.html'}. The plan's tables are beside it.")
