"""Scores aFRR by the energy that is paid and the shortfall that is charged."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

from msgspec import Struct

from gridring.core.daily_windows import QUARTER_S
from gridring.markets.europe.stack.afrr_channel import AcceptanceChannel
from gridring.markets.hourly_figures import HourlyFigures
from gridring.markets.law import Unit
from gridring.markets.scoring import Scorer, ScoringSample, Verdict
from gridring.markets.service import Service

LABELS = {
    "paid_up_kwh": "aFRR paid upward, kWh",
    "paid_down_kwh": "aFRR paid downward, kWh",
    "short_up_kwh": "aFRR short upward, kWh",
    "short_down_kwh": "aFRR short downward, kWh",
}


class Activation(Struct):
    """The aFRR totals of a quarter-hour. Each pair is (upward, downward), in MW-seconds."""

    seconds: int = 0
    missing_s: int = 0
    paid: tuple[float, float] = (0.0, 0.0)
    short: tuple[float, float] = (0.0, 0.0)


class AfrrScorer:
    """The scorer of aFRR. A sample's signal is the setpoint as a fraction of `rating_kw`."""

    curves: tuple[str, ...] = ("aFRR delivered",)
    decisive = 0

    def __init__(self, rating_kw: float, zone: tzinfo) -> None:
        self.owed_kw: tuple[float, float] | None = None
        self.quarters: dict[float, Activation] = defaultdict(Activation)
        self._rating_kw = rating_kw
        self._channel = AcceptanceChannel()
        self._hours: HourlyFigures[list[Activation]] = HourlyFigures(zone, list)
        self._short_kw = 0.0

    def add(self, second: ScoringSample) -> tuple[float, ...] | None:
        setpoint_kw = None if second.signal is None else second.signal * self._rating_kw
        delivery_kw = second.end_power_kw - second.base_kw if second.has_output else None
        points = self.settle(second.utc_s, setpoint_kw, delivery_kw)
        if self.owed_kw:
            self.owed_kw = self.owed_kw[0] + second.base_kw, self.owed_kw[1] + second.base_kw
        return (points,)

    def settle(self, utc_s: float, setpoint_kw: float | None, delivery_kw: float | None) -> float:
        """Settle a second of aFRR. Return a score of 100 minus the penalised shortfall in %."""
        channel, quarter = self._channel, self.quarters[utc_s // QUARTER_S * QUARTER_S]
        if not quarter.seconds:
            self._hours.at(utc_s).append(quarter)
        up, down = channel.add((setpoint_kw or 0.0) / 1000, (delivery_kw or 0.0) / 1000)
        is_missing = setpoint_kw is None or delivery_kw is None
        quarter.seconds += 1
        quarter.missing_s += is_missing
        quarter.paid = quarter.paid[0] + up.paid, quarter.paid[1] + down.paid
        quarter.short = quarter.short[0] + up.short, quarter.short[1] + down.short
        self.owed_kw = None if is_missing else (1000 * channel.lower_mw, 1000 * channel.upper_mw)
        short_mw = up.short + down.short
        self._short_kw = 1000 * short_mw
        if is_missing or not short_mw:
            return 100.0 * (not is_missing)
        return round(100 * (1 - short_mw / max(channel.lower_mw, -channel.upper_mw)), 1)

    def losing(self) -> str | None:
        return f"aFRR falls {self._short_kw:,.0f} kW short" if self._short_kw else None

    def score(self) -> dict[str, Any]:
        return _figures(list(self.quarters.values()))

    def verdict(self) -> Verdict:
        score = self.score()
        short_kwh, missing_s = score["short_up_kwh"] + score["short_down_kwh"], score["missing_s"]
        text = f"aFRR fell {short_kwh:,.1f} kWh short." if short_kwh else "aFRR never fell short."
        if missing_s:
            text += f" {missing_s:,} s had no setpoint or no output."
        periods = [
            {"Hour": name} | {label: figures[key] for key, label in LABELS.items()}
            for name, quarters in self._hours.named()
            if (figures := _figures(quarters))
        ]
        headline = {label: score[key] for key, label in LABELS.items()}
        return Verdict(not (short_kwh or missing_s), text, headline, periods)


def _figures(quarters: Sequence[Activation]) -> dict[str, Any]:
    energies = {
        f"{what}_{name}_kwh": round(sum(getattr(it, what)[way] for it in quarters) / 3.6, 3)
        for what in ("paid", "short")
        for way, name in enumerate(("up", "down"))
    }
    return energies | {"missing_s": sum(it.missing_s for it in quarters)}


class Afrr(Service, frozen=True, kw_only=True, tag="afrr"):
    """A service that only scores recorded aFRR. To deliver aFRR, use the `stack` service."""

    award_kw: float = 0.0

    @property
    def signal_lasts_s(self) -> float:
        return 1.0

    @property
    def takes_setpoint(self) -> bool:
        return True

    def peak_kw(self, unit: Unit) -> float:
        return self.award_kw

    def scorer(self, unit: Unit) -> Scorer:
        return AfrrScorer(unit.power_kw, unit.zone)
