"""How `demo` and `simulate` end: the verdict, and the exit status."""

from pathlib import Path

import click

from actors.cli.output import print_block, print_json
from actors.reports.page import figure
from actors.reports.recorder import Recorder


def conclude(recorder: Recorder, out: Path | None, as_json: bool) -> None:
    figures = recorder.figures()
    if as_json:
        print_json(figures)
    else:
        for name, award in recorder.summary.awards.items():
            verdict = award.scorer.verdict()
            lines = {label: figure(value) for label, value in verdict.figures.items()}
            print_block(f"{name}: {verdict.text}", lines | award.totals())
        for verdict in recorder.summary.verdicts().values():
            print_block(
                verdict.text, {label: figure(value) for label, value in verdict.figures.items()}
            )
        click.echo(f"Safety violations in {figures['duration_s']:,} s: {figures['violations']}")
        for broken in figures["first_violations"][:10]:
            click.echo("  at {elapsed_s} s, {unit} {what} ({rule})".format(**broken))
        if recorder.plant:
            click.echo(f"These figures are of {recorder.plant}.")
        if out:
            click.echo(f"Open {out / 'report.html'}. Beside it are trace.csv and summary.json.")
    if figures["violations"]:
        raise SystemExit(1)
