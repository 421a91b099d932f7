"""The scenarios of chaos trials. Each keeps the site busy, since an idle site would hide faults."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial

from msgspec import structs

from gridring.core.daily_windows import DAY_S
from gridring.simulation.chaos.random_faults import FIRST_S
from gridring.simulation.plant.load import time_of_day_s
from gridring.simulation.plant.parking.cars import Car
from gridring.simulation.plant.scenario import Scenario
from gridring.site.topology.actor_layout import lay_out
from gridring.site.topology.load import Config
from gridring.site.topology.shared_tables import EmsLink

COUNT = 12
"""The number of scenarios. The first half use ideal equipment, and the rest realistic equipment."""
HALF_WAVE_S = 7
_SWING_HZ = 0.4
_MARGIN_PCT = 0.05
_LIGHT = 0.45


class SquareGrid:
    def __init__(self, nominal_hz: float, swing_hz: float) -> None:
        self._levels_hz = round(nominal_hz - swing_hz, 3), round(nominal_hz + swing_hz, 3)

    def frequency_hz(self, at_s: float) -> float:
        return self._levels_hz[int(at_s + 1e-6) // HALF_WAVE_S % 2]


def with_links(config: Config) -> Config:
    link = EmsLink(address="127.0.0.1:0")
    units = {name: unit.with_link(link) for name, unit in config.topology.units.items()}
    topology = structs.replace(config.topology, units=units)
    return replace(config, topology=topology, layout=lay_out(topology, config.devices))


def world(config: Config, scenario: Scenario, number: int) -> tuple[Config, Scenario]:
    """Return the config and scenario of the chaos variant `number`, keeping the user's inputs.

    Frequency swings widely, and the load steps during the faults. The first battery starts nearly
    empty in a third of the variants, and nearly full in another third.
    """
    is_typical, number = divmod(number, COUNT // 2)
    topology, scenario, edge = config.topology, deepcopy(scenario), number % 3
    if is_typical and topology.plant.realism == "ideal":
        plant = structs.replace(topology.plant, realism="typical")
        topology = structs.replace(topology, plant=plant)
    topology = structs.replace(topology, plant=structs.replace(topology.plant, faults=()))
    if topology.formers:  # Each seed draws its own outages.
        topology = structs.replace(topology, plant=structs.replace(topology.plant, outages=()))
    # The grid model's one event is soon over, and then any fleet looks healed.
    if scenario.model and edge:
        topology = structs.replace(topology, plant=structs.replace(topology.plant, grid=None))
        scenario.model = None
    if not ("frequency" in config.inputs or scenario.model):
        nominal_hz = topology.site.nominal_hz
        engage_hz = [1.2 * nominal_hz * it.engage_pu for it in topology.supports.values()]
        scenario.grid = SquareGrid(nominal_hz, max([_SWING_HZ, *engage_hz]) * (-1) ** number)
    if not config.has_recorded_load:
        tables = [it.demand_kw for it in topology.plant.loads.values() if not it.daily]
        steps_s = sorted({s for it in tables if isinstance(it, tuple) for s, _ in it if s})
        # Each of the site's limits binds at some time of its daily load profile.
        if topology.trades:
            now_s = time_of_day_s(scenario.start_utc_s, topology.site.zone)
            days = (it.demand_kw for it in topology.plant.loads.values() if it.daily)
            steps_s += sorted(
                {(s - now_s) % DAY_S for it in days if isinstance(it, tuple) for s, _ in it}
            )
        steps_s = steps_s or [0]
        lead_s = max(0.0, steps_s[number % len(steps_s)] - FIRST_S - 2 * number)
        scale = _LIGHT if edge == 1 and topology.engines else 1.0
        scenario.loads = {name: it.altered(lead_s, scale) for name, it in scenario.loads.items()}
        if "available" not in config.inputs:
            scenario.potentials = {
                n: it.altered(lead_s, 1.0) for n, it in scenario.potentials.items()
            }
    if edge and topology.stores:
        name, storage = next(iter(topology.stores.items()))
        soc_pct = storage.min_pct + _MARGIN_PCT if edge == 1 else storage.max_pct - _MARGIN_PCT
        unit = topology.units[name].starting_at(soc_pct)
        topology = structs.replace(topology, units=topology.units | {name: unit})
    if edge and topology.charging and "sessions" not in config.inputs:
        scenario.cars = partial(_with_needs, scenario.cars)
    return replace(config, topology=topology), scenario


def _with_needs(cars: Callable[[str], Iterator[Car]], area: str) -> Iterator[Car]:
    for number, car in enumerate(cars(area)):
        if number % 4 == 3:
            stated_s = car.arrives_s + (900 if number % 8 == 3 else 12 * 3600)
            car = car._replace(soc_pct=40.0, target_pct=60, stated_s=stated_s)
        yield car
