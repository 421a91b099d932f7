from pathlib import Path
from typing import Any, get_args

import click

import gridring
from gridring.cli import options
from gridring.cli.output import Terminal, out, print_json, table, warn
from gridring.data.series.options import Unit


@click.command("inspect")
@click.argument("file", type=Path)
@options.reading
@click.option(
    "--site-hz",
    type=click.Choice(["50", "60"]),
    help="Also show the frequency as a site of this nominal Hz would read it.",
)
@click.option("--column", metavar="NAME", help="With --site-hz: the column of frequency.")
@click.option(
    "--unit", type=click.Choice(get_args(Unit)[:5]), help="With --site-hz: that column's unit."
)
@options.as_json
def command(file: Path, site_hz: str | None, as_json: bool, **told: Any) -> None:
    """Show how Gridring reads a time series file.

    Every --input file is read in the same way, with options such as --set inputs.NAME.dates=...
    """
    hertz: Any = site_hz and int(site_hz)
    read = gridring.read(file, site_hz=hertz, watcher=Terminal(quiet=True), **told)
    if as_json:
        print_json(read.summary)
    else:
        click.echo(f"{read}\n")
        _show(read.summary)
        warn(read.summary["warnings"])


def _show(figures: dict[str, Any]) -> None:
    columns = dict(figures["columns"])
    if as_hz := figures.get("frequency_hz"):
        columns[f"{as_hz['column']}, as the site's Hz"] = as_hz
    keys = ("min", "max", "mean", "missing")
    rows = (
        [
            name + (f", a price for a {column['per']}" if "per" in column else ""),
            *("-" if (value := column.get(key)) is None else f"{value:.6g}" for key in keys),
        ]
        for name, column in columns.items()
    )
    out.print(table(["column", *keys], rows, figures=True))
