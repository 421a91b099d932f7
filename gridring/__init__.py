"""Gridring as a library: simulate, plan, score, sweep and break a site, and write your own law.

    import gridring

    run = gridring.simulate("fcr", set={"units.bess1.power_kw": 1500}, duration_s=3600)
    run.summary       # the dict of summary.json
    run.to_pandas()   # the trace, a row a second
    run.write("out")  # trace.csv, summary.json and report.html

An input is a path, a pandas Series or a DataFrame. Bad input raises `InputError`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from actors.errors import InputError
from actors.laws.own.law import OwnLaw as Law
from actors.laws.service import Situation, Unit
from gridring._watcher import InputWarning, Watcher

if TYPE_CHECKING:
    from gridring._chaos import Chaos, chaos
    from gridring._plan import Plan, plan
    from gridring._read import Table, read
    from gridring._score import Score, score
    from gridring._simulate import Run, simulate
    from gridring._sweep import Sweep, sweep

__all__ = [
    "Chaos",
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
    "chaos",
    "plan",
    "read",
    "score",
    "simulate",
    "sweep",
]

_HOMES = {"Run": "simulate", "Table": "read"}
"""Every other name is in the module that is named after it."""

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Load each part when it is asked for, as a live controller needs `Law` alone."""
        if name not in __all__:
            raise AttributeError(f"module 'gridring' has no attribute {name!r}")
        return getattr(import_module(f"gridring._{_HOMES.get(name, name.lower())}"), name)

    def __dir__() -> list[str]:
        return __all__
