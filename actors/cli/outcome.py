"""How `demo` and `simulate` end: the verdict, and the exit status."""

from pathlib import Path

import click

from actors.cli.output import print_json
from actors.studies.recorder import Recorder
from actors.studies.report import figure


def conclude(recorder: Recorder, out: Path | None, as_json: bool) -> None:
    figures = recorder.figures()
    if as_json:
        print_json(figures)
    else:
        for name, unit in recorder.summary.batteries.items():
            verdict, totals = unit.scorer.verdict(), figures["units"][name]
            lines = {label: figure(value) for label, value in verdict.figures.items()}
            lines["SoC"] = f"{totals['soc_min_pct']:.1f} to {totals['soc_max_pct']:.1f} %"
            lines["Charged"] = f"{totals['charged_kwh']:,.1f} kWh"
            lines["Discharged"] = f"{totals['discharged_kwh']:,.1f} kWh"
            _block(f"{name}: {verdict.text}", lines)
        if recorder.summary.fleet:
            verdict = recorder.summary.fleet.verdict()
            _block(verdict.text, {label: figure(value) for label, value in verdict.figures.items()})
        click.echo(f"Safety violations in {figures['duration_s']:,} s: {figures['violations']}")
        for broken in figures["first_violations"][:10]:
            click.echo("  at {elapsed_s} s, {unit} {what} ({rule})".format(**broken))
        if out:
            click.echo(f"Open {out / 'report.html'}. Beside it are trace.csv and summary.json.")
    if figures["violations"]:
        raise SystemExit(1)


def _block(heading: str, lines: dict[str, str]) -> None:
    click.echo(heading)
    for label, text in lines.items():
        click.echo(f"  {label:<{max(map(len, lines))}}  {text}")
