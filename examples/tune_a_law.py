"""Tune the law in gentle.py against FCR's own scorer, and then try to break it."""

from pathlib import Path

import gridring

topology = Path(__file__).with_name("gentle.toml")
lag = "units.bess1.service.options.lag_s"

sweep = gridring.sweep(topology, {lag: [0.3, 10, 60]}, duration_s=900)
print(sweep.to_pandas()[[lag, *sweep.shown]].to_string(index=False))
print(gridring.chaos(topology, seeds=4))
