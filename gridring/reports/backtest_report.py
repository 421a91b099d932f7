"""Builds a back-test's tables, summary and page: the business case of a site's autopilot."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from gridring.autopilot import bid_files
from gridring.core.arrays import Floats
from gridring.core.messages.autopilot import MarketBid
from gridring.data.csv_text import csv_text
from gridring.markets.bill import CAUSES
from gridring.markets.catalogue import PRODUCT_NAMES
from gridring.reports.headings import heading
from gridring.reports.output_folder import json_text
from gridring.reports.page import page
from gridring.reports.run.hourly import heat_map
from gridring.reports.run.panels import Panel, bars, map_panel

Figures = Mapping[str, Any]

_BID_COLUMNS = (*bid_files.COLUMNS, "won", "auction_price", "paid_price")
_NAMES: dict[str, str] = {
    **{str(cause): label for cause, label in CAUSES.items()},
    **PRODUCT_NAMES,
    "energy": "Energy trading",
    "activation": "Reserves' called energy",
    "steering": "Trades that steered the SoC",
    "imbalance": "Other energy at the meter",
}
_LONG_DAYS = 14


def bid_row(
    bid: MarketBid, has_won: bool, price: float, paid: float, zone: tzinfo
) -> dict[str, Any]:
    return dict(zip(_BID_COLUMNS, [*bid_files.cells(bid, zone), has_won, price, paid], strict=True))


def verdict(figures: Figures) -> list[str]:
    def money(amount: float) -> str:
        return f"{amount:z,.2f} {figures['currency']}".strip()

    saving, baseline = figures["saving"], figures["baseline_cost"]
    span = f"In the {figures['days']:,} days from {figures['from'][:10]}"
    if is_merchant(figures):
        first = f"{span}, the autopilot {'earns' if saving >= 0 else 'LOSES'} {money(abs(saving))}."
    else:
        first = (
            f"{span}, the site's bill with its autopilot is {money(figures['cost'])}. That is "
            f"{money(abs(saving))} {'less' if saving >= 0 else 'MORE'} than the "
            f"{money(baseline)} with idle batteries."
        )
    lines = [first]
    if (captured := figures["captured_pct"]) is not None:
        lines.append(
            f"Perfect foresight would {'earn' if is_merchant(figures) else 'save'} "
            f"{money(baseline - figures['perfect_cost'])}, so the "
            f"autopilot captures {captured:.1f} %."
        )
    if figures["peaks"] and figures["days"] < (28 if "-" in figures["peaks"][0]["period"] else 365):
        lines.append("These days bear a whole period's demand charge, and all that is saved of it.")
    if abs(figures["stored_energy"]) > 0.01 * abs(saving):
        lines.append(
            f"The batteries end with {abs(figures['stored_kwh']):,.0f} kWh "
            f"{'more' if figures['stored_kwh'] > 0 else 'less'}, worth about "
            f"{money(abs(figures['stored_energy']))}, which is not counted."
        )
    if "investment" in figures:
        years = figures["payback_years"]
        when = "never pays back" if years is None else f"pays back in {years:,.1f} years"
        lines.append(
            f"At {money(figures['yearly_saving'])} a year, {money(figures['investment'])} {when}, "
            "with no interest, upkeep or loss of capacity."
        )
    return lines + [f"It FAILED a limit: {it}." for it in figures["violations"]]


def is_merchant(figures: Figures) -> bool:
    return "energy" in figures["products"]


def by_month(figures: Figures) -> list[dict[str, str]]:
    """Return the business case, with a row for each month and one for all of them."""

    def row(label: str, it: Figures) -> dict[str, str]:
        amounts = {"Bill": it["cost"], "Baseline": it["baseline_cost"], "Saving": it["saving"]}
        amounts = {"Profit": it["saving"]} if is_merchant(figures) else amounts
        amounts["With perfect foresight"] = it["baseline_cost"] - it["perfect_cost"]
        captured = "-" if it["captured_pct"] is None else f"{it['captured_pct']:.1f}"
        return {"Month": label, **_amounts(amounts), "Captured, %": captured}

    return _rows(figures, row)


def by_product(figures: Figures) -> list[dict[str, str]]:
    names = [
        name
        for name in figures["products"]
        if any(it["products"][name] for it in figures["months"])
    ]
    return _rows(
        figures,
        lambda label, it: {
            "Month": label,
            **_amounts({_NAMES[n]: it["products"][n] for n in names}),
        },
    )


def _rows(figures: Figures, row: Callable[[str, Figures], dict[str, str]]) -> list[dict[str, str]]:
    months = figures["months"]
    return [row(it["month"], it) for it in months] + [row("All", figures)] * (len(months) > 1)


def _amounts(amounts: Mapping[str, float]) -> dict[str, str]:
    return {label: f"{it:z,.2f}" for label, it in amounts.items()}


def files(
    figures: Figures,
    times_utc_s: Sequence[int],
    zone: tzinfo,
    steps: Mapping[str, Floats],
    bids: Sequence[Figures],
) -> dict[str, str]:
    times = [datetime.fromtimestamp(it, zone) for it in times_utc_s]
    rows = zip(
        (it.isoformat() for it in times), *(it.tolist() for it in steps.values()), strict=True
    )
    flat_bids = ({**it, "won": str(it["won"]).lower()}.values() for it in bids)
    is_long = figures["days"] > _LONG_DAYS
    return {
        "summary.json": json_text(figures),
        "steps.csv": csv_text(["time", *steps], rows),
        "bids.csv": csv_text(_BID_COLUMNS, flat_bids),
        "report.html": page(
            "backtest.html.j2",
            times[0],
            site=figures["site"],
            figures=figures,
            verdict=verdict(figures),
            is_merchant=is_merchant(figures),
            months=by_month(figures),
            products=by_product(figures),
            peaks=[
                {"Period": it["period"]}
                | {label: round(it[key]) for label, key in _PEAKS.items()}
                | {"In the interval from": (it["time"] or "before")[:16].replace("T", " ")}
                for it in figures["peaks"]
            ],
            auctions=_auctions(bids),
            stores=[
                {
                    "Battery": name,
                    "Full cycles": round(it["full_cycles"], 1),
                    "Capacity lost, %": round(it["capacity_loss_pct"], 2),
                }
                for name, it in figures["stores"].items()
            ],
            is_long=is_long,
            count=len(times),
            panels=[*_monthly(figures), *_over_time(times, steps, is_long)],
        ),
    }


_PEAKS = {
    "Peak, kW": "peak_kw",
    "The baseline's": "baseline_kw",
    "With perfect foresight": "perfect_kw",
}


def _auctions(bids: Sequence[Figures]) -> list[dict[str, Any]]:
    sums: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    for it in (it for it in bids if it["product"] != "energy"):
        hours = (
            datetime.fromisoformat(it["end"]) - datetime.fromisoformat(it["start"])
        ).total_seconds() / 3600
        offered = it["power_kw"] / 1000 * hours
        sums[it["product"]].append(
            (offered, offered * it["won"], offered * it["won"] * it["paid_price"])
        )
    totals = {name: np.sum(it, axis=0).tolist() for name, it in sums.items()}
    return [
        {
            "Product": PRODUCT_NAMES[name],
            "Offered, MW-hours": round(offered),
            "Won, %": round(100 * won / offered, 1),
            "Paid for a MW and an hour": f"{paid / won:,.2f}" if won else "-",
        }
        for name, (offered, won, paid) in totals.items()
    ]


def _monthly(figures: Figures) -> Iterator[Panel]:
    months, word = figures["months"], "Profit" if is_merchant(figures) else "Saving"
    if len(months) < 2:
        return
    yield bars(
        f"{word} by month",
        {
            "autopilot": {it["month"]: it["saving"] for it in months},
            "perfect foresight": {
                it["month"]: round(it["baseline_cost"] - it["perfect_cost"], 2) for it in months
            },
        },
    )
    each = {
        _NAMES[name]: {it["month"]: it["products"][name] for it in months}
        for name in figures["products"]
    }
    yield bars(
        f"{word} by month and {'product' if is_merchant(figures) else 'cause'}",
        {n: it for n, it in each.items() if any(it.values())},
        "relative",
    )


def _over_time(
    times: Sequence[datetime], steps: Mapping[str, Floats], is_long: bool
) -> Iterator[Panel]:
    if is_long:
        for name in [it for it in steps if it.endswith(("import_kw", "soc_pct"))][:4]:
            cells = heat_map(zip(times, steps[name].tolist(), strict=True))
            yield map_panel(heading(name), cells, 0 if name.endswith("_kw") else None)
        return
    for title, ending in (("Power, kW", "_kw"), ("SoC, %", "_pct")):
        lines = [
            {"name": heading(n).split(",")[0], "values": it.tolist()}
            for n, it in steps.items()
            if n.endswith(ending)
        ]
        yield {"section": "whole", "title": title, "lines": lines}
