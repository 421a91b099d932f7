"""The FCR control law: output = the announced base point + the droop response to frequency."""

import math
from collections.abc import Callable

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from gridring.core.awards import Awards
from gridring.core.market_record import BasePointBlocks
from gridring.markets.base_points import BasePoints
from gridring.markets.europe.fcr.alert_state import SavedGridState
from gridring.markets.europe.fcr.requirements import FcrRequirements
from gridring.markets.law import Law, Memory, Situation

_SAVE_EVERY_S = 5.0
_WORTH_SAVING_S = 60.0
"""How long a large frequency deviation must last before the alert timers are saved to disk."""


class _Remembered(Struct, frozen=True):
    state: SavedGridState = SavedGridState()
    blocks: BasePointBlocks = ()


class FcrLaw(Law):
    def __init__(
        self,
        terms: FcrRequirements,
        base_points: BasePoints | None,
        awards: Awards,
        aim: Callable[[BasePoints, Situation], None],
    ) -> None:
        """Build the FCR control law. It calls `aim` to set an SoC target before each base point."""
        super().__init__()
        self._awards, self._daily_kw, self._aim = awards, terms.award_kw, aim
        self._terms = terms
        self._state = terms.state()
        self._base_points = base_points
        self._window_pct = terms.window_pct()
        self._saved_at_s = -math.inf
        self._saved_as: tuple[object, ...] = (False, False, False, ())

    def restore(self, memory: Memory, now_s: float, utc_s: float) -> None:
        saved = msgspec.convert(memory, _Remembered)
        self.memory = memory
        self._state.restore(saved.state, now_s, utc_s)
        if self._base_points:
            self._base_points.blocks = saved.blocks
            self._base_points.show(utc_s)
            self.announced = self._base_points.announced

    def decide(self, situation: Situation) -> float:
        self._take_award(situation.utc_s)
        terms, soc_pct = self._terms, situation.soc_pct
        reaction_hz = terms.deviation_hz(situation.frequency_hz)
        self.reason = "following frequency" if terms.award_kw else "no award at this time"
        if terms.has_alerts:
            reaction_hz = self._state.observe(reaction_hz, soc_pct, situation.now_s)
            self._manage(situation)
            self._explain(soc_pct)
            self._remember(situation.now_s, situation.utc_s)
        owed_kw, farthest_kw = terms.allowed_kw(reaction_hz)
        helps = (farthest_kw > 0.0) == (2.0 * soc_pct > self._window_pct[0] + self._window_pct[1])
        response_kw = farthest_kw if helps and (owed_kw or terms.use_dead_band) else owed_kw
        if situation.ordered_kw is None:
            return self.base_kw + response_kw
        self.base_kw = 0.0
        return situation.ordered_kw + response_kw

    def _take_award(self, utc_s: float) -> None:
        if (award_kw := self._awards.kw("fcr", utc_s, self._daily_kw)) != self._terms.award_kw:
            terms = self._terms = replace(self._terms, award_kw=award_kw)
            self._window_pct, self._state.thresholds_pct = (
                terms.window_pct(),
                terms.thresholds_pct(),
            )

    def _manage(self, situation: Situation) -> None:
        if points := self._base_points:
            if not points.is_settled(situation.utc_s):
                self._aim(points, situation)
            is_barred = self._state.alert and not self._terms.manage_in_alert
            self.base_kw = points.steer(
                situation.fine_soc_pct,
                situation.utc_s,
                situation.auxiliary_kw,
                not (situation.stopped or is_barred),
            )
            self.announced = points.announced

    def _explain(self, soc_pct: float) -> None:
        state, (lowest_pct, highest_pct) = self._state, self._window_pct
        if not self._terms.award_kw:
            self.warning = None
            return
        if state.reserve:
            self.reason = "in reserve mode" if state.weight == 1 else "entering reserve mode"
        elif state.weight:
            self.reason = "leaving reserve mode"
        elif state.alert:
            self.reason = "following frequency, in the alert state"
        # One point of hysteresis keeps the alarm from flickering.
        margin_pct = 1.0 if self.warning else 0.0
        self.warning = None
        if not state.alert and not lowest_pct + margin_pct <= soc_pct <= highest_pct - margin_pct:
            self.warning = (
                f"SoC is outside {lowest_pct:.1f} to {highest_pct:.1f} %, "
                "so the minimum activation time is not in hand"
            )

    def _remember(self, now_s: float, utc_s: float) -> None:
        state = self._state
        is_near = state.alert or state.weight > 0 or state.beyond_s(now_s) > _WORTH_SAVING_S
        blocks = self._base_points.blocks if self._base_points else ()
        is_now = (is_near, state.alert, state.reserve, blocks)
        if is_now != self._saved_as or (is_near and now_s - self._saved_at_s >= _SAVE_EVERY_S):
            self._saved_as, self._saved_at_s = is_now, now_s
            saved = state.saved(now_s, utc_s) if is_near else SavedGridState()
            self.memory = msgspec.to_builtins(_Remembered(saved, blocks))
