"""`gridring.forecast`: makes an autopilot's forecasts for past days, and measures their errors."""

from pathlib import Path
from typing import TYPE_CHECKING

from gridring.library import arguments, pandas_frames
from gridring.library.arguments import Day, Inputs, Name, Settings
from gridring.library.result import Array, WritableResult
from gridring.library.watcher import Watcher
from gridring.reports import forecast_report
from gridring.simulation.runs.autopilot.forecast_study import ForecastStudy
from gridring.simulation.runs.autopilot.span import scenario_of
from gridring.site.topology.load import load

if TYPE_CHECKING:
    import pandas


class Forecast(WritableResult):
    """The result of `forecast`. `summary["forecasts"]` has the errors of each series."""

    table: dict[str, Array]
    """The columns of `forecast.csv` except the time. They end with the day after the span."""

    def __init__(self, study: ForecastStudy, inputs: list[Path]) -> None:
        figures = study.figures()
        lines = (
            f"{it['Forecast']}: an error of {it['Error']} over {it['Days']} days."
            for it in forecast_report.errors(figures)
        )
        super().__init__(figures, "\n".join(lines), inputs)
        self.table, self._times_utc_s, self._zone = study.table, study.times_utc_s, study.zone

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the table as a DataFrame, indexed by each quarter-hour's start."""
        return pandas_frames.timed(self._times_utc_s, self._zone, self.table)

    def _files(self) -> dict[str, str]:
        return forecast_report.files(self.summary, self._times_utc_s, self._zone, self.table)


def forecast(
    topology: Name,
    *,
    start: Day | None = None,
    end: Day | None = None,
    inputs: Inputs = None,
    set: Settings = None,
    watcher: Watcher | None = None,
) -> Forecast:
    """Forecast each day of a span, and the day after it, from what was known at noon before.

    Args:
        topology: A topology with an autopilot, or a shipped one: "factory" or "merchant".
        start: See `backtest`, which also describes `end`, `inputs`, `set` and `watcher`.
    """
    watcher, days = watcher or Watcher(), arguments.span(start, end)
    with arguments.call() as files:
        config = load(
            arguments.name_of("topology", topology), arguments.settings(set), files.inputs(inputs)
        )
        study = ForecastStudy(*scenario_of(config, *days))
        study.run(lambda each: watcher.track(each, "Forecasting"))
        result = Forecast(study, [Path(it.file) for it in config.inputs.values()])
    watcher.warn(result.summary["warnings"])
    return result
