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


def memory_mb(pid: int, file: str, key: str) -> float:
    """From /proc. The kernel's own account of a child's peak would begin at its parent's."""
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith(f"{key}:")) / 1024
