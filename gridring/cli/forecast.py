from pathlib import Path

import click

import gridring
from gridring.cli import options, output
from gridring.reports.forecast_report import errors


@click.command("forecast")
@click.argument("topology")
@options.days
@options.out("forecast.csv, summary.json and report.html")
@options.inputs
@options.overrides
@options.as_json
def command(
    topology: str,
    start: str | None,
    end: str | None,
    out: Path,
    inputs: tuple[str, ...],
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Show an autopilot's forecasts, and their errors in the past.

    Each day is forecast at noon the day before. The last forecast is for the day that --to names.
    """
    result = gridring.forecast(
        topology, start=start, end=end, inputs=inputs, set=overrides, watcher=output.Terminal()
    )
    result.write(out)
    if as_json:
        output.print_json(result.summary)
    else:
        output.print_rows(errors(result.summary))
        click.echo(
            "\nThe error is the mean absolute error. Open "
            f"{out / 'report.html'}, or forecast.csv beside it."
        )
