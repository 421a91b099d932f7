"""The floor for `simulate`: read a file, apply the law, write a trace. No actors and no score."""

import csv
import sys
from pathlib import Path

from gridring.markets.taipower.envelope import CURVES, Envelope


def main(source: Path, target: Path) -> None:
    output_pct, soc_pct = Envelope(CURVES["dreg0.5"]).output_pct, 10.0
    with source.open() as file, target.open("w") as trace:
        rows = csv.reader(file)
        next(rows)
        for second, (time, text) in enumerate(rows):
            hour = second // 3600 % 24
            shift_kw = -2500 if hour < 4 else 2500 if 16 <= hour < 20 else 0
            lean = -1 if soc_pct <= 82.5 else 0 if soc_pct <= 87.5 else 1
            power_kw = max(-5000, min(5000, 50 * output_pct(float(text), lean, 0) + shift_kw))
            soc_pct -= power_kw / 36 / 12_500
            trace.write(f"{time},{second},{text},{-power_kw:.3f},{power_kw:.3f},{soc_pct:.4f}\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
