"""Speed, as ratios to a floor that is measured in the same run."""

import sys
from pathlib import Path
from typing import NamedTuple

GRIDRING = str(Path(sys.executable).with_name("gridring"))


class Result(NamedTuple):
    what: str
    measured: str
    beside: str
    ratio: float
    target: float
