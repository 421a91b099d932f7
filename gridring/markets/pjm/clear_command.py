from pathlib import Path
from typing import Any

import click
import msgspec

from gridring.cli import options
from gridring.cli.output import number, out, print_json, table, warn
from gridring.core.errors import InputError
from gridring.data.series.options import InputFile, ReadOptions, quoted
from gridring.markets.pjm.clearing import Clearing, clear
from gridring.markets.pjm.offers import read_offers
from gridring.markets.pjm.period_clearing import ClearedPeriod, awards_csv, clear_periods
from gridring.reports.output_folder import write_files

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
@click.argument("others", type=Path, nargs=-1)
@click.option(
    "--requirement-mw",
    type=options.Number(0.001, 1e6),
    default=700,
    show_default=True,
    metavar="MW",
    help="The regulation that the market buys, in effective MW.",
)
@click.option(
    "--z",
    type=options.Number(0.01, 1),
    default=0.62,
    show_default=True,
    metavar="SHARE",
    help="The share of the requirement at which RegD's benefits factor is 0. After 2015, use 0.4.",
)
@click.option("--out", "folder", type=Path, metavar="DIR", help="Write awards.csv here.")
@options.reading_text
@options.as_json
def command(
    offers: Path,
    requirement_mw: float,
    z: float,
    as_json: bool,
    others: tuple[Path, ...],
    folder: Path | None,
    **told: Any,
) -> None:
    """Clear PJM's regulation market.

    OFFERS has the columns name, signal (RegD or RegA), mw, score, capability_offer,
    performance_offer, mileage and lost_opportunity_cost. If it also has start and end, like a
    plan's offers.csv, each period is cleared separately. OTHERS are files of competing offers.
    """
    input_files = [InputFile(path, ReadOptions(**told), options.flag) for path in (offers, *others)]
    own, *rest = map(read_offers, input_files)
    theirs = [it for some in rest for it in some]
    warn(f"{input_file.path}: {note}" for input_file in input_files for note in input_file.notes)
    if not any(it.span_s for it in own):
        if folder or any(it.span_s for it in theirs):
            raise InputError(f"{offers}: has no start and end. Name a plan's offers.csv first.")
        _show_one(clear([it.offer for it in (*own, *theirs)], requirement_mw, z), as_json)
        return
    if twins := {it.offer.name for it in own} & {it.offer.name for it in theirs}:
        raise InputError(f"{offers}: {quoted(min(twins))} is also in OTHERS. Rename one.")
    periods = clear_periods(own, theirs, requirement_mw, z)
    if folder:
        write_files({"awards.csv": awards_csv(periods)}, folder, [offers, *others])
    _show_periods(periods, as_json)


def _show_periods(periods: list[ClearedPeriod], as_json: bool) -> None:
    if as_json:
        each = (
            {"start": span[0], "end": span[1], **msgspec.to_builtins(it)} for span, it, _ in periods
        )
        print_json({"periods": list(each)})
        return
    rows = []
    for span, clearing, own in periods:
        ours = [it for it in clearing.offers if it.name in {timed.offer.name for timed in own}]
        figures = sum(it.mw for it in ours), sum(it.cleared_mw for it in ours), clearing.short_mw
        prices = clearing.rmccp, clearing.rmpcp
        rows.append((quoted(span[0])[1:-1], *(number(it, 2) for it in (*figures, *prices))))
    headings = "from", "offered MW", "cleared MW", "market short MW", "RMCCP", "RMPCP"
    out.print(table(headings, rows, figures=True))


def _show_one(clearing: Clearing, as_json: bool) -> None:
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
    click.echo(f"\nCleared {cleared_mw:,.2f} of {clearing.requirement_mw:,g} effective MW{short}.")
    click.echo(
        f"RMCP {clearing.rmcp:,.2f}, RMPCP {clearing.rmpcp:,.2f}, RMCCP {clearing.rmccp:,.2f} $/MW"
    )
