"""Learns the grid meter's delay, and detects whether its sign is reversed.

Import plus output is the load. If the assumed delay or sign is wrong, each move of the units looks
like a change of load. So the load is tracked under several hypotheses, each a delay and a sign. A
hypothesis is adopted when it explains the readings with far less change of load.
"""

import math
from collections import deque

from gridring.core.quantities import clamp
from gridring.dispatch.noise_floor import NoiseFloor
from gridring.dispatch.recent_range import RecentRange

REVERSED = (
    "the grid meter moves the wrong way when the units do, so its sign is likely reversed. "
    "Its readings are ignored. Reverse its current transformers, or change its sign"
)

_LAGS_S = (2.0, 4.0, 7.0, 12.0, 21.0)
_SLOWEST_REFRESH_S = 16.0
_SKEW_S = 0.35
"""The longest time by which the grid meter may show a power change before the units report it."""
_FORGETS_S = 60.0
_EVIDENCE = 0.01
_SHARP = 0.03
"""The smallest change in output, as a fraction of the rating, that can prove the meter quick."""
_SHARP_S, _REST_S = 1.2, 1.0
_CONFIRMS_WITHIN_S = 30.0
_FIRST_RETRIAL_S, _LAST_RETRIAL_S = 60.0, 3600.0


class _Hypothesis:
    """An estimate of the load, assuming that the grid meter lags the units by up to `lag_s`."""

    def __init__(self, lag_s: float) -> None:
        self.lag_s = lag_s
        self.outputs = RecentRange(lag_s)
        self.span_kw = 0.0, 0.0
        self.load_kw: float | None = None
        self.for_lag_kw = self.for_reversal_kw = 0.0
        """The evidence that the meter lags by `lag_s`, with a normal and with a reversed sign."""
        self._reversed_load_kw = 0.0

    def turn_round(self) -> None:
        self._reversed_load_kw = self.load_kw or 0.0

    def follow(self, import_kw: float, noise_kw: float) -> tuple[float, float]:
        """Return the load change that a reading implies, for a normal and a reversed meter sign."""
        low_kw, high_kw = self.span_kw[0] - noise_kw, self.span_kw[1] + noise_kw
        if self.load_kw is None:
            middle_kw = (low_kw + high_kw) / 2
            self.load_kw, self._reversed_load_kw = middle_kw + import_kw, middle_kw - import_kw
        before_kw, reversed_kw = self.load_kw, self._reversed_load_kw
        self.load_kw = clamp(before_kw, low_kw + import_kw, high_kw + import_kw)
        self._reversed_load_kw = clamp(reversed_kw, low_kw - import_kw, high_kw - import_kw)
        return abs(self.load_kw - before_kw), abs(self._reversed_load_kw - reversed_kw)


