import asyncio
import logging
import shlex
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import click

from actors.cli import options
from actors.cli.output import print_json, progress
from actors.errors import InputError
from actors.studies.chaos import trial
from actors.studies.chaos.faults import KINDS, LIVE
from actors.studies.chaos.trial import Subject, Verdict
from actors.studies.executor import run_all

_EXPLAINED = 5


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(it) for it in text.split(",")]
    except ValueError:
        raise click.BadParameter("write numbers with commas between, such as 1,3.") from None


@click.command("chaos")
@click.argument("topology")
@click.option("--seeds", type=click.IntRange(1, 10**6), metavar="N", help="By default 100, live 1.")
@click.option("--seed", "first", default=0, metavar="N", help="The first one.")
@click.option("--only", callback=_numbers, metavar="A,B", help="Only these of a seed's faults.")
@click.option(
    "--fault",
    "kinds",
    type=click.Choice(KINDS),
    multiple=True,
    metavar="KIND",
    help=f"Only of this kind: {', '.join(KINDS)}.",
)
@click.option("--live", is_flag=True, help="On real processes, against the simulated plant.")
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
    """Break a site in seeded ways, and check its safety rules and that it heals.

    The exit status is 1 if any run fails.
    """
    if live and (scheduler or not set(kinds) <= set(LIVE)):
        raise InputError(f"--live takes no --scheduler, and only these faults: {', '.join(LIVE)}.")
    subject = Subject(topology, overrides, inputs, kinds or (LIVE if live else tuple(KINDS)))
    trial.loaded(subject)
    numbers = range(first, first + (seeds or (1 if live else 100)))
    if live:
        runs = _live(subject, numbers, only)
    else:
        runs = run_all(partial(trial.run, subject, only=only), numbers, scheduler)
    verdicts = [next(runs) for _ in progress(numbers, "Breaking things")]
    failed = [it for it in verdicts if it.violation]
    if not live:
        failed[:_EXPLAINED] = run_all(partial(trial.fewest, subject), failed[:_EXPLAINED])
    words = ["gridring", "chaos", topology, *["--live"] * live, *(f"--fault={it}" for it in kinds)]
    words += [*(f"--input={it}" for it in inputs), *(f"--set={it}" for it in overrides)]
    by_kind = Counter(fault.kind for it in verdicts for fault in it.faults.values())
    figures: dict[str, Any] = {
        "runs": len(verdicts),
        "faults": by_kind.total(),
        "violations": len(failed),
        "faults_by_kind": dict(by_kind.most_common()),
        "slowest_healing_s": max(it.healed_in_s for it in verdicts),
        "failures": [_failure(it, words) for it in failed],
    }
    (print_json if as_json else _show)(figures)
    if failed:
        raise SystemExit(1)


def _live(subject: Subject, seeds: range, only: list[int] | None) -> Iterator[Verdict]:
    from actors.studies.chaos import live

    live.refuse_real_devices(trial.loaded(subject)[0])
    logging.getLogger("actors").addHandler(logging.NullHandler())
    return (asyncio.run(live.run(subject, seed, only)) for seed in seeds)


def _failure(verdict: Verdict, words: list[str]) -> dict[str, Any]:
    assert verdict.violation
    only = ",".join(map(str, verdict.faults)) or "0"
    return {
        "seed": verdict.seed,
        **verdict.violation._asdict(),
        "faults": [str(fault) for fault in verdict.faults.values()],
        "replay": shlex.join([*words, "--seeds=1", f"--seed={verdict.seed}", f"--only={only}"]),
    }


def _show(figures: dict[str, Any]) -> None:
    for it in figures["failures"][:_EXPLAINED]:
        click.echo('Seed {seed} breaks "{rule}" at {at_s:g} s: {what}.'.format(**it))
        for fault in it["faults"] or ["with no fault at all"]:
            click.echo(f"  {fault}")
        click.echo(f"  Replay: {it['replay']}\n")
    if more := figures["failures"][_EXPLAINED:]:
        click.echo(f"These seeds fail too: {', '.join(str(it['seed']) for it in more)}")
    click.echo("Runs: {runs:,}. Faults: {faults:,}. Violations: {violations:,}.".format(**figures))
    if not figures["violations"]:
        click.echo(f"Each healed within {figures['slowest_healing_s'] + 1:g} s of its last fault.")
