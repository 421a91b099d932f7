"""The models that estimate the capacity that a battery loses to calendar and cycle ageing."""

import math
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

YEAR_S = 365 * 86_400


class Cycle(NamedTuple):
    depth: float
    """The depth of the cycle, as a fraction of the capacity."""
    c_rate: float
    full_cycles: float


class _Model(Struct, frozen=True, kw_only=True, tag_field="kind", forbid_unknown_fields=True):
    """A battery ageing model, which turns accumulated time and cycle stress into lost capacity."""

    def of_time(self, soc: float, seconds: float) -> float:
        raise NotImplementedError

    def of_cycle(self, cycle: Cycle) -> float:
        raise NotImplementedError

    def loss_pct(self, of_time: float, of_cycles: float) -> float:
        raise NotImplementedError


class Lfp(_Model, frozen=True, kw_only=True, tag="lfp"):
    """The LFP ageing model of Naumann et al. (2018, 2020). Stress is capacity loss squared."""

    temperature_c: Annotated[float, Meta(ge=-20, le=60)] = 25.0

    def of_time(self, soc: float, seconds: float) -> float:
        warmth = math.exp(-17126 / 8.3144598 * (1 / (self.temperature_c + 273.15) - 1 / 298.15))
        return (1.2571e-5 * warmth * (2.8575 * (soc - 0.5) ** 3 + 0.60225)) ** 2 * seconds

    def of_cycle(self, cycle: Cycle) -> float:
        each = (0.0630 * cycle.c_rate + 0.0971) * (4.0253 * (cycle.depth - 0.6) ** 3 + 1.0923)
        return (each / 100) ** 2 * cycle.full_cycles

    def loss_pct(self, of_time: float, of_cycles: float) -> float:
        return 100 * (math.sqrt(of_time) + math.sqrt(of_cycles))


class Warranty(_Model, frozen=True, kw_only=True, tag="warranty"):
    """A model that leaves 80 % of capacity after `cycles` or `years`, whichever comes first."""

    cycles: Annotated[float, Meta(ge=1, le=1e6)]
    years: Annotated[float, Meta(ge=0.1, le=100)]

    def of_time(self, soc: float, seconds: float) -> float:
        return seconds / YEAR_S / self.years

    def of_cycle(self, cycle: Cycle) -> float:
        return cycle.full_cycles / self.cycles

    def loss_pct(self, of_time: float, of_cycles: float) -> float:
        return 20 * max(of_time, of_cycles)


AgeingModel = Lfp | Warranty
