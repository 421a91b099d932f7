"""`gridring.backtest`: runs a site's autopilot through past days, with no foresight."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridring.library import arguments, pandas_frames
from gridring.library.arguments import Day, Inputs, Name, Settings
from gridring.library.result import Array, WritableResult, array
from gridring.library.watcher import Watcher
from gridring.reports import backtest_report
from gridring.reports.output_folder import write_files
from gridring.simulation.runs.autopilot.backtest import BackTest, BatteryCost
from gridring.simulation.runs.autopilot.span import back_test
from gridring.site.topology.load import load

if TYPE_CHECKING:
    import pandas


class Backtest(WritableResult):
    """The result of `backtest`. It prints as a short verdict, and a notebook shows its report."""

    steps: dict[str, Array]
    """The columns of `steps.csv` except the time."""
    bids: list[dict[str, Any]]
    """The rows of `bids.csv`."""

    def __init__(self, run: BackTest, figures: dict[str, Any], inputs: list[Path]) -> None:
        super().__init__(figures, "\n".join(backtest_report.verdict(figures)), inputs)
        names = sorted(
            run.columns, key=lambda it: (not it.startswith("grid."), it.partition(".")[0])
        )
        self.steps = {name: array(run.columns[name]).round(4) + 0.0 for name in names}
        end_s = run.times_utc_s.stop
        cleared = (it for each in run.start.exchange.results.values() for it in each.bids)
        self.bids = [
            backtest_report.bid_row(*it, run.zone)
            for it in cleared
            if run.times_utc_s.start <= it.bid.start_utc_s < end_s
        ]
        self._times_utc_s, self._zone = run.times_utc_s, run.zone

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the steps as a DataFrame, indexed by each step's start in the site's time zone."""
        return pandas_frames.timed(self._times_utc_s, self._zone, self.steps)

    def _files(self) -> dict[str, str]:
        return backtest_report.files(
            self.summary, self._times_utc_s, self._zone, self.steps, self.bids
        )


def backtest(
    topology: Name,
    *,
    start: Day | None = None,
    end: Day | None = None,
    inputs: Inputs = None,
    set: Settings = None,
    replan_s: float | None = None,
    cost: float | None = None,
    cost_per_kwh: float | None = None,
    cost_per_kw: float | None = None,
    out: Name | None = None,
    watcher: Watcher | None = None,
) -> Backtest:
    """Run a site's autopilot through past days. It learns each value only when that became known.

    Args:
        topology: A topology with an autopilot, or a shipped one: "factory" or "merchant".
        start: The first day, such as "2024-02-01". All data before it is history. The default is
            the second day that the inputs cover.
        end: The day at whose start the back-test ends. The default is the end of the inputs.
        inputs: A dict from input name, such as "prices" or "loads", to a path or a pandas object.
        set: Keys of the topology to override, such as {"units.bess1.energy_kwh": 3000}.
        replan_s: How often a site with a tariff plans: 900, as it does live, up to 86400. The
            default is 3600, which is four times as quick.
        cost: What the batteries cost whatever their size. With `cost_per_kwh` and `cost_per_kw`,
            which are for their size, this gives the payback.
        out: A folder for summary.json, steps.csv, bids.csv and report.html.
        watcher: Receives warnings and progress.
    """
    watcher, days = watcher or Watcher(), arguments.span(start, end)
    every_s = None if replan_s is None else arguments.whole("replan_s", replan_s, 900, 86_400)
    price = arguments.battery_cost(cost, cost_per_kwh, cost_per_kw)
    with arguments.call() as files:
        name = arguments.name_of("topology", topology)
        config = load(name, arguments.settings(set), files.inputs(inputs))
        run = back_test(config, *days, every_s)
        if out is not None:
            write_files({}, Path(out))
        run.run(lambda each: watcher.track(each, "Back-testing"))
        figures = run.figures(BatteryCost(*price) if price else None)
        figures["warnings"] = [files.shown(it) for it in figures["warnings"]]
    watcher.warn(figures["warnings"])
    result = Backtest(run, figures, [Path(it.file) for it in config.inputs.values()])
    if out is not None:
        result.write(out)
    return result
