"""Puts a site's bill into the words and tables that reports and commands show."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridring.markets.bill import ACCOUNTS, CAUSES, doubts

Figures = Mapping[str, Any]


def in_words(bill: Figures, currency: str) -> str:
    """Return the sentences that say what the bill came to, and what that figure rests on."""

    def money(amount: float) -> str:
        return f"{amount:,.2f} {currency}".strip()

    way = "less" if bill["saving"] >= 0 else "MORE"
    text = (
        f"The bill is {money(bill['total'])}, which is {money(abs(bill['saving']))} {way} than the "
        f"baseline's {money(bill['baseline'])}."
    )
    if bill["peaks"] and bill["hours"] < 28 * 24 - 1:
        rest = money(bill["saving"] - bill["saving_by_cause"]["peak"])
        text += (
            " Both have a whole billing period's demand charge, on the peak of this time alone. "
            f"Without that charge, the saving is {rest}."
        )
    if stored_kwh := round(bill.get("stored_kwh", 0.0)):
        way = "more" if stored_kwh > 0 else "less"
        text += (
            f" The batteries end with {abs(stored_kwh):,} kWh {way}, which the bill does not count."
        )
    if caps := bill.get("caps"):
        lost_kwh, hours = (sum(it[key] for it in caps) for key in ("capped_kwh", "hours"))
        text += (
            f" A grid operator's caps stood for {60 * hours:,.1f} min, and cost {lost_kwh:,.1f} "
            "kWh of PV and wind. The baseline obeys them too."
        )
    return text + "".join(f" Note that {it}." for it in doubts(dict(bill)))


def headline(bill: Figures) -> dict[str, float | None]:
    figures = {"Bill": bill["total"], "Baseline": bill["baseline"], "Saving": bill["saving"]}
    for peak in bill["peaks"][-1:]:
        figures[f"Peak of {peak['period']}, kW"] = round(peak["peak_kw"], 1)
        figures["The baseline's peak, kW"] = round(peak["baseline_kw"], 1)
    if bill["solar_used_pct"] is not None:
        figures["PV and wind used on site, %"] = bill["solar_used_pct"]
    return figures


def by_name(whole: Figures, months: Sequence[Figures]) -> dict[str, Figures]:
    """Return each month's bill by its name, and the whole bill too if there are several."""
    return {it["month"]: it for it in months} | ({"All": whole} if months[1:] else {})


def by_account(bills: Mapping[str, Figures]) -> list[dict[str, Any]]:
    """Return a table with a row for each account and cause, and a column for each named bill."""

    def row(label: str, amounts: Sequence[float]) -> dict[str, Any]:
        return {"": label} | dict(zip(bills, amounts, strict=True))

    each = bills.values()
    accounts = [row(label, [it[key] for it in each]) for key, label in ACCOUNTS.items()]
    totals = {"total": "Bill", "baseline": "Baseline", "saving": "Saving"}
    causes = [
        row(f"Saved by: {label}", [it["saving_by_cause"][key] for it in each])
        for key, label in CAUSES.items()
    ]
    return [
        *(it for it in accounts if any(it[name] for name in bills)),
        *(row(label, [it[key] for it in each]) for key, label in totals.items()),
        *(it for it in causes if any(it[name] for name in bills)),
    ]


def by_period(bill: Figures) -> list[dict[str, Any]]:
    return [
        {
            "Period": it["period"],
            "Peak, kW": round(it["peak_kw"], 1),
            "In the interval from": it["time"][:16].replace("T", " ")
            if it["time"]
            else "before the first start",
            "The baseline's peak, kW": round(it["baseline_kw"], 1),
        }
        for it in bill["peaks"]
    ]
