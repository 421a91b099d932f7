"""Chooses the charts of a run's report, and the curves on each chart."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from gridring.data.trace import UNAIDED
from gridring.reports.summary.plan_settlement import SLOW
from gridring.reports.summary.site import FUEL, PRICE, Summary
from gridring.site.topology.buses import buses, load_buses
from gridring.site.topology.schema import Topology
from gridring.site.topology.unit_table import ELECTRICITY

SCORES = "Score of each second"
_MOST_LINES = 10


class Chart(NamedTuple):
    title: str
    lines: dict[str, str]
    marks: Sequence[float]
    decisive: Mapping[str, bool] = {}
    """The scores that decide a verdict, each with whether an hour's worst seconds decide it."""


def charts(topology: Topology, summary: Summary, columns: Sequence[str]) -> list[Chart]:
    return [
        chart
        if len(chart.lines) <= _MOST_LINES
        else chart._replace(
            title=f"{chart.title} (the first {_MOST_LINES} of {len(chart.lines)})",
            lines=dict(list(chart.lines.items())[:_MOST_LINES]),
        )
        for chart in _charts(topology, summary, columns)
        if chart.lines
    ]


def _charts(topology: Topology, summary: Summary, columns: Sequence[str]) -> Iterator[Chart]:
    def each(quantity: str, among: Iterable[str] = columns) -> dict[str, str]:
        return {name.split(".")[0]: name for name in among if name.endswith(f".{quantity}")}

    stores, units = topology.stores, topology.units.values()
    of_stores = [name for name in columns if name.split(".")[0] in stores]
    limits = {limit for unit in units for limit in unit.soc_range_pct or ()}
    scores = {
        f"{name}: {curve}": f"{name}.{curve}"
        for name, unit in summary.awards.items()
        for curve in unit.curves
    }
    if "signal" in columns:
        signals = {"for batteries": "signal", "for generators": SLOW}
        yield Chart("Regulation signal", {n: it for n, it in signals.items() if it in columns}, [0])
    elif UNAIDED in columns:
        lines = {"without": UNAIDED, "with": "frequency_hz"}
        aid = "V2G" if topology.charging else "the units"
        lines = {f"{word} {aid}": curve for word, curve in lines.items()}
        yield Chart("Frequency, Hz", lines, [topology.site.nominal_hz])
    elif topology.formers or any(unit.answers_frequency for unit in units):
        yield Chart(
            "Frequency, Hz",
            {"site" if topology.formers else "grid": "frequency_hz"},
            [topology.site.nominal_hz],
        )
    for name, award in summary.awards.items():
        for title, traced, levels in award.charts:
            lines = {label or name: f"{name}.{column}" for label, column in traced.items()}
            yield Chart(f"{name}: {title}", lines, list(levels))
    if topology.trades and (grid := topology.grid):
        marks = [0, grid.import_limit_kw, grid.export_limit_kw and -grid.export_limit_kw]
        marks.append(grid.demand_charge.target_kw if grid.demand_charge else None)
        title = "Import from the grid, and its limits, kW"
        yield Chart(title, {"grid": "grid.import_kw"}, [it for it in marks if it is not None])
        yield Chart(
            "Import of each site, kW", {it: f"{it}.import_kw" for it in topology.sites}, [0]
        )
    if topology.is_priced:
        yield Chart("Price of a kWh, as implied by the units' outputs", {"site": PRICE}, [0])
    outlets = {name: it.outlet for name, it in topology.units.items()} | load_buses(topology)

    def on(bus: str) -> list[str]:
        return [it for it in columns if outlets.get(it.split(".")[0], ELECTRICITY) == bus]

    electric = on(ELECTRICITY)
    yield Chart("Loads, kW", each("demand_kw", electric) | each("wanted_kw"), [])
    yield Chart("Available PV and wind, kW", each("available_kw"), [0])
    yield Chart("Output, kW", each("power_kw", electric), [0])
    for bus in buses(topology):
        lines = each("power_kw", on(bus)) | each("demand_kw", on(bus))
        yield Chart(f"Units and loads on {bus.replace('_', ' ')}, kW", lines, [0])
    yield Chart("Level of each bus, %", each("level_pct"), [0, 50, 100])
    yield Chart("Unserved load, kW", each("unserved_kw"), [0])
    regulating = summary.settlement.units if summary.settlement else topology.planned
    planned = [it for it in electric if it.split(".")[0] in regulating]
    yield Chart("Planned base point, kW", each("plan_kw", planned), [0])
    yield Chart("Planned regulation, kW", each("regulation_kw", planned), [0])
    yield Chart("Announced base point, kW", each("base_kw", of_stores), [0])
    if topology.plant.orders:
        yield Chart("Emergency orders, kW", each("order_kw"), [0])
    yield Chart("State of charge and its limits, %", each("soc_pct"), sorted(limits))
    yield Chart("SoC factor, in the direction that frequency calls for", each("factor"), [0, 1])
    yield Chart("Capacity for discharging, kWh", each("discharge_capacity_kwh"), [0])
    yield Chart("Capacity for charging, kWh", each("charge_capacity_kwh"), [0])
    yield Chart("Cars present", each("cars"), [0])
    yield Chart("Export over the tie-line, kW", each("tie_kw"), [0])
    decisive = {
        f"{name}.{it.curves[it.scorer.decisive]}": it.scorer.has_whole_points
        for name, it in summary.awards.items()
        if it.curves
    }
    yield Chart(SCORES, scores, [], decisive)
    yield Chart("Voltage, V", each("voltage_v"), [])
    yield Chart("Voltage at the grid connection, pu", each("voltage_pu"), [1])
    yield Chart("Reactive power, kvar", each("reactive_kvar"), [0])
    if topology.engines and not topology.trades:
        yield Chart("Import from the grid, kW", {"grid": "grid.import_kw"}, [0])
    if topology.engines:
        yield Chart("Efficiency, %", each("efficiency_pct", summary.curves), [])
        yield Chart("Fuel, kW", {"all units": FUEL}, [0])
