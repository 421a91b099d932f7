"""Scores aFRR by the energy that is paid and the shortfall that is charged."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
from msgspec import Struct

from gridring.core.arrays import Floats, known_or, rounded
from gridring.core.awards import Awards
from gridring.core.daily_windows import QUARTER_S
from gridring.markets.europe.stack.afrr_channel import AcceptanceChannel
from gridring.markets.hourly_figures import HourlyFigures
from gridring.markets.scorer import Scorer, Scores, Verdict
from gridring.markets.scoring_block import ScoringBlock

LABELS = {
    "paid_up_kwh": "aFRR paid upward, kWh",
    "paid_down_kwh": "aFRR paid downward, kWh",
    "short_up_kwh": "aFRR short upward, kWh",
    "short_down_kwh": "aFRR short downward, kWh",
}


class Activation(Struct):
    """The aFRR totals of a quarter-hour. Each pair is (upward, downward), in kW-seconds."""

    seconds: int = 0
    missing_s: int = 0
    paid: tuple[float, float] = (0.0, 0.0)
    short: tuple[float, float] = (0.0, 0.0)


class AfrrScorer(Scorer):
    """The scorer of aFRR. A block's signal is the setpoint as a fraction of `rating_kw`."""

    curves: tuple[str, ...] = ("aFRR delivered",)

    def __init__(self, rating_kw: float, zone: tzinfo) -> None:
        super().__init__(Awards())
        self.quarters: dict[float, Activation] = defaultdict(Activation)
        self._rating_kw = rating_kw
        self._channel = AcceptanceChannel()
        self._hours: HourlyFigures[list[Activation]] = HourlyFigures(zone, list)
        self._short_kw = 0.0

    def _add_piece(self, piece: ScoringBlock, scores: Scores) -> None:
        setpoint_kw, channel = piece.signal * self._rating_kw, self._channel
        delivery_kw = np.where(piece.has_output, piece.end_power_kw - piece.base_kw, np.nan)
        scores.points[0] = self.settle(piece.first_utc_s, setpoint_kw, delivery_kw)
        base_kw = np.where(np.isnan(setpoint_kw + delivery_kw), np.nan, piece.base_kw)
        scores.owed_kw[:] = channel.lower_kw + base_kw, channel.upper_kw + base_kw

    def settle(self, utc_s: float, setpoint_kw: Floats, delivery_kw: Floats) -> Floats:
        """Settle seconds of the quarter-hour at `utc_s`. Return the score of each second, which is
        100 minus the penalised shortfall in %."""
        channel, quarter = self._channel, self.quarters[utc_s // QUARTER_S * QUARTER_S]
        if not quarter.seconds:
            self._hours.at(utc_s).append(quarter)
        up, down = channel.add(known_or(setpoint_kw), known_or(delivery_kw))
        is_missing = np.isnan(setpoint_kw + delivery_kw)
        quarter.seconds += len(setpoint_kw)
        quarter.missing_s += int(is_missing.sum())
        quarter.paid = _grown(quarter.paid, up.paid_kw, down.paid_kw)
        quarter.short = _grown(quarter.short, up.short_kw, down.short_kw)
        short_kw = up.short_kw + down.short_kw
        self._short_kw = float(short_kw[-1])
        least_kw = np.maximum(np.maximum(channel.lower_kw, -channel.upper_kw), 1.0)
        return np.where(is_missing, 0.0, rounded(100 * (1 - short_kw / least_kw), 1))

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


def _grown(sums: tuple[float, float], up_kw: Floats, down_kw: Floats) -> tuple[float, float]:
    return sums[0] + float(up_kw.sum()), sums[1] + float(down_kw.sum())


def _figures(quarters: Sequence[Activation]) -> dict[str, Any]:
    energies = {
        f"{what}_{name}_kwh": round(sum(getattr(it, what)[way] for it in quarters) / 3600, 3)
        for what in ("paid", "short")
        for way, name in enumerate(("up", "down"))
    }
    return energies | {"missing_s": sum(it.missing_s for it in quarters)}
