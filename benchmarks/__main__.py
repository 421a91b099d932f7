"""Run every benchmark but the two longest, or those named: python -m benchmarks [NAME]..."""

import sys

from benchmarks import (
    autopilot,
    chain,
    chargers,
    dispatch,
    footprint,
    healing,
    history,
    links,
    mixed,
    planning,
    reaction,
    reading,
    round_trip,
    rounds,
    settling,
    simulation,
    sites,
    soak,
)
from gridring.cli.output import out, progress, table

ON_REQUEST = {"soak": soak.measure, "regd-dnp3": links.measure_regd}
BENCHMARKS = {
    "chain": chain.measure,
    "reaction": reaction.measure,
    "round-trip": round_trip.measure,
    "footprint": footprint.measure,
    "node": footprint.measure_node,
    "simulation": simulation.measure,
    "simses": simulation.measure_simses,
    "month": simulation.measure_month,
    "rounds": rounds.measure,
    "sites": sites.measure,
    "live-sites": sites.measure_live,
    "healing": healing.measure,
    "mixed": mixed.measure,
    "dispatch": dispatch.measure,
    "chargers": chargers.measure,
    "links": links.measure,
    "history": history.measure,
    "settling": settling.measure,
    "planning": planning.measure,
    "stack": planning.measure_stack,
    "backtest": autopilot.measure_year,
    "replan": autopilot.measure_replan,
    "solving": autopilot.measure_reaction,
    "reading": reading.measure,
}

known, names = BENCHMARKS | ON_REQUEST, sys.argv[1:] or list(BENCHMARKS)
if unknown := set(names) - known.keys():
    sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(known)}.")
results = [result for name in progress(names, "Measuring") for result in known[name]()]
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
