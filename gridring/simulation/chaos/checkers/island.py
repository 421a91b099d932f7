"""The chaos checker for an island: it must stay live and on frequency if its units can carry it."""

from collections.abc import Iterator

from gridring.reports.summary.island import RESTORED_HZ, WITHIN_HZ
from gridring.simulation.chaos.checkers.connection import may_lack_grid_readings
from gridring.simulation.chaos.expected_health import ExpectedHealth, health
from gridring.simulation.chaos.observations import Observations
from gridring.simulation.chaos.plant_samples import PlantSample

_RESTORES_S = 8.0
_SURE, _SURE_S = 0.9, 300.0
"""The fraction of its power limit that a battery is relied on for, and for how many seconds."""


def island_holds(observed: Observations) -> Iterator[str]:
    now, nominal_hz = observed.now, observed.topology.site.nominal_hz
    if not (observed.topology.formers and now.is_cut_off):
        return

    def off_hz(taken: PlantSample) -> float:
        return abs((taken.frequency_hz or 0.0) - nominal_hz)

    takes_s = _RESTORES_S + max(it.traverse_s for it in observed.topology.units.values())
    is_slow = all(it.is_cut_off and off_hz(it) > RESTORED_HZ for it, _ in observed.last(takes_s))
    if (is_slow or off_hz(now) > WITHIN_HZ) and _can_be_carried(observed):
        if now.frequency_hz is None:
            yield "the site has no power, though its units could carry it"
        else:
            yield f"the island is at {now.frequency_hz:.2f} Hz, though its units could carry it"


def _can_be_carried(observed: Observations) -> bool:
    """Return whether healthy units could survive the load step at islanding, and carry the load."""
    topology = observed.topology
    before = next((it for it in reversed(observed.samples) if not it.is_cut_off), observed.now)
    span_s = observed.now.at_s - before.at_s
    if may_lack_grid_readings(observed, span_s) or observed.struck(
        ("stuck", "register"), within_s=span_s
    ):
        return False
    healths = {name: health(observed, name, span_s, in_the_dark=False) for name in topology.units}
    sound = [name for name, it in healths.items() if it is ExpectedHealth.SOUND]
    if ExpectedHealth.UNKNOWN in healths.values():
        return False
    for name in topology.units:
        expected_orders = (
            observed.expected_orders.of(name, it.at_s) for it, _ in observed.last(span_s + 1)
        )
        if any(it.order or it.is_stopped or not it.is_known for it in expected_orders):
            return False
    formers = [name for name in sound if name in topology.formers and _runs(observed, name, before)]
    lowest_kw, highest_kw = _sure_kw(observed, formers, before)
    step_kw = sum(before.imports_kw.values()) + sum(before.powers_kw[name] for name in formers)
    if not (formers and lowest_kw <= _SURE * step_kw <= highest_kw):
        return False
    fixed_kw = sum(before.powers_kw[it] for it in topology.charging)
    # A flexible load that cannot be controlled draws its full demand.
    free = [
        name
        for name in before.potentials_kw
        if name not in sound and not topology.units[name].range_kw[1]
    ]
    fixed_kw -= sum(before.potentials_kw[name] for name in free)
    loads_kw = [it.unsteered_kw - fixed_kw for it, _ in observed.last(span_s)]
    is_steady = max(loads_kw) - min(loads_kw) <= (1 - _SURE) * highest_kw
    return is_steady and max(loads_kw) <= _sure_kw(observed, sound, before)[1]


def _runs(observed: Observations, name: str, taken: PlantSample) -> bool:
    return not observed.topology.units[name].engine or taken.powers_kw[name] > 0


def _sure_kw(observed: Observations, names: list[str], taken: PlantSample) -> tuple[float, float]:
    lowest_kw = highest_kw = 0.0
    for name in names:
        unit = observed.topology.units[name]
        if unit.storage:
            low_kw, high_kw = unit.storage.power_range_kw(taken.socs_pct[name], _SURE_S)
            lowest_kw += _SURE * max(low_kw, taken.limits_kw[name][0])
            highest_kw += _SURE * min(high_kw, taken.limits_kw[name][1])
        elif unit.engine:
            highest_kw += unit.power_kw
        elif unit.runs_by_itself:
            highest_kw += min(unit.range_kw[1], taken.potentials_kw[name])
    return lowest_kw, highest_kw
