"""Run every benchmark, or those named: python -m benchmarks [NAME]..."""

import sys

from actors.cli.output import out, table
from benchmarks import chargers, dispatch, history, planning, reaction, reading, simulation

BENCHMARKS = {
    "reaction": reaction.measure,
    "simulation": simulation.measure,
    "dispatch": dispatch.measure,
    "chargers": chargers.measure,
    "history": history.measure,
    "planning": planning.measure,
    "reading": reading.measure,
}

if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
results = [result for name in sys.argv[1:] or BENCHMARKS for result in BENCHMARKS[name]()]
rows = (
    (
        result.what,
        result.measured,
        result.beside,
        f"{result.ratio:.2f}",
        f"{result.target:.2f}",
        "met" if result.ratio <= result.target else "MISSED",
    )
    for result in results
)
out.print(table(("what", "measured", "beside", "ratio", "target", ""), rows))
