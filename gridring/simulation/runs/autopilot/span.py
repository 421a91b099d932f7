"""Chooses the days of a back-test or of a study of forecasts, and builds their scenario."""

import math
from dataclasses import replace
from datetime import date, datetime, timedelta

from gridring.core.errors import InputError
from gridring.data.inputs.regulation_signal import setpoint_kw
from gridring.data.series.options import input_file_of
from gridring.data.series.zones import shown
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.runs.autopilot.backtest import BackTest
from gridring.simulation.runs.autopilot.behind_the_meter import BehindTheMeter
from gridring.simulation.runs.autopilot.input_checks import require_weather
from gridring.simulation.runs.autopilot.on_the_market import OnTheMarket
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.dated_inputs import require_prices
from gridring.simulation.runs.recorded_inputs import read_input, read_recording, span
from gridring.site.price_input import own_prices
from gridring.site.topology.load import Config

REPLAN_S = 3600
"""How often a back-test plans by default. It also does so whenever new prices are published."""
_UNUSED = ("frequency", "signal", "rega", "afrr", "plan")
_MOST_DAYS = 10 * 366
_DAYS_WITH_NO_FILE = 28


def scenario_of(
    config: Config, first: date | None, end: date | None
) -> tuple[Config, Scenario, int]:
    """Return the config without what no back-test plays, its scenario, and its end in UTC."""
    if not config.autopilot:
        raise InputError(
            f"{config.path}: has no autopilot. Add the table "
            "[autopilot], or try factory or merchant."
        )
    require_prices(config)
    require_weather(config)
    if "plan" in config.inputs:
        raise InputError(
            f"{config.inputs['plan'].file}: an autopilot makes its own plans. Leave it out."
        )
    config = replace(config, inputs={n: it for n, it in config.inputs.items() if n not in _UNUSED})
    if not (first and end):
        covered = _covered_days(config)
        first, end = (
            first or covered[0],
            end or max(covered[1], (first or covered[0]) + timedelta(1)),
        )
    if not 0 < (end - first).days <= _MOST_DAYS:
        raise InputError(
            f"--to: {end} must come after --from, {first}, and "
            "within ten years. It is not included."
        )
    try:
        scenario = prepare(config, 0, days=[first, end - timedelta(1)])
    except InputError as error:
        raise InputError(*(it.replace("--day", "--from") for it in error.problems)) from None
    zone = config.topology.site.zone
    end_s = scenario.start_utc_s + (scenario.length_s or 0)
    if (last := datetime.fromtimestamp(end_s, zone).date()) < end:
        raise InputError(
            f"--to: the inputs end at {shown(end_s, zone)}. Give --to {last}, or longer inputs."
        )
    scenario.sources = [it for it in scenario.sources if "from seed" not in it]
    return config, scenario, end_s


def back_test(
    config: Config, first: date | None, end: date | None, replan_s: int | None
) -> BackTest:
    given, nation = config.inputs.get("afrr"), None
    config, scenario, end_s = scenario_of(config, first, end)
    if config.topology.is_priced:
        if given:
            raise InputError(
                f"{given.file}: no service of this topology delivers aFRR. Try merchant."
            )
        return BehindTheMeter(config, scenario, end_s, replan_s or REPLAN_S)
    if replan_s:
        raise InputError("--replan: a merchant plans at each auction's gate. Leave it out.")
    if given:
        table = read_recording(input_file := input_file_of("afrr", given), config.topology)
        nation = setpoint_kw(input_file, table, each_kw=1000)
        if (
            not nation.times_s[0]
            <= scenario.start_utc_s
            < end_s
            <= nation.times_s[-1] + nation.hold_s
        ):
            input_file.note("does not cover these days, and is played over and over")
        scenario.sources.append(input_file.path.name)
        scenario.warnings += (f"{input_file.path.name}: {it}" for it in input_file.notes)
    return OnTheMarket(config, scenario, end_s, nation)


def _covered_days(config: Config) -> tuple[date, date]:
    """Return the second whole day that all dated inputs cover, and the day after their last."""
    topology, spans_s = config.topology, []
    if prices := own_prices(config)[1]:
        spans_s.append((prices[0].start_utc_s, prices[-1].end_utc_s))
    for name in config.inputs.keys() & {"loads", "load", "available"}:
        if (
            table := read_input(input_file_of(name, config.inputs[name]), topology)
        ).anchor == "utc":
            first_s, length_s = span(table, topology, 0)
            spans_s.append((first_s, first_s + length_s))
    if not spans_s:
        return (first := topology.plant.start.date()), first + timedelta(_DAYS_WITH_NO_FILE)
    first_s, end_s = max(it[0] for it in spans_s), min(it[1] for it in spans_s)
    first, end = (
        datetime.fromtimestamp(math.ceil(it), topology.site.zone).date()
        for it in (first_s - 1, end_s)
    )
    if (end - first).days < 3:
        raise InputError(
            f"{config.path}: its inputs have no two whole days in common. "
            "Give longer files, of the same time."
        )
    return first + timedelta(2), end
