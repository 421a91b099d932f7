from pathlib import Path
from typing import Any

import click

from gridring.cli import options, output
from gridring.cli.output import tell
from gridring.core.errors import printable
from gridring.data.history.reader import opened
from gridring.data.history.time_spans import span
from gridring.reports.bill_tables import by_account, by_name, in_words
from gridring.reports.history.statement import as_csv, as_page, earned_in_words, reasons, statement
from gridring.reports.output_folder import write_files
from gridring.site.discovery import history_file
from gridring.site.topology.load import load

_AMOUNTS = ("awarded", "traded", "lost", "earned")


@click.command("settle")
@click.argument("topology")
@click.option(
    "--out",
    type=Path,
    metavar="FILE",
    help="Write a page if FILE ends in .html, and else the services' revenue as CSV.",
)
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
    """Show the bill by month, and services' revenue by day and product.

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
        text = as_page(figures) if out.suffix.lower() in (".html", ".htm") else as_csv(figures)
        write_files({out.name: text}, out.parent, [path, config.path], is_a_run=False)
    output.warn(figures["warnings"])
    if as_json:
        output.print_json(figures)
    else:
        _show(figures)


def _show(figures: dict[str, Any]) -> None:
    if bill := figures.get("bill"):
        span = f"{figures['site']}, from {figures['from']} to {figures['to']}."
        click.echo(printable(f"{span} {in_words(bill, bill['currency'])}") + "\n")
        output.print_amounts(by_account(by_name(bill, bill["months"])))
        for it in bill["peaks"]:
            when = f"from {it['time']}" if it["time"] else "before the first start"
            against = f"against the baseline's {it['baseline_kw']:,.1f}"
            click.echo(f"The peak of {it['period']} is {it['peak_kw']:,.1f} kW, {when}, {against}.")
        if bill["solar_used_pct"] is not None:
            click.echo(
                f"Of the available PV and wind, {bill['solar_used_pct']:g} % was used on site."
            )
    if figures["units"] or not bill:
        click.echo("\n" * bool(bill) + printable(earned_in_words(figures)))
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
