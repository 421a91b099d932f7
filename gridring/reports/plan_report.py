"""Builds the CSV tables, JSON summary and HTML report of a plan (an optimised schedule)."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from gridring.data.csv_text import csv_text
from gridring.planner.horizon import Columns
from gridring.planner.plan_table import TOTAL
from gridring.planner.schema import RMCCP, RMPCP, PlannerSite
from gridring.planner.study import Study
from gridring.reports.bill_tables import by_account, by_name, in_words
from gridring.reports.headings import heading
from gridring.reports.output_folder import json_text
from gridring.reports.page import page
from gridring.reports.plan_awards_and_offers import plan_tables
from gridring.reports.run.hourly import heat_map
from gridring.reports.run.panels import Panel, bars, map_panel

LABELS = {
    "fuel": "Fuel",
    "electricity": "Electricity",
    "wear": "Wear and starts",
    "regulation_revenue": "Revenue of regulation and reserves",
    TOTAL: "Profit",
    "lost_opportunity": "What regulation gave up",
}
_EARNED = ("regulation_revenue", "lost_opportunity")
_MOST_BARS = 400
_LONG_DAYS = 14
"""The plan length above which line charts are too dense to read, so heat maps are added."""


def plan_files(study: Study, figures: Mapping[str, Any]) -> dict[str, str]:
    """Return a plan's output files as {name: text}. An invalid plan goes in `rejected.csv`."""
    columns = study.columns
    times = [datetime.fromtimestamp(at_s, study.plan_inputs.zone) for at_s in study.starts_utc_s]
    rows = zip(map(study.plan_inputs.shown, study.starts_utc_s), *columns.values(), strict=True)
    origin_s, is_long = times[0].timestamp(), len(figures["days"]) > _LONG_DAYS
    panels = [
        panel
        for panel in _panels(study.file.site, columns, figures["currency"])
        if any(len(set(line["values"])) > 1 for line in panel["lines"])
    ]
    return {
        "rejected.csv" if figures["violations"] else "plan.csv": csv_text(["time", *columns], rows),
        **({} if figures["violations"] else plan_tables(study)),
        "summary.json": json_text(figures),
        "report.html": page(
            "plan.html.j2",
            times[0],
            site=study.file.name,
            figures=figures,
            verdict=verdict(figures),
            modes=by_mode(figures),
            days=[{"Day": it["day"], "Steps": it["steps"]} | _earned(it) for it in figures["days"]],
            starts=[at_s - origin_s for at_s in study.starts_utc_s],
            hours=columns["hours"],
            months=by_month(figures),
            bill=bill_table(figures),
            compares="bill" not in figures or sells_services(figures),
            bars=len(times) <= _MOST_BARS,
            is_long=is_long,
            panels=[*panels, *(_long_panels(figures, panels, times) if is_long else ())],
        ),
    }


def verdict(figures: Mapping[str, Any]) -> list[str]:
    total, days = figures[TOTAL], len(figures["days"])
    span = (
        f"{days:,} days"
        if days > 1
        else f"{figures['steps']:,} steps of {figures['step_s'] / 60:g} min"
    )
    gap = f"at a gap of {100 * figures['gap']:.2f} %"
    if bill := figures.get("bill"):
        first = f"The plan covers {span}, {gap}. {in_words(bill, figures['currency'])}"
    else:
        money = f"{'earns' if total < 0 else 'costs'} {abs(total):,.2f} {figures['currency']}"
        first = f"With regulation {figures['regulation']}, the plan {money} over {span}, {gap}."
    return [
        first,
        "It FAILED its check, and is in rejected.csv."
        if figures["violations"]
        else "A separate check found every constraint kept.",
    ]


def bill_table(figures: Mapping[str, Any]) -> list[dict[str, Any]]:
    bill = figures.get("bill")
    return by_account(by_name(bill, bill["months"])) if bill else []


def sells_services(figures: Mapping[str, Any]) -> bool:
    return len({it[TOTAL] for it in figures["modes"].values()}) > 1


