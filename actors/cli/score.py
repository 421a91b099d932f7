import csv
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, get_args

import click
from msgspec import structs

from actors.cli import options
from actors.cli.output import number, out, print_block, print_json, table, warn
from actors.config.load import Config, load
from actors.errors import InputError, suggest
from actors.laws.service import Second, Service, Unit
from actors.reports.page import figure
from actors.series.options import Job, Options
from actors.series.options import Unit as MeasureUnit
from actors.series.zones import shown
from actors.studies.logbook import Logbook
from actors.studies.playback import read_recording, span

_SERVICE = "units.bess1.service"
_ALIASES = {
    "pjm": ("regd",),
    "dreg0.25": ("dreg",),
    "dreg0.5": ("dreg", f"{_SERVICE}.curve=dreg0.5"),
}
_SHOWN = 15


class _Lost(NamedTuple):
    second: Second
    points: float


@click.command("score")
@click.argument("service")
@click.argument("file", type=Path)
@click.option(
    "--award-kw", type=options.Number(0.001, 1e9), metavar="P", help="By default, the topology's."
)
@click.option("--battery", "name", metavar="NAME", help="Of a topology with several.")
@click.option(
    "--out", "folder", type=Path, metavar="DIR", help="Write every lost second to lost.csv here."
)
@click.option("--power-column", metavar="NAME", help="The column of output, if it is in doubt.")
@click.option("--soc-column", metavar="NAME", help="The same for SoC in %.")
@click.option("--base-column", metavar="NAME", help="The same for the announced base point.")
@click.option("--order-column", metavar="NAME", help="The same for emergency orders.")
@click.option("--column", metavar="NAME", help="The same for frequency, or the signal.")
@click.option(
    "--unit",
    type=click.Choice(get_args(MeasureUnit)),
    help="Of the frequency or of the power, if it is in doubt.",
)
@options.reading
@options.overrides
@options.as_json
def command(
    service: str,
    file: Path,
    award_kw: float | None,
    name: str | None,
    folder: Path | None,
    overrides: tuple[str, ...],
    as_json: bool,
    **told: Any,
) -> None:
    """Score a log from any controller, and show the seconds that lost points.

    SERVICE is dreg0.25, dreg0.5, edreg, sreg, fcr or pjm, on the terms of the shipped topology;
    or a topology of your own. FILE has time, frequency and power; or time, signal and response.
    """
    topology, *settings = _ALIASES.get(service, (service,))
    config = load(topology, [*settings, *overrides])
    name, terms, unit = _terms(config, name, award_kw)
    roles = {role: told.pop(f"{role}_column") for role in ("power", "soc", "base", "order")}
    job = Job(file, Options(columns={k: v for k, v in roles.items() if v}, **told), options.flag)
    read = read_recording(job, config.topology)
    first_s, span_s = span(read, config.topology, config.topology.start_utc_s())
    scorer, lost = terms.scorer(unit), []
    for second in Logbook(job, read, terms, unit, name).seconds(first_s, span_s):
        if (scores := scorer.add(second)) and scores[0] < 100:
            lost.append(_Lost(second, scores[0]))
    warn(job.notes)
    stretches = _stretches(lost, unit)
    if folder:
        _write(folder / "lost.csv", file, lost, unit)
    if as_json:
        head = {"service": terms.kind, "award_kw": terms.peak_kw(unit)}
        print_json(head | scorer.score() | {"lost_s": len(lost), "lost": stretches})
        return
    verdict = scorer.verdict()
    lines = {label: figure(value) for label, value in verdict.figures.items()}
    print_block(f"{terms.kind}, on an award of {terms.peak_kw(unit):,g} kW: {verdict.text}", lines)
    _show(len(lost), stretches)


def _terms(config: Config, name: str | None, award_kw: float | None) -> tuple[str, Service, Unit]:
    services = config.topology.services()
    if not services:
        raise InputError(f"{config.path}: has no battery, so no service to score. Name another.")
    if (name := name or next(iter(services))) not in services:
        raise InputError(f'--battery: "{name}" has no service. {suggest(name, services)}')
    service, unit = services[name]
    if award_kw:
        service = structs.replace(service, award_kw=award_kw)
    return name, service, unit


def _stretches(lost: Sequence[_Lost], unit: Unit) -> list[dict[str, Any]]:
    stretches = []
    for _, run in groupby(enumerate(lost), lambda pair: pair[1].second.utc_s - pair[0]):
        seconds = [second for _, second in run]
        worst = min(seconds, key=lambda it: it.points)
        start = shown(seconds[0].second.utc_s, unit.zone)
        stretches.append({"start": start, "length_s": len(seconds), **_cells(worst)})
    return stretches


def _cells(lost: _Lost) -> dict[str, float | None]:
    second = lost.second
    return {
        "points": lost.points,
        "frequency_hz": second.frequency_hz,
        "signal": second.signal,
        "power_kw": round(second.end_power_kw, 3),
    }


def _show(lost_s: int, stretches: list[dict[str, Any]]) -> None:
    if not stretches:
        click.echo("No second lost points.")
        return
    worst = sorted(stretches, key=lambda it: (it["points"] - 100) * it["length_s"])[:_SHOWN]
    key, title = ("frequency_hz", "Hz") if worst[0]["signal"] is None else ("signal", "signal")
    rows = (
        [
            it["start"],
            f"{it['length_s']:,}",
            figure(it["points"]),
            number(it[key], 3),
            number(it["power_kw"], 1),
        ]
        for it in sorted(worst, key=lambda it: it["start"])
    )
    which = (
        f"The {_SHOWN} worst of {len(stretches):,} stretches"
        if len(stretches) > _SHOWN
        else "By stretch"
    )
    click.echo(f"\nSeconds that lost points: {lost_s:,}. {which}, each at its worst second:")
    out.print(table(("from", "seconds", "points", title, "kW"), rows, figures=True))


def _write(path: Path, source: Path, lost: Iterable[_Lost], unit: Unit) -> None:
    if path.resolve() == source.resolve():
        raise InputError(f"{path}: is the log, and would be overwritten. Name another --out.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["time", "points", "frequency_hz", "signal", "power_kw"])
            writer.writerows(
                [shown(it.second.utc_s, unit.zone), *_cells(it).values()] for it in lost
            )
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Name another --out."
        ) from None
