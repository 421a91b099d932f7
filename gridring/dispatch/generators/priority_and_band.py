"""Setiawan's (2007) load-sharing rules: by priority (SAS), and by best-efficiency band (TEAS)."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from gridring.core.bid import EPSILON_KW, OutputRange
from gridring.core.engine import STAY_ON_SHARE, Engine
from gridring.core.quantities import clamp

_best_band_kw = lru_cache(maxsize=4096)(Engine.best_band_kw)


def by_priority(
    spans: Sequence[OutputRange],
    loads_kw: Sequence[float],
    demand_kw: float,
    helpers: Mapping[int, Sequence[int]],
) -> list[float]:
    """Return outputs in which each generator serves its local load. Any excess goes to the backup
    generators listed for it in `helpers`, and then to the rest."""
    outputs_kw = [
        clamp(load_kw, span.floor_kw, span.highest_kw)
        for span, load_kw in zip(spans, loads_kw, strict=True)
    ]
    left_kw = [load_kw - kw for load_kw, kw in zip(loads_kw, outputs_kw, strict=True)]
    for unit, others in helpers.items():
        if left_kw[unit] > 0:
            place(spans, outputs_kw, others, left_kw[unit])
    rest_kw, everyone = demand_kw - sum(outputs_kw), range(len(spans))
    running_first = sorted(everyone, key=lambda unit: not outputs_kw[unit])
    place(spans, outputs_kw, running_first if rest_kw > 0 else reversed(everyone), rest_kw)
    return outputs_kw


def band_of(span: OutputRange) -> tuple[float, float]:
    """Return a generator's best-efficiency band, clipped to its current output range."""
    low_kw, high_kw = _best_band_kw(span.engine)
    lowest_kw, highest_kw = span.lowest_kw, span.highest_kw
    return clamp(low_kw, lowest_kw, highest_kw), clamp(high_kw, lowest_kw, highest_kw)


def by_band(
    spans: Sequence[OutputRange], loads_kw: Sequence[float], demand_kw: float
) -> list[float]:
    """Return generator outputs that meet the demand, within their efficiency bands if possible."""
    bands_kw = list(map(band_of, spans))
    outputs_kw, rest_kw = list(loads_kw), demand_kw - sum(loads_kw)
    for _lap in range(2):
        for unit, band_kw in enumerate(bands_kw):
            wanted_kw = outputs_kw[unit] + rest_kw
            outputs_kw[unit] = clamp(wanted_kw, *band_kw)
            rest_kw = wanted_kw - outputs_kw[unit]
    # Stop units, last first, only if their minimum outputs alone exceed the demand.
    least_kw = sum(span.lowest_kw for span in spans)
    for unit in reversed(range(len(spans))):
        if least_kw > demand_kw + EPSILON_KW and spans[unit].may_stop:
            least_kw -= spans[unit].lowest_kw
            rest_kw, outputs_kw[unit] = rest_kw + outputs_kw[unit], 0.0
    rooms_kw = [
        (span.highest_kw if rest_kw > 0 else span.lowest_kw) - kw if kw else 0.0
        for span, kw in zip(spans, outputs_kw, strict=True)
    ]
    used = min(1.0, rest_kw / sum(rooms_kw)) if abs(sum(rooms_kw)) > EPSILON_KW else 0.0
    return [kw + used * room_kw for kw, room_kw in zip(outputs_kw, rooms_kw, strict=True)]


def respect_minimums(
    spans: Sequence[OutputRange], outputs_kw: list[float], on: Sequence[bool]
) -> None:
    """Stop or raise each generator that is below its minimum, keeping total output if possible."""
    small = [u for u, kw in enumerate(outputs_kw) if 0 < kw < spans[u].lowest_kw - EPSILON_KW]
    staying = {u for u in small if on[u] and outputs_kw[u] >= STAY_ON_SHARE * spans[u].lowest_kw}
    rest_kw = sum(outputs_kw[unit] for unit in small)
    for unit in small:
        outputs_kw[unit] = 0.0
    running = [unit for unit, kw in enumerate(outputs_kw) if kw]
    if not staying:
        rest_kw = place(spans, outputs_kw, running, rest_kw)
    spans = [span.running() for span in spans]
    spare_kw = sum(outputs_kw[unit] - spans[unit].lowest_kw for unit in running)
    for unit in sorted(small, key=lambda unit: unit not in staying):
        lowest_kw = spans[unit].lowest_kw
        if rest_kw > EPSILON_KW and rest_kw + spare_kw >= lowest_kw - EPSILON_KW:
            outputs_kw[unit], rest_kw = lowest_kw, rest_kw - lowest_kw
            running.append(unit)
    place(spans, outputs_kw, running, rest_kw)


def place(
    spans: Sequence[OutputRange], outputs_kw: list[float], units: Iterable[int], amount_kw: float
) -> float:
    """Add `amount_kw` (signed) to the outputs of `units` in turn. Return what did not fit."""
    for unit in units:
        if abs(amount_kw) <= EPSILON_KW:
            break
        wanted_kw = outputs_kw[unit] + amount_kw
        outputs_kw[unit] = clamp(wanted_kw, spans[unit].floor_kw, spans[unit].highest_kw)
        amount_kw = wanted_kw - outputs_kw[unit]
    return amount_kw
