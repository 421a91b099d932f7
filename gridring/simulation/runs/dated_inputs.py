"""Places a run in time: on its plan's days or those that the user chose, and on its prices."""

import math
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path

from gridring.core.awards import overlaid
from gridring.core.errors import InputError
from gridring.data.series.zones import shown
from gridring.simulation.plant.scenario import Scenario
from gridring.site.plan_input import PlanInput
from gridring.site.price_input import own_prices
from gridring.site.topology import toml_files
from gridring.site.topology.load import Config


def follow_plan(scenario: Scenario, config: Config, plan: PlanInput, *, for_show: bool) -> None:
    topology, sheet = config.topology, plan.sheet
    scenario.parts, scenario.plan_texts = plan.parts, plan.texts
    scenario.sheet = sheet if topology.planned else None
    first_s, end_s = math.ceil(sheet.starts_utc_s[0]), math.ceil(sheet.ends_utc_s[-1])
    later_s = [first_s + round(topology.plant.demo_after_s * for_show)]
    later_s = [scenario.start_utc_s, *later_s] if topology.planned or for_show else later_s
    scenario.start_utc_s = next((it for it in later_s if first_s < it < end_s), first_s)
    scenario.length_s = end_s - scenario.start_utc_s
    scenario.is_under_way = bool(topology.planned) and scenario.start_utc_s > first_s
    is_example = toml_files.is_example(Path(config.inputs["plan"].file))
    scenario.sources.append(f"{plan.name} with its example prices" if is_example else plan.name)


def choose_days(scenario: Scenario, config: Config, days: Sequence[date]) -> None:
    first_s, end_s = (
        int(datetime.combine(it, time(), config.topology.site.zone).timestamp())
        for it in (days[0], days[-1] + timedelta(1))
    )
    if scenario.sheet:
        raise InputError("--day: the topology's plan has its own days. Set plant.start instead.")
    if scenario.length_s and not first_s - scenario.length_s < scenario.start_utc_s < end_s:
        raise InputError(
            f"{config.inputs['plan'].file}: is for other days than --day names. Leave it out."
        )
    scenario.start_utc_s, scenario.length_s, scenario.is_on_a_day = first_s, end_s - first_s, True


def play_prices(scenario: Scenario, config: Config, plan: PlanInput | None) -> None:
    input_file, prices = own_prices(config)
    scenario.grid_book = overlaid(prices, plan.peaks if plan else ())
    grid, zone = config.topology.grid, config.topology.site.zone
    if not input_file:
        is_fed = config.autopilot and "prices" in config.autopilot.feeds
        if grid and grid.has_spot and not is_fed:
            scenario.warnings.append(
                "its tariff has no spot prices until gridring schedule gives them"
            )
        return
    first_s, end_s = prices[0].start_utc_s, prices[-1].end_utc_s
    if not first_s <= scenario.start_utc_s < end_s:
        if scenario.length_s is not None:
            raise input_file.error(
                f"has no price for {shown(scenario.start_utc_s, zone)}, when the run starts. It "
                f"runs from {shown(first_s, zone)} to {shown(end_s, zone)}. Give --input "
                "prices=FILE for the run's days, or name another --day."
            )
        scenario.start_utc_s = math.ceil(first_s)
    if scenario.length_s and scenario.start_utc_s + scenario.length_s > end_s:
        input_file.note(f"ends at {shown(end_s, zone)}, and so does the run")
        scenario.length_s, scenario.runs_out = math.floor(end_s) - scenario.start_utc_s, True
    is_example = toml_files.is_example(input_file.path)
    scenario.sources.append("made-up prices" if is_example else input_file.path.name)
    scenario.warnings += [f"{input_file.path.name}: {note}" for note in input_file.notes]


def require_prices(config: Config) -> None:
    """Refuse a study of a site whose bill would be wrong for lack of spot prices."""
    if config.topology.uses_spot and "prices" not in config.inputs:
        cure = "Give them with --input prices=FILE."
        who = "autopilot: its bids need" if config.topology.merchants else "grid: its tariff needs"
        raise InputError(f"{config.path}: {who} spot prices. {cure}")
