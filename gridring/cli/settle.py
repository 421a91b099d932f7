from pathlib import Path
from typing import Any

import click

from gridring.cli import options, output
from gridring.cli.output import tell
from gridring.core.errors import printable
from gridring.data.history.reader import opened
from gridring.data.history.time_spans import span
from gridring.reports.history.statement import as_csv, reasons, statement
from gridring.reports.output_folder import write_files
from gridring.site.discovery import history_file
from gridring.site.topology.load import load

_AMOUNTS = ("awarded", "traded", "lost", "earned")


@click.command("settle")
@click.argument("topology")
@click.option("--out", type=Path, metavar="FILE", help="Write the statement here too, as CSV.")
@options.history
@options.as_json
def command(
    topology: str,
    out: Path | None,
    start: str | None,
    end: str | None,
    file: Path | None,
    state_dir: Path | None,
    demo: bool,
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Show revenue by day and product, and what was lost and why.

    The figures use the meter readings, and the awards and contract terms in force at the time.
    """
    config = load(topology, overrides)
    span_s, path = (
        span(start, end, config.topology.site.zone),
        history_file(config, file, state_dir, demo, tell),
    )
    with opened(path) as history:
        figures = statement(config, history, span_s, output.progress)
    if out:
        write_files({out.name: as_csv(figures)}, out.parent, [path, config.path])
    output.warn(figures["warnings"])
    if as_json:
        output.print_json(figures)
    else:
        _show(figures)


def _show(figures: dict[str, Any]) -> None:
    totals = [f"{amount:,.2f} {currency}" for currency, amount in figures["totals"].items()]
    earned = " and ".join(totals) or "nothing"
    span = f"from {figures['from']} to {figures['to']}"
    doubt = "" if figures["is_complete"] else " That is incomplete, as some of it has no price."
    click.echo(printable(f"{figures['site']} earned {earned}, {span}.{doubt}"))
    if not figures["lines"]:
        return
    rows = (
        [
            it["day"],
            it["unit"],
            it["product"],
            *(output.number(it[k], 2) for k in _AMOUNTS),
            reasons(it),
        ]
        for it in figures["lines"]
    )
    table = output.table(("day", "unit", "product", *_AMOUNTS, "why"), rows)
    for column in table.columns[3:-1]:
        column.justify = "right"
    output.out.print()
    output.out.print(table)
