"""Chooses the SoC that base points aim for, so that all future awards can be delivered."""

from gridring.core.quantities import clamp
from gridring.markets.base_points import BasePoints
from gridring.markets.headroom import Headroom
from gridring.markets.law import Unit
from gridring.markets.service import Service

_AHEAD_S = 12 * 3600
CLEAR_PCT = 0.5
"""The margin to keep from each SoC limit, because a BMS reports SoC only roughly."""


class SocSteering:
    """An SoC control policy that trades energy only when an awarded reserve would run short."""

    def __init__(self, service: Service, unit: Unit, block_s: int) -> None:
        self._service, self._unit, self._block_s = service, unit, block_s

    def aim(self, points: BasePoints, utc_s: float, called_kw: float = 0.0) -> None:
        """Set the next base point's SoC target and power range, assuming that the activated
        reserve, `called_kw`, persists."""
        start_s = points.open_block_utc_s(utc_s)
        end_s, change_pct = start_s + self._block_s, self._unit.storage.soc_change_pct
        coming_pct = sum(
            change_pct(claim.base_kw + called_kw, lasts_s)
            for lasts_s, claim in self._claims(utc_s, end_s)
        )
        lowest_pct, highest_pct = self._corridor_pct(end_s)
        points.aim_pct = (lowest_pct + highest_pct) / 2 - coming_pct
        points.slack_pct = (highest_pct - lowest_pct) / 2
        points.range_kw = self._spare_kw(start_s, end_s)

    def _claims(self, from_s: float, to_s: float) -> list[tuple[float, Headroom]]:
        service, unit = self._service, self._unit
        return [
            (end_s - start_s, service.claim(unit, service.sold(unit, start_s)))
            for start_s, end_s in unit.awards.stretches(from_s, to_s)
        ]

    def _corridor_pct(self, utc_s: float) -> tuple[float, float]:
        """Return the SoC range at this time from which future awards need no corrective trades. If
        awards conflict, the earlier one wins."""
        storage, ends_pct = self._unit.storage, (0.0, 100.0)
        clear_kwh = CLEAR_PCT / 100 * storage.energy_kwh
        for lasts_s, claim in reversed(self._claims(utc_s - 1, utc_s + _AHEAD_S)):
            room_pct = claim.room_pct(storage, max(claim.margin_kwh, clear_kwh))
            if room_pct[0] > room_pct[1]:
                room_pct = (sum(room_pct) / 2,) * 2
            gain_pct = storage.soc_change_pct(claim.base_kw, lasts_s)
            low, high = (clamp(clamp(it, *room_pct) - gain_pct, *room_pct) for it in ends_pct)
            ends_pct = low, high
        return ends_pct

    def _spare_kw(self, from_s: float, to_s: float) -> tuple[float, float]:
        service, unit = self._service, self._unit
        lowest_kw, highest_kw = unit.range_kw
        in_kw, out_kw = [], []
        for start_s, _ in unit.awards.stretches(from_s, to_s):
            base_kw = unit.awards.kw("energy", start_s)
            up_kw, down_kw = service.reserves_kw(unit, start_s)
            in_kw.append(base_kw - down_kw - lowest_kw)
            out_kw.append(highest_kw - base_kw - up_kw)
        return -max(0.0, min(in_kw)), max(0.0, min(out_kw))