class MeterResponse:
    def __init__(self, lag_s: float, rating_kw: float) -> None:
        """Start by assuming that the grid meter's delay is `lag_s`, the shortest considered."""
        self.is_reversed = False
        self.changed_at_s = self.turned_at_s = -math.inf
        self.is_proven_quick = False
        self._rating_kw = rating_kw
        self._all = [_Hypothesis(it) for it in (lag_s, *(it for it in _LAGS_S if it > lag_s))]
        self._adopted = self._all[0]
        self._noise = NoiseFloor(rating_kw)
        self._import_kw = math.nan
        self._gaps_s: deque[float] = deque(maxlen=6)
        self._unjudged: deque[tuple[float, float, list[float]]] = deque()
        """Queued meter readings, as (time, import, the units' output change for each delay)."""
        self._recent: deque[tuple[float, float, float]] = deque()
        self._imports = RecentRange(_SHARP_S + _REST_S)
        self._seen_at_s = self._judged_at_s = -math.inf
        self._judged_kw = 0.0
        self._for_sign_kw = self._confirming_kw = 0.0
        """The evidence that the meter's sign is normal, and reversed, since it was flagged."""
        self._doubted_at_s, self._retrial_s = 0.0, _FIRST_RETRIAL_S

    @property
    def lag_s(self) -> float:
        return self._adopted.lag_s

    @property
    def is_slow(self) -> bool:
        return self._adopted is not self._all[0]

    @property
    def span_kw(self) -> tuple[float, float]:
        """The range of recent fleet output that a delayed grid meter reading may correspond to."""
        return self._adopted.span_kw

    @property
    def widest_span_kw(self) -> tuple[float, float]:
        """How far the fleet's output has moved in the time by which a slow meter could lag."""
        return self._all[-1].span_kw

    @property
    def refresh_s(self) -> float:
        """The meter's update interval, taken as the shortest recent gap between changes."""
        return min(_SLOWEST_REFRESH_S, min(self._gaps_s, default=math.inf))

    @property
    def is_noisy(self) -> bool:
        """Whether the meter's readings are noisy, so that a constant value means it is stuck."""
        return self._noise.is_heard and max(self._gaps_s, default=math.inf) < _SHARP_S

    def begin_afresh(self) -> None:
        """Reset all but the learnt meter delay, after a meter outage or a change of fleet units."""
        self.is_reversed = False
        self._unjudged.clear()
        self._recent.clear()
        for it in self._all:
            it.outputs.clear()
            it.load_kw, it.for_lag_kw, it.for_reversal_kw = None, 0.0, 0.0

    def retry(self, now_s: float) -> None:
        """Clear the reversed-sign flag to retest the meter, with backoff. Call only when safe."""
        if now_s - self._doubted_at_s > self._retrial_s:
            self._retrial_s = min(2 * self._retrial_s, _LAST_RETRIAL_S)
            self.begin_afresh()

    def observe(
        self, import_kw: float, power_kw: float, now_s: float, asked_kw: float = 0.0
    ) -> None:
        """Record the grid import and fleet output. `asked_kw` is fleet setpoint minus output."""
        late_s = clamp(now_s - self._seen_at_s, _SKEW_S, 5.0) + _SKEW_S
        self._seen_at_s, before_kw = now_s, self._import_kw
        if self._has_turned_round(before_kw, import_kw):
            self.turned_at_s = now_s
            if self.is_reversed:
                self.begin_afresh()
        for it in self._all:
            it.outputs.window_s = it.lag_s + late_s
            it.span_kw = it.outputs.add(power_kw, now_s)
        if import_kw != before_kw:
            self._note_change(import_kw, now_s)
            causes_kw = [_width_kw(it) + abs(asked_kw) for it in self._all]
            self._unjudged.append((now_s, import_kw, causes_kw))
        is_steady = now_s - self.changed_at_s > max(1.1 * self.refresh_s, 2 * _SKEW_S)
        if self._all[0].load_kw is None or (is_steady and now_s - self._judged_at_s > _SKEW_S):
            self._judge(now_s, import_kw, [])
        while self._unjudged and self._unjudged[0][0] <= now_s - _SKEW_S:
            self._judge(now_s, *self._unjudged.popleft()[1:])
        self._look_for_proof(import_kw, power_kw, now_s)

    def note_stale_reading(self) -> None:
        """Forget the meter's update interval, as its reading froze while fleet output changed."""
        self._gaps_s.clear()

    def _has_turned_round(self, before_kw: float, import_kw: float) -> bool:
        jump_kw = abs(import_kw - before_kw)
        return jump_kw > 4 * self._noise.kw and abs(import_kw + before_kw) < 0.3 * jump_kw

    def _note_change(self, import_kw: float, now_s: float) -> None:
        if not math.isnan(self._import_kw):
            self._gaps_s.append(now_s - self.changed_at_s)
        self._import_kw, self.changed_at_s = import_kw, now_s
        self._noise.observe(import_kw)

    def _judge(self, now_s: float, import_kw: float, causes_kw: list[float]) -> None:
        """Update the evidence for each candidate meter delay and sign from one reading."""
        is_new = bool(causes_kw)
        kept, self._judged_at_s = math.exp((self._judged_at_s - now_s) / _FORGETS_S), now_s
        changed_kw = abs(import_kw - self._judged_kw)
        if not self.is_reversed and self._has_turned_round(self._judged_kw, import_kw):
            changed_kw = 0.0  # A real load can flip the sign too, so it is no evidence.
            for it in self._all:
                it.turn_round()
        self._judged_kw = import_kw
        noise_kw, adopted = self._noise.kw, self._adopted
        moves_kw = {it: it.follow(import_kw, noise_kw) for it in self._all}
        least_kw = _EVIDENCE * self._rating_kw + 2 * noise_kw
        own_kw, own_reversed_kw = moves_kw[adopted]
        if self.is_reversed:
            self._review_reversal(own_kw, own_reversed_kw, least_kw, now_s)
            return
        # The part of the reading's change that no delay explains.
        needed_kw = min(moves_kw[self._all[-1]][0], changed_kw)
        for at, (it, (moved_kw, reversed_kw)) in enumerate(moves_kw.items()):
            it.for_lag_kw = max(0.0, kept * it.for_lag_kw + own_kw * is_new - 2 * moved_kw)
            # Units that respond to a load step also move with the reading, but after it.
            wrong_kw = min(needed_kw, causes_kw[at]) if is_new else 0.0
            it.for_reversal_kw = max(0.0, kept * it.for_reversal_kw + wrong_kw / 4 - reversed_kw)
            # Allow for a move in progress, which the meter may yet show with the right sign.
            unsettled = it if it is adopted and not self.is_slow else self._all[-1]
            if it.for_reversal_kw > least_kw + _width_kw(unsettled) / 2:
                self._doubt(it, now_s)
                return
        self._review_lag(least_kw)

    def _review_reversal(
        self, moved_kw: float, reversed_kw: float, least_kw: float, now_s: float
    ) -> None:
        self._for_sign_kw = max(0.0, self._for_sign_kw + reversed_kw / 4 - moved_kw)
        self._confirming_kw = max(self._confirming_kw + moved_kw / 2 - reversed_kw, 0.0)
        if self._confirming_kw > least_kw + _width_kw(self._adopted):
            self._confirming_kw = math.inf
        is_refuted = self._for_sign_kw > least_kw + _width_kw(self._adopted) / 2
        is_overdue = now_s - self._doubted_at_s > _CONFIRMS_WITHIN_S + self._adopted.lag_s
        if is_refuted or (is_overdue and self._confirming_kw < math.inf):
            self.begin_afresh()

    def _review_lag(self, least_kw: float) -> None:
        """Adopt a longer meter delay if it explains the readings with clearly less load change."""
        adopted = self._adopted
        if self.is_proven_quick:
            least_kw += _width_kw(self._all[-1])
        gains_kw = {
            it: it.for_lag_kw - 2 * abs((it.load_kw or 0.0) - (adopted.load_kw or 0.0))
            for it in self._all
            if it.lag_s > adopted.lag_s and it.for_lag_kw > least_kw
        }
        if gains_kw and (best_kw := max(gains_kw.values())) > least_kw:
            self._adopt(next(it for it, gain_kw in gains_kw.items() if gain_kw >= 0.9 * best_kw))

    def _adopt(self, hypothesis: _Hypothesis) -> None:
        self._adopted, self.is_proven_quick = hypothesis, hypothesis is self._all[0]
        for it in self._all:
            it.for_lag_kw = 0.0

    def _look_for_proof(self, import_kw: float, power_kw: float, now_s: float) -> None:
        """Mark the grid meter as quick if it promptly shows a sharp change in fleet output, or as
        reversed if it shows that change the wrong way."""
        recent, rest_s = self._recent, now_s - _REST_S
        recent.append((now_s, import_kw, power_kw))
        while len(recent) > 3 and recent[1][0] < rest_s - _SHARP_S:
            recent.popleft()
        lowest_kw, highest_kw = self._imports.add(import_kw, now_s)
        if highest_kw - lowest_kw < (least_kw := _SHARP * self._rating_kw + 4 * self._noise.kw):
            return
        from_s, from_kw, _ = max(reversed(recent), key=lambda it: abs(it[1] - import_kw))
        if abs(shown_kw := from_kw - import_kw) < least_kw or from_s >= rest_s:
            return
        slack_kw = abs(shown_kw) / 5
        is_at_rest = all(
            abs(shown - import_kw) < slack_kw > abs(given - power_kw)
            for at_s, shown, given in recent
            if at_s >= rest_s
        )
        if is_at_rest and any(
            abs(power_kw - given - shown_kw) < slack_kw
            for at_s, _, given in recent
            if abs(at_s - from_s) <= _SKEW_S
        ):
            self._adopt(self._all[0])
            self._gaps_s.append(_SKEW_S)
        elif is_at_rest and self.is_proven_quick and self._mirrors(from_s, 1.5 * slack_kw):
            self._doubt(self._all[0], now_s)

    def _mirrors(self, from_s: float, slack_kw: float) -> bool:
        """Return whether the import has moved with the output, kW for kW, ever since `from_s`."""
        gaps_kw = [shown - given for at_s, shown, given in self._recent if at_s >= from_s]
        return not self.is_reversed and max(gaps_kw) - min(gaps_kw) < slack_kw

    def _doubt(self, hypothesis: _Hypothesis, now_s: float) -> None:
        self.is_reversed, self._doubted_at_s, self._adopted = True, now_s, hypothesis
        self._for_sign_kw = self._confirming_kw = 0.0


def _width_kw(hypothesis: _Hypothesis) -> float:
    return hypothesis.span_kw[1] - hypothesis.span_kw[0]
