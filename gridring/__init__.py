"""Gridring as a library: simulate, plan, back-test, score and fault-test, or write a control law.

    import gridring

    run = gridring.simulate("fcr", set={"units.bess1.power_kw": 1500}, duration_s=3600)
    run.summary       # the dict of summary.json
    run.to_pandas()   # the trace, a row a second
    run.write("out")  # trace.csv, summary.json and report.html

An input is a path, a pandas Series or a DataFrame. Bad input raises `InputError`.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridring.autopilot.forecast.own import Forecaster
    from gridring.core.errors import InputError
    from gridring.library.backtest import Backtest, backtest
    from gridring.library.chaos import Chaos, chaos
    from gridring.library.forecast import Forecast, forecast
    from gridring.library.plan import Plan, plan
    from gridring.library.read import Table, read
    from gridring.library.score import Score, score
    from gridring.library.simulate import Run, simulate
    from gridring.library.sweep import Sweep, sweep
    from gridring.library.watcher import InputWarning, Watcher
    from gridring.markets.law import Situation, Unit
    from gridring.markets.own_law.base import OwnLaw as Law

__all__ = [
    "Backtest",
    "Chaos",
    "Forecast",
    "Forecaster",
    "InputError",
    "InputWarning",
    "Law",
    "Plan",
    "Run",
    "Score",
    "Situation",
    "Sweep",
    "Table",
    "Unit",
    "Watcher",
    "backtest",
    "chaos",
    "forecast",
    "plan",
    "read",
    "score",
    "simulate",
    "sweep",
]

_HOMES = {
    "Forecaster": "autopilot.forecast.own:Forecaster",
    "InputError": "core.errors:InputError",
    "InputWarning": "library.watcher:InputWarning",
    "Law": "markets.own_law.base:OwnLaw",
    "Run": "library.simulate:Run",
    "Situation": "markets.law:Situation",
    "Table": "library.read:Table",
    "Unit": "markets.law:Unit",
    "Watcher": "library.watcher:Watcher",
}
"""The module of each public name. An unlisted name `x` is defined in `gridring.library.x`."""

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import a public name on first use, because every actor's process imports this package."""
        if name not in __all__:
            raise AttributeError(f"module 'gridring' has no attribute {name!r}")
        return resolve_name(f"gridring.{_HOMES.get(name, f'library.{name.lower()}:{name}')}")

    def __dir__() -> list[str]:
        return __all__
