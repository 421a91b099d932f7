from pathlib import Path
from typing import Any, get_args

import click

import gridring
from gridring.cli import options
from gridring.cli.output import Terminal, number, out, print_json, table
from gridring.data.series.options import Unit as MeasureUnit
from gridring.reports.page import figure

_SHOWN = 15


@click.command("score")
@click.argument("service")
@click.argument("file", type=Path)
@click.option(
    "--award-kw",
    type=options.Number(0.001, 1e9),
    metavar="P",
    help="The award. By default, the topology's.",
)
@click.option("--battery", "name", metavar="NAME", help="The battery, if the topology has several.")
@click.option(
    "--out", "folder", type=Path, metavar="DIR", help="Write every lost second to lost.csv here."
)
@click.option("--power-column", metavar="NAME", help="The column of output, if it is in doubt.")
@click.option("--soc-column", metavar="NAME", help="The column of SoC in %.")
@click.option("--base-column", metavar="NAME", help="The column of the announced base point.")
@click.option("--order-column", metavar="NAME", help="The column of emergency orders.")
@click.option("--column", metavar="NAME", help="The column of frequency, or of the signal.")
@click.option(
    "--unit",
    type=click.Choice(get_args(MeasureUnit)),
    help="The unit of the frequency or power, if it is in doubt.",
)
@click.option(
    "--sign",
    type=click.Choice([1, -1]),
    default=1,
    help="-1 for a log that counts charging as positive.",
)
@options.reading
@options.overrides
@options.as_json
def command(
    service: str,
    file: Path,
    award_kw: float | None,
    name: str | None,
    folder: Path | None,
    overrides: tuple[str, ...],
    as_json: bool,
    **told: Any,
) -> None:
    """Score any controller's log by a grid service's market rules.

    SERVICE is a topology file, or one of dreg0.25, dreg0.5, edreg, sreg, fcr, afrr and pjm. FILE
    has columns for time, frequency and power; or for time, a signal or setpoint, and the response.
    The output shows where the controller lost points.
    """
    result = gridring.score(
        service, file, award_kw=award_kw, battery=name, set=overrides, watcher=Terminal(), **told
    )
    if folder:
        result.write(folder)
    if as_json:
        print_json(result.summary)
    else:
        click.echo(result)
        _show(result.summary["lost_s"], result.summary["lost"])


def _show(lost_s: int, stretches: list[dict[str, Any]]) -> None:
    if not stretches:
        click.echo("No second lost points.")
        return
    worst = sorted(stretches, key=lambda it: (it["points"] - 100) * it["length_s"])[:_SHOWN]
    key, title = ("frequency_hz", "Hz") if worst[0]["signal"] is None else ("signal", "signal")
    rows = (
        [
            it["start"],
            f"{it['length_s']:,}",
            figure(it["points"]),
            number(it[key], 3),
            number(it["power_kw"], 1),
        ]
        for it in sorted(worst, key=lambda it: it["start"])
    )
    which = (
        f"The {_SHOWN} worst of {len(stretches):,} stretches"
        if len(stretches) > _SHOWN
        else "By stretch"
    )
    click.echo(f"\nSeconds that lost points: {lost_s:,}. {which}, each at its worst second:")
    out.print(table(("from", "seconds", "points", title, "kW"), rows, figures=True))
