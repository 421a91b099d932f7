"""Runs a simulation for each combination of some settings, and compares the results."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from itertools import product
from typing import Any, NamedTuple, TypeVar, get_args

from gridring.core.errors import InputError, suggest
from gridring.reports.sweep_report import SweepRun, names
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.choose_run import run_of
from gridring.simulation.runs.fast.coverage import check_coverage, checked_step_s
from gridring.site.topology.load import Config, load
from gridring.site.topology.schema import InputName

_MOST_RUNS = 10_000
_USUALLY_SHOWN = 4
_TELLING = (
    "money.total",
    "_passed",
    "min_activation_s",
    "soc_min_pct",
    "soc_max_pct",
    "full_cycles",
    "capacity_loss_pct",
)
"""The endings of the figures of a unit that say most about its size, in the order shown."""


Loaded = TypeVar("Loaded")
Check = Callable[["SweepCase"], object]


class SweepCase(NamedTuple):
    topology: str
    overrides: tuple[str, ...]
    inputs: tuple[str, ...]
    duration_s: int | None
    seed: int
    varied: Mapping[str, str] = {}
    step_s: float | None = None
    fast: bool = False
    days: tuple[date, ...] = ()

    def config(self) -> Config:
        config = varying(self, get_args(InputName), load)
        if self.fast:
            checked_step_s(self.step_s)
            check_coverage(config)
        return config


def varying(
    case: SweepCase,
    input_names: Collection[str],
    read: Callable[[str, list[str], list[str]], Loaded],
) -> Loaded:
    """Load a sweep case's topology or planner site file with `read`, applying its settings."""
    overrides, inputs = [*case.overrides], [*case.inputs]
    for key, value in case.varied.items():
        if key != "seed":
            (inputs if key in input_names else overrides).append(f"{key}={value}")
    try:
        return read(case.topology, overrides, inputs)
    except InputError as error:
        raise InputError(
            *(it.replace("--set", "--set or --vary") for it in error.problems)
        ) from None


def cases(base: SweepCase, varied: Sequence[str], check: Check) -> list[SweepCase]:
    """Return a sweep case for each combination of the `--vary KEY=A,B,C` arguments in `varied`."""
    axes: dict[str, list[str]] = {}
    for text in varied:
        key, _, listed = (part.strip() for part in text.partition("="))
        values = list(_split(listed))
        if not (key and all(values)) or key in axes:
            raise InputError(f"--vary {text}: write each key once, as KEY=A,B,C.")
        if key == "seed" and not all(re.fullmatch(r"-?[0-9]{1,18}", it) for it in values):
            raise InputError(f"--vary {text}: seeds are whole numbers, such as seed=1,2,3.")
        axes[key] = values
    return combined(base, axes, check)


def combined(base: SweepCase, axes: Mapping[str, Sequence[str]], check: Check) -> list[SweepCase]:
    made = []
    if twice := axes.keys() & {
        it.partition("=")[0].strip() for it in (*base.overrides, *base.inputs)
    }:
        raise InputError(
            f"--vary {min(twice)}: it is also given one value. Leave out one of the two."
        )
    for combination in product(*axes.values()):
        made.append(base._replace(varied=dict(zip(axes, combination, strict=True))))
        if len(made) > _MOST_RUNS:
            raise InputError(f"--vary makes more than {_MOST_RUNS:,} runs. Give fewer values.")
    for case in made:
        try:
            check(case)
        except InputError as error:
            raise _blaming(case, error, made, check) from None
    return made


def _blaming(
    case: SweepCase, error: InputError, others: Sequence[SweepCase], check: Check
) -> InputError:
    """Return the error with the case's settings in front, if another case is accepted."""
    for other in (others[0], others[-1]):
        with suppress(InputError):
            check(other)
            settings = ", ".join(map("=".join, case.varied.items()))
            return InputError(*(f"with {settings}: {it}" for it in error.problems))
    return error


def simulate(case: SweepCase) -> SweepRun:
    config, seed = case.config(), int(case.varied.get("seed", case.seed))
    scenario = prepare(config, seed, days=case.days)
    duration_s = scenario.limit(case.duration_s) or config.topology.plant.duration_s
    (simulation := run_of(config, scenario, case.step_s, fast=case.fast)).run_until(duration_s)
    figures = dict(numbers(simulation.recorder.figures()))
    del figures["format"]
    figures.pop("fast_step_s", None)
    recorder = simulation.recorder
    sellers = recorder.summary.awards.values()
    currency = " and ".join(sorted({it.currency for it in sellers if it.currency}))
    return SweepRun(
        case.varied,
        figures,
        scenario.warnings,
        scenario.plant,
        {},
        currency,
        recorder.shortfalls(),
        recorder.is_scored,
    )


def check_alike(runs: Sequence[SweepRun]) -> None:
    """Raise `InputError` if the runs differ in currency or length, so cannot be compared."""
    kinds: dict[str, Callable[[SweepRun], object]] = {
        "Give prices in one currency": lambda it: it.currency or runs[0].currency,
        "Give a --day FIRST..LAST that all runs cover": lambda it: f"{it.figures.get('days')} days",
        "Give a --duration that all inputs cover": lambda it: f"{it.figures.get('duration_s')} s",
    }
    for cure, measure in kinds.items():
        other = next((it for it in runs if measure(it) != measure(runs[0])), None)
        if other and measure(runs[0]) and "plant.duration_s" not in other.varied:
            first, second = (", ".join(map("=".join, it.varied.items())) for it in (runs[0], other))
            raise InputError(
                f"--vary: the run with {first} has {measure(runs[0])}, and that with {second} has "
                f"{measure(other)}, so they cannot be compared. {cure}."
            )


def shown(runs: Sequence[SweepRun], wanted: Sequence[str]) -> list[str]:
    """Return the names of the metrics to show: `wanted`, or else a few that differ between runs."""
    known = names(runs)
    for name in wanted:
        if name not in known:
            raise InputError(f'--show: "{name}" is not a figure. {suggest(name, known)}')
    ranked = sorted(
        (it for it in known if "." in it),
        key=lambda it: (
            len({run.figures.get(it) for run in runs}) == 1,
            next((at for at, end in enumerate(_TELLING) if it.endswith(end)), len(_TELLING))
            if it.startswith("units.")
            else -1,
            ".score." not in it,
        ),
    )
    return list(wanted) or ranked[:_USUALLY_SHOWN]


def _split(text: str) -> Iterator[str]:
    """Split the text at each comma that is outside brackets, braces and quotes."""
    depth, start = 0, 0
    for token in re.finditer(r""" "[^"]*" | '[^']*' | [\[\]{},] """, text, re.VERBOSE):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if token[0] == "," and not depth:
            yield text[start : token.start()].strip()
            start = token.end()
    yield text[start:].strip()


def numbers(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float | None]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from numbers(value, f"{prefix}{key}.")
        elif value is None or isinstance(value, int | float):
            yield f"{prefix}{key}", value
