"""The settings of Taipower's scoring, which turn an hour's execution rate into a pay factor."""

from typing import Annotated

from msgspec import Meta, Struct


class ScoringRules(Struct, frozen=True, forbid_unknown_fields=True):
    rolling_s: Annotated[int, Meta(ge=1, le=3600)] = 4
    whole_points: bool = True
    quality: tuple[tuple[float, float], ...] = (
        (95, 1.0),
        (94, 0.8),
        (93, 0.6),
        (92, 0.4),
        (91, 0.2),
        (70, 0.0),
    )
    """Pairs of a minimum hourly execution rate and the quality index (pay factor) that it earns."""
    quality_below: float = -1.0

    def quality_index(self, hourly_rate: float) -> float:
        reached = [step for step in self.quality if hourly_rate >= step[0]]
        return max(reached)[1] if reached else self.quality_below
