import sys
from collections.abc import Iterable
from pathlib import Path

import click

from gridring.cli import options
from gridring.cli.output import tell, warn
from gridring.core.errors import InputError
from gridring.data.history.export import FORMS, export
from gridring.data.history.reader import opened
from gridring.data.history.time_spans import span
from gridring.site.discovery import history_file
from gridring.site.topology.fleet_levels import billing_terms
from gridring.site.topology.load import load
from gridring.site.topology.sellers import sellers_of


@click.command("export")
@click.argument("topology")
@click.option("--form", type=click.Choice(FORMS), default="seconds", show_default=True)
@click.option("--unit", metavar="NAME", help="Export only this unit.")
@click.option("--out", type=Path, metavar="FILE", help="By default, standard output.")
@options.history
def command(
    topology: str,
    form: str,
    unit: str | None,
    out: Path | None,
    start: str | None,
    end: str | None,
    file: Path | None,
    state_dir: Path | None,
    demo: bool,
    overrides: tuple[str, ...],
) -> None:
    """Write the site's history, or a span of it, as CSV.

    --form chooses the rows: one a second for each unit; the energies and costs of each billing
    interval; every order, alarm, mode change and restart;
    Taipower's archive format; or the rows of seconds repeated after a clock was set back.
    """
    config = load(topology, overrides)
    zone, path = config.topology.site.zone, history_file(config, file, state_dir, demo, tell)
    if out and out.resolve() in (path.resolve(), config.path.resolve()):
        raise InputError(f"{out}: is an input, and would be overwritten. Name another --out.")
    with opened(path) as history:
        span_s, sellers = span(start, end, zone), sellers_of(config.topology)
        pieces = export(
            history,
            form,
            unit,
            span_s,
            zone,
            sellers,
            billing_terms(config.topology),
            lambda text: warn([text]),
        )
        if out:
            _write(out, pieces)
        else:
            sys.stdout.buffer.writelines(piece.encode() for piece in pieces)


def _write(out: Path, pieces: Iterable[str]) -> None:
    growing = out if out.is_char_device() or out.is_fifo() else Path(f"{out}.part")
    try:
        try:
            with growing.open("w", encoding="utf-8", newline="") as file:
                file.writelines(pieces)
            growing.replace(out)
        finally:
            if growing != out:
                growing.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{out}: cannot be written: {error.strerror}. Name another --out."
        ) from None
