from pathlib import Path

import click

import gridring
from gridring.cli import options, output
from gridring.reports.backtest_report import by_month


@click.command("backtest")
@click.argument("topology")
@options.days
@options.out("summary.json, steps.csv, bids.csv and report.html")
@click.option(
    "--replan",
    "replan_s",
    type=options.Duration(900, 86_400),
    callback=options.whole_seconds,
    metavar="S",
    help="How often a site with a tariff plans. By default 1h. Live, it is 15min.",
)
@options.battery_cost
@options.inputs
@options.overrides
@options.as_json
def command(
    topology: str,
    start: str | None,
    end: str | None,
    out: Path,
    replan_s: int | None,
    cost: float | None,
    cost_per_kwh: float | None,
    cost_per_kw: float | None,
    inputs: tuple[str, ...],
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Find what a site's autopilot would have earned, with no foresight.

    TOPOLOGY has an autopilot, as factory and merchant do. Its inputs are prices, loads and
    available, or for a merchant prices, fcr_prices, afrr_prices and afrr.
    """
    result = gridring.backtest(
        topology,
        start=start,
        end=end,
        inputs=inputs,
        set=overrides,
        replan_s=replan_s,
        cost=cost,
        cost_per_kwh=cost_per_kwh,
        cost_per_kw=cost_per_kw,
        out=out,
        watcher=output.Terminal(),
    )
    figures = result.summary
    if as_json:
        output.print_json(figures)
    else:
        click.echo(f"{result}\n")
        output.print_rows(by_month(figures))
        sources = " and ".join(figures["inputs"]) or "the topology alone"
        click.echo(
            (
                f"\nIt ran on {sources}, with {figures['plant']}. "
                f"{' '.join(figures['assumptions'])}"
            ).rstrip()
        )
        beside = "The steps and the bids are" if result.bids else "The steps are"
        click.echo(f"Open {out / 'report.html'}. {beside} beside it.")
    if figures["violations"]:
        raise SystemExit(1)
