"""Prints the verdict of a run, and exits with status 1 if a safety rule was broken."""

from pathlib import Path
from typing import Any

import click

from gridring.cli.output import print_json
from gridring.reports.run.recorder import Recorder


def conclude(recorder: Recorder, out: Path | None, as_json: bool) -> None:
    show_verdict(recorder.figures(), recorder.verdict(), out, as_json)


def show_verdict(figures: dict[str, Any], verdict: str, out: Path | None, as_json: bool) -> None:
    if as_json:
        print_json(figures)
    else:
        click.echo(verdict)
        if out:
            click.echo(f"Open {out / 'report.html'}. Beside it are trace.csv and summary.json.")
    if figures["violations"]:
        raise SystemExit(1)
