"""Prints the commands' tables, warnings and JSON. Users' text is never parsed as markup."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import click
from rich.console import Console
from rich.progress import track
from rich.table import Table
from rich.text import Text

from gridring import Watcher
from gridring.cli.options import flag
from gridring.core.errors import block
from gridring.hosts.access.site_directory import OrderOutcome, SiteDirectory

Item = TypeVar("Item")

out = Console(markup=False, emoji=False, highlight=False)
if not out.is_terminal:
    out.width = 200


def print_json(figures: Any) -> None:
    click.echo(json.dumps(figures, indent=2))


def tell(text: str) -> None:
    click.echo(text, err=True)


def print_outcome(outcome: OrderOutcome, as_json: bool, directory: SiteDirectory) -> None:
    """Print each unit's answer to an order. Exit with status 1 if the order did not succeed."""
    if as_json:
        print_json(outcome.figures() | directory.label)
    else:
        for name, why in outcome.refusals.items():
            if error := outcome.unsaved.get(name):
                click.echo(f"{name}: in force, but not saved: {error}. A restart would forget it")
            else:
                click.echo(f"{name}: {f'NOT taken: {why}' if why else 'acknowledged'}")
        for name, notice in outcome.notices.items():
            click.echo(f"{name}: {notice}")
        if stopping := outcome.stopping:
            for name, power_kw in stopping.falling.items():
                click.echo(f"{name}: falling on its ramp, now at {power_kw:,g} kW")
            for name, why in stopping.unsafe.items():
                click.echo(f"{name}: NOT safe: {why}")
            if stopping.safe:
                where = " in the demo" * directory.is_demo
                tell(f"Measured safe{where}: {', '.join(stopping.safe)}.")
        for name, fault in (outcome.faults or {}).items():
            click.echo(f"{name}: {f'NOT clear: {fault}' if fault else 'shows no fault'}")
        if outcome.keepers:
            click.echo(f"The stop is held by {', '.join(outcome.keepers)}, and will be passed on.")
    if not outcome.succeeded:
        raise SystemExit(1)


def print_block(heading: str, lines: dict[str, str]) -> None:
    click.echo(block(heading, lines))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)


def progress(items: Sequence[Item], description: str) -> Iterable[Item]:
    console = Console(stderr=True)
    return track(
        items, description, console=console, transient=True, disable=not console.is_terminal
    )


class Terminal(Watcher):
    """A `Watcher` that prints a library call's warnings and progress to stderr."""

    def __init__(self, *, quiet: bool = False) -> None:
        self._is_quiet = quiet

    def warn(self, warnings: Iterable[str]) -> None:
        if not self._is_quiet:
            warn(warnings)

    def track(self, items: Sequence[Item], doing: str) -> Iterable[Item]:
        return progress(items, doing)

    def spell(self, option: str, value: str) -> str:
        return flag(option, value)


def table(
    headings: Sequence[str], rows: Iterable[Sequence[str | Text]], *, figures: bool = False
) -> Table:
    made = Table(box=None, pad_edge=False, header_style="bold")
    for index, heading in enumerate(headings):
        made.add_column(heading, overflow="fold", justify="right" if figures and index else "left")
    for row in rows:
        made.add_row(*(cell if isinstance(cell, Text) else Text(cell) for cell in row))
    return made


def number(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:z,.{decimals}f}"


def print_rows(rows: Sequence[Mapping[str, str]]) -> None:
    out.print(table(list(rows[0]), (list(it.values()) for it in rows), figures=True))


def print_amounts(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print a table whose rows each have a label, and then amounts of money."""
    cells = (
        [label, *(number(it, 2) for it in amounts)]
        for label, *amounts in (it.values() for it in rows)
    )
    out.print(table(list(rows[0]), cells, figures=True))
