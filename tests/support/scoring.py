"""Seconds for a scorer, which a test writes one by one."""

from typing import NamedTuple

from gridring.markets.scoring_block import ScoringBlock


class Second(NamedTuple):
    utc_s: float
    frequency_hz: float | None
    soc_pct: float | None
    end_soc_pct: float | None
    end_power_kw: float | None
    ordered_kw: float | None = None
    base_kw: float = 0.0
    signal: float | None = None
    end_frequency_hz: float | None = None
    assigned_kw: float | None = None


def block_of(seconds):
    return ScoringBlock.of(**dict(zip(Second._fields, zip(*seconds, strict=True), strict=True)))
