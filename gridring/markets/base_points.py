"""Steers a battery's SoC with base points that are fixed for blocks of time and announced ahead."""

import math

from gridring.core.market_record import (
    KEPT_BLOCKS,
    BasePointBlocks,
    BasePointNotice,
    base_kw,
    next_edge_utc_s,
)
from gridring.core.quantities import clamp
from gridring.core.storage import Storage

ANNOUNCED_BLOCKS = 8
"""The most base-point blocks that can be in force or announced at once."""
_IN_TRANSIT_S = 15.0
"""How long before its announcement deadline a base point is fixed, to allow for a restart."""


def fits(notice: BasePointNotice) -> bool:
    return (notice.lead_s + _IN_TRANSIT_S) / notice.block_s + 2 <= ANNOUNCED_BLOCKS


class BasePoints:
    def __init__(
        self,
        notice: BasePointNotice,
        storage: Storage,
        spare_kw: float,
        aim_pct: float,
        slack_pct: float,
    ) -> None:
        """Set up base points that keep SoC within `slack_pct` of `aim_pct` with least trading."""
        self.blocks: BasePointBlocks = ()
        """The recent base-point blocks, as (start time, kW), in the order they were fixed."""
        self.announced: BasePointBlocks = ()
        """The base-point blocks that are in force or still to come."""
        self._notice = notice
        self._storage = storage
        self.range_kw = -spare_kw, spare_kw
        self.aim_pct = aim_pct
        self.slack_pct = slack_pct
        self._settled_s = self._steady_s = math.inf, math.inf
        """The spans of time in which no block opens, and in which the base point is `_kw` too."""
        self._kw = 0.0

    def open_block_utc_s(self, utc_s: float) -> int:
        """Return the start time of the latest base-point block whose power must be fixed by now."""
        notice = self._notice
        return math.floor((utc_s + notice.lead_s + _IN_TRANSIT_S) / notice.block_s) * notice.block_s

    def is_settled(self, utc_s: float) -> bool:
        """Return whether `steer` has already dealt with the block that is open at this time."""
        return self._settled_s[0] <= utc_s < self._settled_s[1]

    def steer(
        self, soc_pct: float, utc_s: float, auxiliary_kw: float = 0.0, may_trade: bool = True
    ) -> float:
        """Fix the next base point when its deadline nears, and return the current one in kW."""
        if self._steady_s[0] <= utc_s < self._steady_s[1]:
            return self._kw
        block_s, lead_s = self._notice.block_s, self._notice.lead_s
        if not self.is_settled(utc_s):
            start_utc_s = self.open_block_utc_s(utc_s)
            opened_s = start_utc_s - lead_s - _IN_TRANSIT_S
            self._settled_s = opened_s, opened_s + block_s
            self.show(utc_s)
            is_open = start_utc_s - utc_s > lead_s + _IN_TRANSIT_S / 3
            if is_open and may_trade and start_utc_s not in dict(self.blocks):
                ahead_s = start_utc_s + block_s - utc_s
                soc_pct += self._storage.soc_change_pct(auxiliary_kw, ahead_s)
                block = start_utc_s, self._needed_kw(self.announced, soc_pct, utc_s)
                self.blocks = (*self.blocks, block)[-KEPT_BLOCKS:]
                self.show(utc_s)
        edge_utc_s = next_edge_utc_s(self.announced, block_s, utc_s)
        self._steady_s = utc_s, min(self._settled_s[1], edge_utc_s)
        self._kw = base_kw(self.announced, block_s, utc_s)
        return self._kw

    def show(self, utc_s: float) -> None:
        """Set `announced` to the base-point blocks that are in force or announced at this time."""
        from_s, to_s = utc_s - self._notice.block_s, self.open_block_utc_s(utc_s)
        self.announced = tuple(sorted(it for it in self.blocks if from_s < it[0] <= to_s))

    def _needed_kw(self, blocks: BasePointBlocks, soc_pct: float, utc_s: float) -> float:
        block_s, change_pct = self._notice.block_s, self._storage.soc_change_pct
        for start_utc_s, power_kw in blocks:
            soc_pct += change_pct(power_kw, min(block_s, start_utc_s + block_s - utc_s))
        error_pct = soc_pct - self.aim_pct
        excess_pct = error_pct - clamp(error_pct, -self.slack_pct, self.slack_pct)
        power_kw = excess_pct / abs(change_pct(math.copysign(1, excess_pct), block_s))
        return clamp(round(power_kw, 1), *self.range_kw) + 0.0
