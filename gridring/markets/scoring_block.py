"""A block of seconds of a unit's measurements, as a market's scorer takes them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from gridring.core.arrays import Flags, Floats, first_known, floats, known_or
from gridring.core.awards import Awards

_ZERO_IF_UNKNOWN = ("end_power_kw", "base_kw", "share_kw")


class ScoringBlock(Struct, frozen=True):
    """Seconds in time order, each with the state at its start and the output at its end."""

    utc_s: Floats
    has_output: Flags
    """Whether the unit's output was recorded. If not, a second with an award scores as failed."""
    end_power_kw: Floats
    frequency_hz: Floats
    end_frequency_hz: Floats
    soc_pct: Floats
    end_soc_pct: Floats
    bms_pct: Floats
    end_bms_pct: Floats
    """The SoC that the BMS reported, which is all that control sees of the true SoC."""
    ordered_kw: Floats
    """The power of the dispatch order in force as the market knew it, or NaN with no order."""
    base_kw: Floats
    share_kw: Floats
    """The part of the base point that serves the unit's own site, and was not traded."""
    signal: Floats
    assigned_kw: Floats
    """The regulation assigned for the second, if a plan varies it."""
    ready: Floats
    """The fraction of the unit able to respond: 0 while stopped, faulted or without readings."""

    @classmethod
    def of(cls, utc_s: Any, **given: Any) -> "ScoringBlock":
        """Build a block from fields by name, each a sequence or one value for every second.

        None, NaN and a missing field all mean "unknown". An unknown power counts as not recorded,
        an unknown BMS value as the SoC, and an unknown readiness as ready.
        """
        names = cls.__struct_fields__[2:]
        table = np.full((len(names), len(utc_s)), np.nan)
        fields = dict(zip(names, table, strict=True))
        for name, values in given.items():
            fields[name][:] = values
        has_output = ~np.isnan(fields["end_power_kw"])
        for name in _ZERO_IF_UNKNOWN:
            fields[name] = known_or(fields[name])
        fields["bms_pct"] = known_or(fields["bms_pct"], fields["soc_pct"])
        fields["end_bms_pct"] = known_or(fields["end_bms_pct"], fields["end_soc_pct"])
        fields["ready"] = known_or(fields["ready"], 1.0)
        return cls(floats(utc_s), has_output, **fields)

    def __len__(self) -> int:
        return len(self.utc_s)

    def __getitem__(self, seconds: slice | Flags) -> "ScoringBlock":
        return ScoringBlock(*(it[seconds] for it in astuple(self)))

    @property
    def first_utc_s(self) -> float:
        return float(self.utc_s[0])

    def pieces(self, awards: Awards, period_s: int) -> Iterator["ScoringBlock"]:
        """Split the block at each multiple of `period_s`, and wherever the awards change."""
        first, count = 0, len(self)
        while first < count:
            from_s = float(self.utc_s[first])
            until_s = min((from_s // period_s + 1) * period_s, awards.until_s(from_s))
            end = int(self.utc_s.searchsorted(until_s))
            yield self if end - first == count else self[first:end]
            first = end


def pooled_block(members: Sequence[tuple[float, ScoringBlock]]) -> ScoringBlock:
    """Combine several batteries' blocks, given as (fraction of total kWh, block), into one.

    A battery whose SoC is not known yet is left out of the mean SoC.
    """
    if len(members) == 1:
        return members[0][1]
    weights = floats([weight for weight, _ in members])[:, None]

    def each(name: str) -> Floats:
        return floats([getattr(block, name) for _, block in members])

    def mean(name: str) -> Floats:
        values = each(name)
        whole = (weights * ~np.isnan(values)).sum(axis=0)
        found: Floats = np.nansum(weights * values, axis=0) / np.where(whole, whole, np.nan)
        return found

    has_output = each("has_output")
    return ScoringBlock.of(
        members[0][1].utc_s,
        end_power_kw=np.where(has_output.any(axis=0), each("end_power_kw").sum(axis=0), np.nan),
        base_kw=each("base_kw").sum(axis=0),
        share_kw=each("share_kw").sum(axis=0),
        ready=(weights * each("ready") * has_output).sum(axis=0),
        **{it: mean(it) for it in ("soc_pct", "end_soc_pct", "bms_pct", "end_bms_pct")},
        **{
            it: first_known(list(each(it)))
            for it in ("frequency_hz", "end_frequency_hz", "ordered_kw", "signal")
        },
    )
