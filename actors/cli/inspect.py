import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import click

from actors.cli import options
from actors.cli.output import out, print_json, table, warn
from actors.series.frequency import frequency_hz
from actors.series.options import Job, Options, Unit, quoted
from actors.series.table import Table, read_table
from actors.series.zones import shown


@click.command("inspect")
@click.argument("file", type=Path)
@options.reading
@click.option(
    "--site-hz",
    type=click.Choice(["50", "60"]),
    help="Also show the frequency that such a site would get.",
)
@click.option("--column", metavar="NAME", help="With --site-hz: the column of frequency.")
@click.option("--unit", type=click.Choice(get_args(Unit)[:5]), help="With --site-hz: its unit.")
@options.as_json
def command(file: Path, site_hz: str | None, as_json: bool, **told: Any) -> None:
    """Show what is understood of a time series.

    Every --input is read in the same way. There, an option is given as --set inputs.NAME.dates=...
    """
    job = Job(file, Options(**told), options.flag)
    read = read_table(job)
    figures = _figures(read)
    if site_hz:
        name, series = frequency_hz(job, read, int(site_hz))
        figures["frequency_hz"] = {"column": name, **_extremes(series.values)}
    for column in read.columns:
        if column.unreadable:
            line, cell = column.unreadable
            job.note(f"line {line}: {quoted(cell)} in {column.name} is not a number")
    figures["warnings"] = [read.doubt, *job.notes] if read.doubt else job.notes
    if as_json:
        print_json(figures)
    else:
        _show(figures)
        warn(figures["warnings"])


def _figures(read: Table) -> dict[str, Any]:
    def moment(time_s: float) -> str | float:
        if read.anchor == "midnight":
            return (
                shown(time_s)[11:-6]
                if time_s < 86_400
                else f"{shown(time_s)[11:-6]} on a later day"
            )
        return shown(time_s, read.zone) if read.anchor == "utc" else round(time_s, 6)

    return {
        "rows": read.rows,
        "time_column": read.time_name or None,
        "start": moment(read.times_s[0]),
        "end": moment(read.times_s[-1]),
        "step_s": read.step_s,
        "gaps": len(read.gaps),
        "longest_step_s": round(read.longest_step_s, 6),
        "repeated": read.repeated,
        "backward": read.backward,
        "columns": {c.name: _extremes(c.known()) | {"missing": c.missing} for c in read.columns},
    }


def _extremes(values: Sequence[float]) -> dict[str, Any]:
    if not values:
        return dict.fromkeys(("min", "max", "mean"))
    return {"min": min(values), "max": max(values), "mean": math.fsum(values) / len(values)}


def _show(figures: dict[str, Any]) -> None:
    seconds = "" if isinstance(figures["start"], str) else " s"
    click.echo(
        f"{figures['rows']:,} rows, from {figures['start']}{seconds} to {figures['end']}{seconds}, "
        f"by {figures['time_column'] or 'their number'}\n"
        f"Step {figures['step_s']:g} s; gaps: {figures['gaps']:,}, longest step "
        f"{figures['longest_step_s']:,g} s; {figures['repeated']:,} repeated and "
        f"{figures['backward']:,} backward stamps\n"
    )
    columns = dict(figures["columns"])
    if as_hz := figures.get("frequency_hz"):
        columns[f"{as_hz['column']}, as the site's Hz"] = as_hz
    keys = ("min", "max", "mean", "missing")
    rows = (
        [name, *("-" if (value := column.get(key)) is None else f"{value:.6g}" for key in keys)]
        for name, column in columns.items()
    )
    out.print(table(["column", *keys], rows, figures=True))
