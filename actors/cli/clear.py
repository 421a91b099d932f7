from pathlib import Path
from typing import Any

import click
import msgspec

from actors.cli import options
from actors.cli.output import number, out, print_json, table, warn
from actors.laws.pjm.clearing import clear
from actors.series.offers import read_offers
from actors.series.options import Job, Options, quoted

_COLUMNS = {
    "mw": ("MW", 2),
    "scored_mw": ("MW x score", 3),
    "offer_per_score": ("offer / score", 2),
    "benefits_factor": ("factor", 3),
    "effective_mw": ("effective MW", 2),
    "adjusted_offer": ("adjusted $", 2),
    "cleared_mw": ("cleared MW", 2),
}


@click.command("clear")
@click.argument("offers", type=Path)
@click.option(
    "--requirement-mw",
    type=options.Number(0.001, 1e6),
    default=700,
    show_default=True,
    metavar="MW",
    help="In effective MW.",
)
@click.option(
    "--z",
    type=options.Number(0.01, 1),
    default=0.62,
    show_default=True,
    metavar="SHARE",
    help="Of the requirement, where RegD's benefit ends. After 2015, 0.4.",
)
@options.reading_text
@options.as_json
def command(offers: Path, requirement_mw: float, z: float, as_json: bool, **told: Any) -> None:
    """Clear PJM's regulation market.

    OFFERS has the columns name, signal (RegD or RegA), mw, score, capability_offer,
    performance_offer, mileage and lost_opportunity_cost.
    """
    job = Job(offers, Options(**told), options.flag)
    clearing = clear(read_offers(job), requirement_mw, z)
    warn(f"{offers}: {note}" for note in job.notes)
    if as_json:
        print_json(msgspec.to_builtins(clearing))
        return
    rows = (
        (
            quoted(it.name)[1:-1],
            it.signal,
            *(number(getattr(it, key), places) for key, (_, places) in _COLUMNS.items()),
        )
        for it in clearing.offers
    )
    out.print(
        table(("name", "signal", *(title for title, _ in _COLUMNS.values())), rows, figures=True)
    )
    cleared_mw = clearing.cleared_effective_mw
    short = f", which leaves it {clearing.short_mw:,.2f} short" if clearing.short_mw else ""
    click.echo(f"\nCleared {cleared_mw:,.2f} of {requirement_mw:,g} effective MW{short}.")
    click.echo(
        f"RMCP {clearing.rmcp:,.2f}, RMPCP {clearing.rmpcp:,.2f}, RMCCP {clearing.rmccp:,.2f} $/MW"
    )
