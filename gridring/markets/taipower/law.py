"""The dReg control law: output = frequency response + scheduled energy shift, up to the award."""

import msgspec
from msgspec import Struct

from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.core.quantities import clamp
from gridring.markets.law import Law, Memory, Situation
from gridring.markets.taipower.award_schedule import AwardSchedule
from gridring.markets.taipower.banded_strategy import BandedStrategy, SocProtection
from gridring.markets.taipower.envelope import Envelope
from gridring.markets.taipower.lookahead_strategy import LookaheadStrategy
from gridring.markets.taipower.shift_pause import ShiftPause

_UNLATCHED = (False, False)


class _Remembered(Struct, frozen=True):
    pause_ends_utc_s: tuple[float, float] = (0.0, 0.0)
    protection_latches: tuple[bool, bool] = _UNLATCHED


class DRegLaw(Law):
    """The control law of Taipower's dReg and E-dReg. Only E-dReg adds a scheduled energy shift."""

    def __init__(
        self,
        envelope: Envelope,
        schedule: AwardSchedule,
        strategy: LookaheadStrategy | BandedStrategy,
        pause: ShiftPause,
        protection: SocProtection | None,
    ) -> None:
        super().__init__()
        self._remembered = (pause.ends_utc_s, _UNLATCHED)
        self._envelope = envelope
        self._schedule = schedule
        self._strategy = strategy
        self._pause = pause
        self._protection = protection

    def restore(self, memory: Memory, now_s: float, utc_s: float) -> None:
        saved = msgspec.convert(memory, _Remembered)
        self.memory = memory
        self._remembered = (saved.pause_ends_utc_s, saved.protection_latches)
        self._pause.restore(saved.pause_ends_utc_s, now_s, utc_s)
        if self._protection:
            self._protection.latches = saved.protection_latches

    def decide(self, situation: Situation) -> float:
        frequency_hz, strategy, rule = situation.frequency_hz, self._strategy, self._pause.rule
        if self._protection or not rule.low_hz < frequency_hz < rule.high_hz:
            self._observe(situation)
        award_kw, shift_kw = self._schedule.terms_kw(situation.utc_s)
        if situation.ordered_kw is not None:
            shift_kw = situation.ordered_kw
        lean = strategy.lean(situation)
        self.warning, self.obstacle = strategy.warning, None
        if not award_kw:
            self.reason = "no award this hour"
            return situation.ordered_kw or 0.0
        shift_kw = self._allowed_kw(shift_kw, situation.now_s)
        if situation.ordered_kw:
            self.obstacle = self._obstacle(frequency_hz, shift_kw, award_kw)
        share = self._envelope.output_pct(frequency_hz, lean, strategy.margin_pct)
        return clamp(award_kw * share / 100.0 + shift_kw, -award_kw, award_kw)

    def _obstacle(
        self, frequency_hz: float, allowed_kw: float, award_kw: float
    ) -> OrderObstacle | None:
        """Return why a dispatch order is paused (`allowed_kw` is 0) or clamped, or else None."""
        if not allowed_kw:
            return OrderObstacle(OrderStatus.PAUSED, self.reason)
        lower_pct, upper_pct = self._envelope.edges_pct(frequency_hz)
        order_pct = 100 * allowed_kw / award_kw
        if max(lower_pct + order_pct, -upper_pct - order_pct, abs(order_pct)) > 100 + 1e-9:
            why = f"with the response to frequency, it is beyond the award of {award_kw:g} kW"
            return OrderObstacle(OrderStatus.CLAMPED, why)
        return None

    def _observe(self, situation: Situation) -> None:
        self._pause.observe(situation.frequency_hz, situation.now_s, situation.utc_s)
        latches = _UNLATCHED
        if self._protection:
            self._protection.observe(situation.soc_pct)
            latches = self._protection.latches
        remembered = (self._pause.ends_utc_s, latches)
        if remembered != self._remembered:
            self._remembered = remembered
            self.memory = msgspec.to_builtins(_Remembered(*remembered))

    def _allowed_kw(self, shift_kw: float, now_s: float) -> float:
        if not shift_kw:
            self.reason = "following frequency"
        elif self._pause.holds(shift_kw, now_s):
            self.reason = "following frequency, shift paused after extreme frequency"
        elif self._protection and self._protection.cuts(shift_kw):
            self.reason = "following frequency, shift cut to protect SoC"
        else:
            self.reason = "following frequency, with the shift"
            return shift_kw
        return 0.0