def by_mode(figures: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """Return each mode's totals. Only regulation has a lost opportunity, and reserves have none."""
    modes = figures["modes"]
    shown = {"lost_opportunity": any(it["lost_opportunity"] for it in modes.values())}
    return {
        mode: _earned({key: it for key, it in totals.items() if shown.get(key, True)})
        for mode, totals in modes.items()
    }


def _earned(totals: Mapping[str, float]) -> dict[str, float]:
    """Return a plan's money totals by display label, with revenue positive and costs negative."""
    return {
        label: totals[key] if key in _EARNED else -totals[key]
        for key, label in LABELS.items()
        if key in totals
    }


def _long_panels(
    figures: Mapping[str, Any], panels: Sequence[Panel], times: Sequence[datetime]
) -> Iterator[Panel]:
    if (months := figures["months"])[1:]:
        products = {
            heading(product): {it["month"]: it["products"][product] for it in months}
            for product in figures["products"]
        }
        yield bars(f"Revenue by month, {figures['currency']}", products, "relative")
    for panel in panels:
        for line in (it for it in panel["lines"] if len(set(it["values"])) > 1):
            cells = heat_map(zip(times, line["values"], strict=True))
            yield map_panel(f"{panel['title']}: {line['name']}", cells, 0.0)


def by_month(figures: Mapping[str, Any]) -> list[dict[str, Any]]:
    months = figures["months"]
    return [
        {"Month": it.get("month", "All")}
        | {heading(product): amount for product, amount in it["products"].items()}
        | {"Profit": it["profit"]}
        | {
            f"{name}: {label}": store[key]
            for name, store in it["stores"].items()
            for key, label in (
                ("full_cycles", "full cycles"),
                ("capacity_loss_pct", "capacity lost, %"),
            )
        }
        for it in ([*months, figures] if months[1:] else months)
    ]


def _panels(site: PlannerSite, columns: Columns, currency: str) -> Iterator[dict[str, Any]]:
    def panel(
        title: str, lines: Mapping[str, list[float]], stacked: bool = False
    ) -> dict[str, Any]:
        shown = [{"name": name, "values": values} for name, values in lines.items() if any(values)]
        return {"section": "whole", "title": title, "lines": shown, "stacked": stacked}

    def each(quantity: str) -> Columns:
        return {
            key.split(".")[0]: it for key, it in columns.items() if key.endswith(f".{quantity}")
        }

    def reserves(quantity: str) -> Columns:
        sellers = site.reserving("all")
        return {
            f"{name} {heading(it.product)}" if len(sellers) > 1 else heading(it.product): columns[
                f"{name}.{it.stem}_{quantity}"
            ]
            for name, terms in sellers.items()
            for it in terms.products
        }

    prices = {"buy": columns.get("buy_price", []), "sell": columns.get("sell_price", [])}
    yield panel(
        f"Price of energy, {currency} a MWh",
        {"price": prices["buy"]} if prices["buy"] == prices["sell"] else prices,
    )
    yield panel(
        f"Prices of regulation, {currency} a MW",
        {it.upper(): columns.get(it, []) for it in (RMCCP, RMPCP)},
    )
    yield panel(f"Prices of reserves, {currency} a MW and hour", reserves("price"))
    for bus in site.buses:
        flows: Columns = {}
        for name, share, column in _flows(site, bus):
            before = flows.get(name, [0.0] * len(columns[column]))
            flows[name] = [
                round(a + share * b, 4) for a, b in zip(before, columns[column], strict=True)
            ]
        yield panel(f"{heading(bus)}: supply above zero and use below, MW", flows, stacked=True)
    yield panel("Stores, MWh", each("level_mwh")) | {"at_ends": True}
    yield panel("Reserves sold, MW", reserves("mw"), stacked=True)
    yield panel("Regulation offered, MW", each("regulation_mw"), stacked=True)
    yield panel(f"Revenue of regulation, {currency}", each("regulation_revenue"), stacked=True)
    yield panel(f"What regulation gave up, {currency}", each("lost_opportunity"), stacked=True)


def _flows(site: PlannerSite, bus: str) -> Iterator[tuple[str, float, str]]:
    """Yield (name, factor, column) for each flow into an energy bus. Flow = factor * column."""
    if site.grid and site.grid.bus == bus:
        yield "grid", 1, "grid.import_mw"
    yield from ((n, 1, f"{n}.power_mw") for n, it in site.sources.items() if it.bus == bus)
    yield from ((n, -1, f"{n}.demand_mw") for n, it in site.loads.items() if it.bus == bus)
    for name, converter in site.converters.items():
        if share := converter.flows().get(bus):
            yield name, share, f"{name}.power_mw"
    for name, store in site.stores.items():
        if store.bus == bus:
            yield name, 1, f"{name}.power_mw"
        for way in ("charge", "discharge") if bus in store.draws_pct else ():
            yield name, -store.draws_pct[bus] / 100, f"{name}.{way}_mw"
    if site.buses[bus].vent:
        yield "vented", -1, f"{bus}.vented_mw"
