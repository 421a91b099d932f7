from pathlib import Path

import click

import gridring
from gridring.cli import options
from gridring.cli.exit_status import show_verdict
from gridring.cli.output import Terminal


@click.command("simulate")
@click.argument("topology")
@options.out("trace.csv, summary.json and report.html")
@options.duration
@click.option(
    "--day",
    "days",
    metavar="DAY",
    help="Run this day of the inputs, such as 2024-06-12, or FIRST..LAST.",
)
@options.seed
@options.step
@options.fast
@options.force("awards that their unit cannot deliver")
@click.option(
    "--keep-history", is_flag=True, help="Write history.sqlite too, for settle and export."
)
@options.inputs
@options.overrides
@options.as_json
def command(
    topology: str,
    out: Path,
    duration_s: int | None,
    days: str | None,
    seed: int,
    step_s: float | None,
    fast: bool,
    inputs: tuple[str, ...],
    overrides: tuple[str, ...],
    as_json: bool,
    force: bool,
    keep_history: bool,
) -> None:
    """Run a site in virtual time, and write a report.

    The run lasts as long as its input data, or else for the topology's plant.duration_s.
    """
    run = gridring.simulate(
        topology,
        inputs=inputs,
        set=overrides,
        duration_s=duration_s,
        day=days,
        seed=seed,
        step_s=step_s,
        fast=fast,
        force=force,
        out=out,
        keep_history=keep_history,
        watcher=Terminal(),
    )
    show_verdict(run.summary, str(run), out, as_json)
