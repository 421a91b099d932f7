import asyncio
from pathlib import Path
from typing import Any

import click

from actors.commissioner.actor import Commissioner
from actors.commissioner.findings import findings
from gridring.cli import options
from gridring.cli.foreground import start_logging, until_stopped
from gridring.cli.output import print_block, print_json, warn
from gridring.core.errors import InputError
from gridring.reports import commissioning_report
from gridring.reports.output_folder import write_files
from gridring.reports.page import figure
from gridring.simulation.runs import commissioning
from gridring.site.topology.load import load


@click.command("commission")
@click.argument("topology")
@click.option("--unit", required=True, metavar="NAME", help="The battery to test.")
@click.option(
    "--power-kw",
    required=True,
    type=options.Number(0, 1e9, min_open=True),
    metavar="P",
    help="The highest power to test at, charging or discharging.",
)
@click.option("--yes", is_flag=True, help="Do not ask for confirmation.")
@options.out("report.html, commission.json and plant.toml")
@options.overrides
@options.as_json
def command(
    topology: str,
    unit: str,
    power_kw: float,
    yes: bool,
    out: Path,
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Test a real battery's sign, delays, gain, losses and watchdog.

    The test moves real power for one to four minutes, and no node may be running. The battery is
    left at its safe output, even after Ctrl-C. The exit status is 1 if the unit fails.
    """
    config = load(topology, overrides)
    config.check_safety()
    plan = commissioning.blueprint(config, unit, power_kw)
    commissioning.refuse_a_running_node(config, plan)
    if not yes:
        _confirm(
            f"Start {unit} at {plan.devices[plan.name].address}, and charge and discharge it",
            power_kw,
        )
    write_files({}, out)  # Refuse an unwritable folder before any power moves.
    ran: list[tuple[Commissioner, dict[str, Any], bool]] = []

    async def work(stop: asyncio.Event) -> None:
        ran.append((*await commissioning.run(plan, stop), stop.is_set()))

    until_stopped(work, start_logging())
    ((actor, services, was_interrupted),) = ran
    if was_interrupted:
        is_safe = actor.tap.last_write in (None, (plan.settings.pcs.safe_power_kw, None))
        ending = (
            "The PCS took its safe output" if is_safe else "The PCS did NOT take its safe output"
        )
        click.echo(
            f"Interrupted. {ending if actor.tap.last_write else 'Nothing was written'}.", err=True
        )
        raise SystemExit(130)
    found = findings(actor.record, plan.settings, services)
    if as_json:
        print_json(found.figures)
    else:
        _show(unit, found.figures, out)
    commissioning_report.write(config.name, unit, actor.record, found, out)
    if not found.figures["passed"]:
        raise SystemExit(1)


def _confirm(question: str, power_kw: float) -> None:
    try:
        is_agreed = click.confirm(f"{question} at up to {power_kw:g} kW?", err=True)
    except click.Abort:
        is_agreed = False
    if not is_agreed:
        raise InputError("Nothing was done. Answer y, or add --yes.")


def _show(unit: str, figures: dict[str, Any], out: Path) -> None:
    labels = commissioning_report.LABELS
    print_block(
        f"{unit}: {'passed' if figures['passed'] else 'FAILED'}",
        {label: figure(figures[key]) for key, label in labels.items() if key in figures},
    )
    for failure in figures["failures"]:
        click.echo(f"failed: {failure}")
    verdicts = figures["services"].items()
    print_block(
        "Good enough for", {n: "yes" if it["good"] else f"NO: {it['why']}" for n, it in verdicts}
    )
    warn(figures["warnings"])
    click.echo(
        f"Open {out / 'report.html'}. Beside it, plant.toml makes simulate behave like {unit}."
    )
