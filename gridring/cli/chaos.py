import click

import gridring
from gridring.cli import options
from gridring.cli.output import Terminal, print_json
from gridring.site.topology.fault_kinds import KINDS


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(it) for it in text.split(",")]
    except ValueError:
        raise click.BadParameter("write numbers with commas between, such as 1,3.") from None


@click.command("chaos")
@click.argument("topology")
@click.option(
    "--seeds",
    type=click.IntRange(1, 10**6),
    metavar="N",
    help="How many seeds to run. By default 100, or 1 with --live.",
)
@click.option("--seed", "first", default=0, metavar="N", help="The first seed.")
@click.option(
    "--only",
    callback=_numbers,
    metavar="A,B",
    help="Inject only these of a seed's faults, by number.",
)
@click.option(
    "--fault",
    "kinds",
    type=click.Choice(KINDS),
    multiple=True,
    metavar="KIND",
    help=f"Inject only this kind of fault: {', '.join(KINDS)}.",
)
@click.option("--live", is_flag=True, help="Run real processes against the simulated plant.")
@options.scheduler
@options.inputs
@options.overrides
@options.as_json
def command(
    topology: str,
    seeds: int | None,
    first: int,
    only: list[int] | None,
    kinds: tuple[str, ...],
    live: bool,
    scheduler: str | None,
    inputs: tuple[str, ...],
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Inject seeded faults, and check a site's safety and recovery.

    The exit status is 1 if any run fails.
    """
    result = gridring.chaos(
        topology,
        seeds=seeds,
        seed=first,
        faults=kinds,
        only=only,
        live=live,
        inputs=inputs,
        set=overrides,
        scheduler=scheduler,
        watcher=Terminal(),
    )
    if as_json:
        print_json(result.summary)
    else:
        click.echo(result)
    if result.summary["violations"]:
        raise SystemExit(1)
