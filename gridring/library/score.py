"""`gridring.score`: scores any controller's log by a market's rules."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from msgspec import structs

from gridring.core.arrays import Floats, listed, rounded
from gridring.core.errors import InputError, block, suggest
from gridring.data.csv_text import csv_text
from gridring.data.inputs.controller_log import ControllerLog, PolarityCheck
from gridring.data.series.options import InputFile
from gridring.data.series.zones import shown
from gridring.library import arguments, pandas_frames
from gridring.library.arguments import Input, Name, Settings
from gridring.library.result import WritableResult
from gridring.library.watcher import Watcher
from gridring.markets.catalogue import ALIASES
from gridring.markets.declaration import ScoreAlias
from gridring.markets.law import Unit
from gridring.markets.scorer import Scorer
from gridring.markets.scoring_block import ScoringBlock
from gridring.markets.service import Service
from gridring.reports.page import figure
from gridring.simulation.runs.recorded_inputs import read_recording, span
from gridring.site.award_input import AwardInput
from gridring.site.topology.load import Config, load
from gridring.site.topology.sellers import seller_name
from gridring.site.topology.toml_files import is_shipped

if TYPE_CHECKING:
    import pandas

_SERVICE = "units.bess1.service"
_COLUMNS = ("points", "frequency_hz", "signal", "power_kw")


class _Lost(NamedTuple):
    utc_s: int
    points: float
    frequency_hz: float | None
    signal: float | None
    power_kw: float


class Score(WritableResult):
    """The result of `score`. Its `write` saves `lost.csv`, the seconds that lowered the score."""

    passed: bool
    """Whether the log meets the market's pass mark."""

    def __init__(
        self, terms: Service, unit: Unit, scorer: Scorer, lost: Sequence[_Lost], log: Path
    ) -> None:
        verdict, award_kw = scorer.verdict(), terms.peak_kw(unit)
        summary = {"service": terms.kind, "award_kw": award_kw, **scorer.score()}
        summary |= {"lost_s": len(lost), "lost": _stretches(lost, unit)}
        lines = {label: figure(value) for label, value in verdict.figures.items()}
        award = f", on an award of {award_kw:,g} kW" if award_kw else ""
        heading = f"{terms.kind}{award}: {verdict.text}"
        super().__init__(summary, block(heading, lines), [log])
        self.passed = verdict.passed
        self._lost, self._zone = lost, unit.zone

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a DataFrame of the seconds that lowered the score, with a tz-aware index."""
        rows = [_cells(it) for it in self._lost]
        columns = {name: [row[name] for row in rows] for name in _COLUMNS}
        utc_s = [it.utc_s for it in self._lost]
        return pandas_frames.timed(utc_s, self._zone, columns).astype(float)

    def _files(self) -> dict[str, str]:
        rows = ([shown(it.utc_s, self._zone), *_cells(it).values()] for it in self._lost)
        return {"lost.csv": csv_text(["time", *_COLUMNS], rows)}


def score(
    service: Name,
    log: Input,
    *,
    award_kw: float | None = None,
    battery: str | None = None,
    set: Settings = None,
    power_column: str | None = None,
    soc_column: str | None = None,
    base_column: str | None = None,
    order_column: str | None = None,
    sign: Literal[1, -1] = 1,
    watcher: Watcher | None = None,
    **options: Any,
) -> Score:
    """Score a battery controller's log by the performance rules of a market service.

    Args:
        service: "dreg0.25", "dreg0.5", "edreg", "sreg", "fcr", "afrr" or "pjm", or a topology.
        log: A path or a DataFrame, with time, frequency or a signal, and power.
        award_kw: The awarded power. The default is the topology's award.
        battery: The battery whose service to score, if the topology has several.
        set: Keys of the topology to override, with their values.
        power_column: The column of output power, if it cannot be detected.
        soc_column: The column of SoC in %.
        base_column: The column of the announced base point.
        order_column: The column of the grid operator's emergency orders.
        sign: -1 for a log that counts charging as positive.
        watcher: Receives warnings.
        **options: The options of `read`.
    """
    watcher, named = watcher or Watcher(), arguments.name_of("service", service)
    alias = ALIASES.get(named) or ScoreAlias(named)
    usual = [f"{_SERVICE}.{key}={value}" for key, value in alias.keys.items() if key != "kind"]
    roles = {"power": power_column, "soc": soc_column, "base": base_column, "order": order_column}
    told = arguments.reading({"columns": {k: it for k, it in roles.items() if it}, **options})
    if award_kw is not None:
        award_kw = arguments.number("award_kw", award_kw, 0.001, 1e9)
    if sign not in (1, -1):
        raise InputError(f"sign: {sign!r} is not allowed. Give 1 or -1.")
    with arguments.call() as files:
        config = load(alias.topology, [*usual, *arguments.settings(set)])
        name, terms, unit = _terms(config, battery, award_kw, alias.service)
        input_file = InputFile(files.path("log", log), told, watcher.spell)
        table = read_recording(input_file, config.topology)
        first_s, span_s = span(table, config.topology, config.topology.start_utc_s())
        scorer, lost, polarity = terms.scorer(unit), list[_Lost](), PolarityCheck()
        controller_log = ControllerLog(input_file, table, terms, unit, name, sign)
        if is_shipped(config.path) and not controller_log.is_a_trace:
            given = " ".join(it.partition("=")[0] for it in arguments.settings(set))
            _keep_to_what_was_given(
                controller_log, input_file, terms, unit, f"{given} {'award_kw' * bool(award_kw)}"
            )
        for seconds in controller_log.blocks(first_s, span_s):
            scores = scorer.add(seconds)
            polarity.add(seconds, scores.owed_kw)
            if scorer.curves:
                lost += _lost_seconds(scorer, seconds, scores.points[0])
    if polarity.is_reversed:
        input_file.note(
            "its power goes against what was owed, so its sign looks reversed. If the log counts "
            f"{'charging' if sign == 1 else 'discharge'} as positive, give "
            + watcher.spell("sign", str(-sign))
        )
    watcher.warn(input_file.notes)
    return Score(terms, unit, scorer, lost, input_file.path)


def _keep_to_what_was_given(
    controller_log: ControllerLog, input_file: InputFile, terms: Service, unit: Unit, keys: str
) -> None:
    """Stop an example topology's award and battery size from affecting a user's score."""
    has_award = "award" in keys or keys.strip().endswith(".service")
    if not (
        has_award
        or controller_log.is_in_shares
        or any(terms is it.service for it in ALIASES.values())
    ):
        raise input_file.error(
            f"its score depends on its award. Give {input_file.spell('award_kw', 'KW')}."
        )
    is_judged = bool(terms.claim(unit, terms.daily(unit, 0)).out_kwh or terms.takes_setpoint)
    if is_judged and "energy_kwh" not in keys and controller_log.leave_out_soc():
        input_file.note(
            "its SoC is not judged, as the battery's size is not known. To have it judged, set "
            "units.bess1.energy_kwh, or name a topology of your own"
        )


def _terms(
    config: Config, name: str | None, award_kw: float | None, instead: Service | None
) -> tuple[str, Service, Unit]:
    services = config.topology.services()
    if not services:
        raise InputError(f"{config.path}: has no battery, so no service to score. Name another.")
    if (name := name or next(iter(services))) not in services:
        raise InputError(f'--battery: "{name}" has no service. {suggest(name, services)}')
    service, unit = services[name]
    market = instead or service.market
    if award_kw and "award_kw" not in market.__struct_fields__:
        cure = "Give the awards with --set inputs.awards=FILE."
        raise InputError(f"--award-kw: {market.kind} has only dated awards. {cure}")
    if award_kw:
        return name, structs.replace(market, award_kw=award_kw), unit
    books = AwardInput(config).in_force(0.0, force=True)
    unit.awards.take(books.get(seller_name(config.topology, name), ()))
    if market.products and not (instead or unit.awards.book or market.peak_kw(unit)):
        cure = "Give its awards with --set inputs.awards=FILE."
        raise InputError(f"{config.path}: {name} has no award, so nothing can be scored. {cure}")
    return name, market, unit


def _stretches(lost: Sequence[_Lost], unit: Unit) -> list[dict[str, Any]]:
    stretches = []
    for _, run in groupby(enumerate(lost), lambda pair: pair[1].utc_s - pair[0]):
        seconds = [second for _, second in run]
        worst = min(seconds, key=lambda it: it.points)
        start = shown(seconds[0].utc_s, unit.zone)
        stretches.append({"start": start, "length_s": len(seconds), **_cells(worst)})
    return stretches


def _lost_seconds(scorer: Scorer, seconds: ScoringBlock, points: Floats) -> Iterator[_Lost]:
    lost, shown_points = seconds[points < 100], scorer.shown(points[points < 100])
    measured = map(listed, (lost.frequency_hz, lost.signal, rounded(lost.end_power_kw, 3)))
    return map(
        _Lost._make, zip(lost.utc_s.astype(int).tolist(), shown_points, *measured, strict=True)
    )


def _cells(lost: _Lost) -> dict[str, float | None]:
    return {name: getattr(lost, name) for name in _COLUMNS}
