from collections import Counter
from pathlib import Path

import click

from actors.cli import options, output
from actors.reports.page import figure, unwritable
from actors.reports.sweep_report import write_page, write_table
from actors.studies import sweep
from actors.studies.executor import run_all


@click.command("sweep")
@click.argument("topology")
@click.option(
    "--vary",
    "varied",
    multiple=True,
    required=True,
    metavar="KEY=A,B,...",
    help="A key of the topology, an input's name, or seed. The first runs along the charts.",
)
@click.option("--show", multiple=True, metavar="FIGURE", help="A column of sweep.csv to show.")
@options.out("sweep.csv and report.html")
@options.duration
@options.seed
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
    scheduler: str | None,
    inputs: tuple[str, ...],
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Simulate every combination of some settings or input files, and set them in one table."""
    cases = sweep.cases(sweep.Case(topology, overrides, inputs, duration_s, seed), varied)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(out, error) from None
    results = run_all(sweep.simulate, cases, scheduler)
    runs = [next(results) for _ in output.progress(cases, "Simulating")]
    said = Counter(text for run in runs for text in {*run.warnings})
    output.warn(
        {
            text if said[text] == len(runs) else f"with {', '.join(run.varied.values())}: {text}": 0
            for run in runs
            for text in run.warnings
        }
    )
    write_table(runs, out)
    shown = sweep.shown(runs, show)
    write_page(cases[0].config().name, runs, shown, out)
    if as_json:
        output.print_json({"runs": [{**run.varied, **run.figures} for run in runs]})
    else:
        columns = [*shown, "violations"]
        rows = ([*it.varied.values(), *(figure(it.figures.get(n)) for n in columns)] for it in runs)
        headings = [name.replace(".", "\n") for name in (*runs[0].varied, *columns)]
        output.out.print(output.table(headings, rows, figures=True))
        click.echo(f"Open {out / 'report.html'}. Beside it, sweep.csv has every figure.")
    if any(run.figures["violations"] for run in runs):
        raise SystemExit(1)
