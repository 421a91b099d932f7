"""Re-plans a factory with EMHASS, and prints its version and the median time.

It takes the problems as JSON on its input. One optimiser serves them all, as EMHASS's cache does,
and its first solve, which builds the model, is not counted.
"""

import json
import logging
import sys
import time
from importlib.metadata import version
from importlib.resources import files
from statistics import median

import pandas as pd
from emhass.optimization import Optimization

problems = json.load(sys.stdin)
count = len(problems[0]["load"])
settings = json.loads(files("emhass").joinpath("data/config_defaults.json").read_text()) | {
    "number_of_deferrable_loads": 0,
    "set_use_battery": True,
    "set_use_pv": True,
    "compute_curtailment": True,
    "set_nodischarge_to_grid": False,
    "maximum_power_from_grid": 2e6,
    "maximum_power_to_grid": 0,
    "battery_discharge_power_max": 1e6,
    "battery_charge_power_max": 1e6,
    "battery_nominal_energy_capacity": 2e6,
    "battery_minimum_state_of_charge": 0.05,
    "battery_maximum_state_of_charge": 0.95,
    "weight_battery_discharge": 0.01,
    "weight_battery_charge": 0.01,
    "capacity_cost_per_kw": 10.0,
    "delta_forecast_daily": pd.Timedelta(days=1),
    "optimization_time_step": pd.Timedelta(minutes=15),
    "time_zone": "UTC",
}
log = logging.getLogger("emhass")
optimiser = Optimization(settings, settings, settings, "buy", "sell", "profit", {}, log, 24, count)
times_s = []
for it in problems:
    index = pd.date_range("2025-06-10", periods=count, freq="15min", tz="UTC")
    prices = pd.DataFrame({"buy": it["buy"], "sell": 0.0}, index)
    solar_w, load_w = (1000 * pd.Series(it[name], index) for name in ("solar", "load"))
    began_s = time.perf_counter()
    plan = optimiser.perform_naive_mpc_optim(
        prices, solar_w, load_w, count, 0.5, 0.5, current_period_peak=1000 * it["peak_kw"]
    )
    times_s.append(time.perf_counter() - began_s)
    assert plan["optim_status"].iloc[0] == "Optimal"
print(version("emhass"), median(times_s[1:]))
