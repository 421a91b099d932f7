"""`gridring.plan`: finds a site's cheapest schedule for a day, or back-tests many days."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec import structs

from gridring.core.errors import InputError, suggest
from gridring.library import arguments, pandas_frames
from gridring.library.arguments import Day, Inputs, Name, Settings
from gridring.library.result import Array, WritableResult, array
from gridring.library.watcher import Watcher
from gridring.planner.load import SiteFile, load_site
from gridring.planner.schema import Mode
from gridring.planner.site_or_topology import is_a_topology
from gridring.planner.solver import SolverLimits
from gridring.planner.study import MODES, Study
from gridring.reports.plan_report import plan_files, verdict
from gridring.site.topology.load import Config, load

if TYPE_CHECKING:
    import pandas

    from gridring.simulation.runs.topology_plan import TopologySource
    from gridring.site.measured_site import MeasuredSite

_USUAL = SolverLimits()


class Plan(WritableResult):
    """The result of `plan`. `summary["violations"]` lists any constraints that the plan breaks."""

    table: dict[str, Array]
    """The columns of `plan.csv` except the time, with one value per step. Powers are in MW."""

    def __init__(self, study: Study, figures: dict[str, Any]) -> None:
        inputs = [Path(it.file) for it in study.file.inputs.values()]
        super().__init__(figures, "\n".join([*verdict(figures), *figures["violations"]]), inputs)
        self.table = {name: array(values) for name, values in study.columns.items()}
        self._study = study

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the table as a DataFrame, indexed by each step's start in the site's time zone."""
        return pandas_frames.timed(
            self._study.starts_utc_s, self._study.plan_inputs.zone, self.table
        )

    def _files(self) -> dict[str, str]:
        return plan_files(self._study, self.summary)


def plan(
    site: Name,
    *,
    inputs: Inputs = None,
    set: Settings = None,
    regulation: Mode = "all",
    day: Day | tuple[Day, Day] | None = None,
    hours: float | None = None,
    step_s: int | None = None,
    time_limit_s: float = _USUAL.time_s,
    gap: float | None = None,
    soc_from: Name | None = None,
    watcher: Watcher | None = None,
) -> Plan:
    """Plan a site's day at the least cost, or back-test it day by day.

    Args:
        site: A topology or a planner's site file, or the name of an example such as "factory".
        inputs: A dict from "prices", "regulation", "fcr_prices", "afrr_prices", "loads" or "awards"
            to a path, a pandas object or a list of them. A topology takes its own inputs.
        set: Keys of the site file to override, with their values.
        regulation: Which units may offer regulation: "none", "all" or "battery".
        day: The day to plan, such as "2024-10-27". A (first, last) pair runs a back-test.
        hours: The planning horizon. The default is the day, or the whole input.
        step_s: The plan's time step. The default is the finest step of the inputs.
        time_limit_s: The solver's time limit for each day and each choice of `regulation`.
        gap: The solver stops within this fraction of the best possible cost. The default is
            0.0001, or 0.005 once a search has become long.
        soc_from: The topology of a running site. The plan begins at its time and measured SoC.
        watcher: Receives warnings and progress.
    """
    watcher, days = watcher or Watcher(), arguments.days_of(day)
    if regulation not in MODES:
        raise InputError(
            f"regulation: {regulation!r} is not a mode. {suggest(str(regulation), MODES)}"
        )
    if hours is not None and len(days) > 1:
        raise InputError("--hours: a back-test plans whole days. Leave it out, or name one day.")
    hours = None if hours is None else arguments.number("hours", hours, 0.1, 1e5)
    time_s = arguments.number("time_limit_s", time_limit_s, 1e-9, 1e6)
    limits = SolverLimits(time_s)
    if gap is not None:
        limits = SolverLimits(time_s, gap := arguments.number("gap", gap, 0, 1), late_gap=gap)
    overrides = arguments.settings(set)
    step_s = None if step_s is None else arguments.whole("step_s", step_s, 60, 86_400)
    name, source, live = arguments.name_of("site", site), None, None
    if soc_from is not None:
        live = _measured(arguments.name_of("soc_from", soc_from), watcher)
    now_utc_s = (live.utc_s // 60 + 1) * 60 if live else None
    with arguments.call() as files:
        if is_a_topology(name):
            config = load(name, overrides, files.inputs(inputs))
            today = (
                [datetime.fromtimestamp(now_utc_s, config.topology.site.zone).date()]
                if now_utc_s
                else []
            )
            file = (source := _source(config, days or today, hours, step_s)).file
        else:
            overrides += () if step_s is None else (f"step_s={step_s}",)
            file = _in_the_zone_of(inputs, load_site(name, overrides, files.inputs(inputs)))
        study = Study(_as_measured(file, live) if live else file, regulation, limits, source=source)
        if now_utc_s is not None:
            study.plan(_day_from(study, now_utc_s, days, hours), hours, now_utc_s)
        elif len(days) <= 1:
            study.plan(days[0] if days else None, hours)
        else:
            study.back_tests(days, lambda planned: watcher.track(planned, "Planning"))
            if not study.days:
                raise InputError(study.skipped[0])
        study.skipped = [files.shown(it) for it in study.skipped]
        figures = study.figures()
        if source and (bill := source.bill(study.starts_utc_s, study.columns)):
            figures["bill"] = bill.figures() | {"months": bill.months()}
    watcher.warn(figures["warnings"])
    return Plan(study, figures)


def _source(
    config: Config, days: Sequence[date], hours: float | None, step_s: int | None
) -> "TopologySource":
    # Imported late, as a site file needs none of the simulation.
    from gridring.simulation.runs.topology_plan import TopologySource

    return TopologySource(config, days, hours, step_s)


def _measured(topology: str, watcher: Watcher) -> "MeasuredSite":
    # Imported late, because the socket libraries are slow to load.
    from gridring.site.measured_site import MeasuredSite

    return MeasuredSite(topology, lambda it: watcher.warn([it]))


def _as_measured(file: SiteFile, live: "MeasuredSite") -> SiteFile:
    """Return the site file with the running site's SoC, and its billing period's peak so far."""
    stores = {
        name: structs.replace(it, start_mwh=live.stored_kwh(name) / 1000, end_mwh=it.last_mwh)
        for name, it in file.site.stores_on_grid.items()
    }
    if (grid := file.site.grid) and live.peak_kw is not None:
        grid = structs.replace(grid, peak_mw=live.peak_kw / 1000)
    return file._replace(
        site=structs.replace(file.site, stores=file.site.stores | stores, grid=grid)
    )


def _day_from(study: Study, utc_s: float, days: list[date], hours: float | None) -> date:
    today = datetime.fromtimestamp(utc_s, study.plan_inputs.zone).date()
    if days not in ([], [today]) or study.plan_inputs.span_s(today, hours)[1] <= utc_s:
        raise InputError(
            f"--soc-from: the plan begins now, on {today}, and --hours counts from that midnight. "
            "Leave out --day, and for tomorrow too give --hours 48."
        )
    return today


def _in_the_zone_of(inputs: Inputs, file: SiteFile) -> SiteFile:
    """Give a site with no time zone that of a pandas input, so days start at local midnight."""
    given = inputs.values() if isinstance(inputs, Mapping) else ()
    each = (it for some in given for it in (some if isinstance(some, list | tuple) else [some]))
    zone = file.site.timezone or next(filter(None, map(pandas_frames.zone_name, each)), None)
    return file._replace(site=structs.replace(file.site, timezone=zone))
