"""Estimates a battery's SoC between the steps that its BMS reports, and detects a stuck SoC.

While the reported SoC does not change, the estimator counts the energy that goes in and out.
"""

import math

from msgspec import Struct

from gridring.core.quantities import NotNegative, Percent, Real, clamp
from gridring.core.storage import Storage

_COARSE_PCT = 0.5
_STUCK_STEPS, _STUCK_PCT, _STUCK_S = 2.5, 0.5, 20.0
"""The least SoC error (in BMS steps and in %) and the least time that mark an SoC as stuck."""
_DRIFT_PCT_PER_S = 2 / 3600
"""The SoC drift rate allowed to a BMS, so that a slow change does not mark its SoC as stuck."""
_MISCOUNT = 0.15
"""The error allowed for inexact capacity and losses, as a fraction of the energy counted."""
_SAVED_AFTER_S, _SAVED_EVERY_PCT = 1.0, (0.02, 0.5)
"""The delay before the SoC estimate is first saved, and bounds on the change between saves."""


class EnergyCount(Struct, frozen=True):
    """The energy counted since the BMS's SoC last changed. Saved while that SoC is suspect."""

    reported_pct: Percent
    unseen_pct: Real
    passed_pct: NotNegative
    still_s: NotNegative
    is_stuck: bool


class SocEstimator:
    def __init__(self, storage: Storage) -> None:
        self.is_stuck = False
        """Whether the reported SoC is stuck. Stays true until the reported value changes."""
        self.saved: EnergyCount | None = None
        """The energy count to save. Replaced only when a change is worth a disk write."""
        self._storage = storage
        self._reported_pct = math.nan
        self._hundredths = self._changes = 0
        self._step_pct = 1.0
        self._entered_pct = self._unseen_pct = self._passed_pct = self._still_s = 0.0

    def restore(self, count: EnergyCount | None) -> None:
        """Restore a saved energy count, which stays valid until the BMS's SoC changes."""
        if count:
            self.saved, self.is_stuck, self._reported_pct = (
                count,
                count.is_stuck,
                count.reported_pct,
            )
            self._unseen_pct, self._passed_pct = count.unseen_pct, count.passed_pct
            self._still_s = count.still_s

    def review_the_save(self) -> None:
        """Copy the energy count to `saved`, but only while the BMS's SoC is suspect."""
        if self._still_s < _SAVED_AFTER_S:
            return
        storage, unseen_pct, saved = self._storage, self._unseen_pct, self.saved
        reckoned_pct = self._reported_pct + unseen_pct
        room_pct = min(reckoned_pct - storage.min_pct, storage.max_pct - reckoned_pct)
        if not (self.is_stuck or abs(unseen_pct) > min(1.5 * self._step_pct, room_pct)):
            return
        moved_pct = abs(unseen_pct - (saved.unseen_pct if saved else 0.0))
        is_news = moved_pct > clamp(room_pct / 2, *_SAVED_EVERY_PCT)
        if is_news or self.is_stuck != bool(saved and saved.is_stuck):
            figures = unseen_pct, self._passed_pct, self._still_s
            self.saved = EnergyCount(self._reported_pct, *figures, self.is_stuck)

    def observe(self, soc_pct: float, power_kw: float, held_s: float) -> None:
        """Record the BMS's SoC. `power_kw` is the output in the `held_s` since the last call."""
        if soc_pct == self._reported_pct:
            change_pct = self._storage.soc_change_pct(power_kw, held_s)
            self._unseen_pct += change_pct
            self._passed_pct += abs(change_pct)
            self._still_s += held_s
            if self._still_s >= _STUCK_S:
                missed_pct = abs(self._unseen_pct) - _DRIFT_PCT_PER_S * self._still_s
                self.is_stuck |= missed_pct > max(_STUCK_STEPS * self._step_pct, _STUCK_PCT)
            return
        if self._hundredths != 1:
            self._learn_step(soc_pct)
        # After a single step, the true SoC is at that step's near edge. After a jump it is unknown.
        moved_pct = soc_pct - self._reported_pct
        self._entered_pct = -moved_pct / 2 if abs(moved_pct) < 1.5 * self._step_pct else 0.0
        self._reported_pct, self.is_stuck, self.saved = soc_pct, False, None
        self._unseen_pct = self._passed_pct = self._still_s = 0.0

    def _learn_step(self, soc_pct: float) -> None:
        """Learn the resolution of the BMS's SoC, as the GCD of the values that it reports."""
        self._hundredths = math.gcd(self._hundredths, round(100 * soc_pct))
        self._changes += 1
        most_pct = math.inf if self._changes > 2 else 1.0
        self._step_pct = min(self._hundredths / 100 or 1.0, most_pct)

    @property
    def between_pct(self) -> float:
        """The estimated SoC minus the BMS's SoC, limited to half of the BMS's resolution."""
        if self._step_pct < _COARSE_PCT or self._changes <= 2:
            return 0.0
        return clamp(self._entered_pct + self._unseen_pct, -self._step_pct / 2, self._step_pct / 2)

    @property
    def warning(self) -> str | None:
        if not self.is_stuck:
            return None
        return (
            f"its SoC is stuck at {self._reported_pct:g} %, but its output implies about "
            f"{self._reported_pct + self._unseen_pct:.1f} %. Check the BMS"
        )

    @property
    def reckoned_pct(self) -> float:
        return self._reported_pct + (self._unseen_pct if self.is_stuck else self.between_pct)

    def power_range_kw(self, for_s: float) -> tuple[float, float]:
        """Return the power range that can be held for `for_s` without passing an SoC limit."""
        return -self.most_kw(False, for_s), self.most_kw(True, for_s)

    def most_kw(self, discharges: bool, for_s: float) -> float:
        """Return the most power one way that can be held for `for_s`, at the worst likely SoC."""
        soc_pct, unseen_pct = self._reported_pct, self._unseen_pct
        if self.is_stuck:
            unseen_pct += _MISCOUNT * (-self._passed_pct if discharges else self._passed_pct)
        if (unseen_pct < 0.0) == discharges:
            soc_pct += unseen_pct
        lowest_kw, highest_kw = self._storage.power_range_kw(soc_pct, for_s)
        return highest_kw if discharges else -lowest_kw
