"""Old paths of modules, which stay importable for programs that were written against them.

A module that only moved is the very same object under both names. One that was split is a stand-in
that has the names of all its heirs.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVES: dict[str, tuple[str, ...]] = {
    "charging": ("devices.charging",),
    "config.area": ("config.kinds.area",),
    "config.area_checks": ("config.kinds.area",),
    "config.fleet_checks": (
        "config.dispatch_checks",
        "config.plant_checks",
        "config.kinds.generator",
    ),
    "config.units": ("config.kinds.battery", "config.kinds.generator"),
    "coordinator.scheduler": ("runtime.scheduler",),
    "directory": ("access.directory",),
    "ems_map": ("links.ems_map",),
    "keyring": ("access.keyring",),
    "passwords": ("access.passwords",),
    "studies.area_summary": ("reports.kinds.area",),
    "studies.assembly": ("site.assembly",),
    "studies.award_summary": ("reports.award_summary",),
    "studies.charts": ("reports.charts",),
    "studies.fleet_summary": ("reports.kinds.generators",),
    "studies.observers": ("site.observers",),
    "studies.page": ("reports.page",),
    "studies.plan_report": ("reports.plan_report",),
    "studies.recorder": ("reports.recorder",),
    "studies.rehearsal": ("studies.relocation", "site.finding"),
    "studies.report": ("reports.report",),
    "studies.retrospect": ("reports.retrospect",),
    "studies.schedules": ("site.schedules",),
    "studies.settlement": ("reports.settlement",),
    "studies.summary": ("reports.summary",),
    "studies.support_summary": ("reports.kinds.areas",),
    "studies.sweep_report": ("reports.sweep_report",),
    "studies.thinning": ("reports.thinning",),
    "studies.unit_summary": (
        "reports.unit_summary",
        "reports.kinds.battery",
        "reports.kinds.generator",
    ),
    "studies.violations": (
        "reports.kinds.battery",
        "reports.kinds.generator",
        "reports.kinds.area",
    ),
    "studies.visitors": ("plant.kinds.visitors",),
    "textfile": ("series.textfile",),
}
"""Each old module and its heirs, all within `actors`."""


class Moves:
    """A finder and loader for Python's import system. It is asked last, after the real files."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        loader: Any = self
        return ModuleSpec(name, loader) if package == __package__ and old in MOVES else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, stand_in: ModuleType) -> None:
        old = stand_in.__name__.partition(".")[2]
        heirs = [import_module(f"{__package__}.{name}") for name in MOVES[old]]
        if len(heirs) == 1:
            sys.modules[stand_in.__name__] = heirs[0]
            return
        for heir in reversed(heirs):
            names = {name: it for name, it in vars(heir).items() if not name.startswith("__")}
            vars(stand_in).update(names)
