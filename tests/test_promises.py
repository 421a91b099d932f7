"""The names that the manual shows keep working. Every other name may change."""

import inspect
import json
import pkgutil

import pytest

import gridring
from tests.stored import surface
from tests.support.data import ROOT

FUNCTIONS = {
    "simulate": "topology * inputs set duration_s day seed step_s fast force out keep_history "
    "watcher",
    "plan": "site * inputs set regulation day hours step_s time_limit_s gap soc_from watcher",
    "score": "service log * award_kw battery set power_column soc_column base_column "
    "order_column sign watcher options",
    "sweep": "topology vary * inputs set duration_s seed step_s fast show scheduler day start "
    "end cost cost_per_kwh cost_per_kw out watcher",
    "backtest": "topology * start end inputs set replan_s cost cost_per_kwh cost_per_kw out "
    "watcher",
    "forecast": "topology * start end inputs set watcher",
    "chaos": "topology * seeds seed faults only live inputs set scheduler watcher",
    "read": "file * site_hz watcher options",
}
"""The arguments before the star are required and positional. Those after it are optional."""
CLASSES = {
    "Run": "trace to_pandas write",
    "Plan": "to_pandas write",
    "Score": "to_pandas write",
    "Sweep": "to_pandas write",
    "Backtest": "to_pandas write",
    "Forecast": "to_pandas write",
    "Forecaster": "forecast",
    "Chaos": "to_pandas",
    "Table": "times_s columns to_pandas",
    "Law": "decide reason warning builds_on_orders announced base_kw",
    "Unit": "nominal_hz zone power_kw charge_kw award_kw storage awards range_kw",
    "Situation": "now_s utc_s frequency_hz soc_pct signal ordered_kw stopped",
    "Watcher": "warn track spell",
    "InputError": "",
    "InputWarning": "",
}
RELEASES = sorted(it.parent for it in (ROOT / "tests").glob("*/*/commands.json"))


def test_the_library_has_just_the_promised_names():
    assert sorted(dir(gridring)) == sorted([*FUNCTIONS, *CLASSES])
    for name, members in CLASSES.items():
        for member in members.split():
            pkgutil.resolve_name(f"gridring:{name}.{member}")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_the_promised_arguments(name):
    required, optional = (it.split() for it in FUNCTIONS[name].split("*"))
    parameters = inspect.signature(getattr(gridring, name)).parameters
    needed = [
        it.name
        for it in parameters.values()
        if it.default is it.empty and it.kind is not it.VAR_KEYWORD
    ]
    assert needed == required
    assert set(optional) <= set(parameters)


@pytest.mark.parametrize("release", RELEASES, ids=lambda it: it.name)
def test_every_released_command_flag_and_register_is_there(release):
    commands = surface.commands()
    for name, flags in json.loads((release / "commands.json").read_text()).items():
        assert set(flags) <= set(commands[name]), name
    blocks = list(surface.registers().values())
    for name, block in json.loads((release / "registers.json").read_text()).items():
        assert block in blocks, name
