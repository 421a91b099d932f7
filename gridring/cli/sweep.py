from pathlib import Path

import click

import gridring
from gridring.cli import options, output
from gridring.reports.page import figure


@click.command("sweep")
@click.argument("topology")
@click.option(
    "--vary",
    "varied",
    multiple=True,
    required=True,
    metavar="KEY=A,B,...",
    help="A key of the topology, an input's name, or seed. The first is the charts' x axis.",
)
@click.option("--show", multiple=True, metavar="FIGURE", help="A column of sweep.csv to show.")
@options.out("sweep.csv and report.html")
@options.duration
@click.option(
    "--day", "days", metavar="FIRST..LAST", help="The days of the inputs. By default, all."
)
@options.days
@options.battery_cost
@options.seed
@options.step
@options.fast
@options.scheduler
@options.inputs
@options.overrides
@options.as_json
def command(
    topology: str,
    varied: tuple[str, ...],
    show: tuple[str, ...],
    out: Path,
    duration_s: int | None,
    seed: int,
    step_s: float | None,
    fast: bool,
    scheduler: str | None,
    inputs: tuple[str, ...],
    overrides: tuple[str, ...],
    as_json: bool,
    days: str | None,
    start: str | None,
    end: str | None,
    cost: float | None,
    cost_per_kwh: float | None,
    cost_per_kw: float | None,
) -> None:
    """Simulate every combination of some settings or input files.

    The results are shown in one table. If TOPOLOGY has an autopilot, each combination is
    back-tested instead, unless --duration is given. So is a site file for gridring plan.
    """
    result = gridring.sweep(
        topology,
        varied,
        inputs=inputs,
        set=overrides,
        duration_s=duration_s,
        seed=seed,
        step_s=step_s,
        fast=fast,
        show=show,
        scheduler=scheduler,
        day=days,
        start=start,
        end=end,
        cost=cost,
        cost_per_kwh=cost_per_kwh,
        cost_per_kw=cost_per_kw,
        out=out,
        watcher=output.Terminal(),
    )
    runs = result.summary["runs"]
    if as_json:
        output.print_json(result.summary)
    else:
        keys, columns = result.varied, [*result.shown, "violations"]
        rows = ([*(it[key] for key in keys), *(figure(it.get(n)) for n in columns)] for it in runs)
        headings = [name.replace(".", "\n") for name in (*keys, *columns)]
        output.out.print(output.table(headings, rows, figures=True))
        months = " months.csv has each month." if "foresight" in result.summary else ""
        click.echo(f"\n{result}{months}")
        click.echo(f"Open {out / 'report.html'}. Beside it, sweep.csv has every figure.")
    if any(run["violations"] for run in runs):
        raise SystemExit(1)
