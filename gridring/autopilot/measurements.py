"""Turns the reports of a site's units into the load and the solar of each quarter-hour."""

from collections import defaultdict
from collections.abc import Callable, Mapping

from gridring.autopilot.records import (
    HIGH_TAPER,
    IMPORT,
    LOAD,
    LOW_TAPER,
    POWER,
    SOC,
    SOLAR,
    Records,
    quarter_of,
)
from gridring.autopilot.settings import AutopilotSite
from gridring.core.messages.autopilot import UnitReport

_WIDEST_TAPER_PCT = 25.0
_PICKED: dict[str, Callable[[list[float]], float]] = {
    SOC: lambda it: it[-1],
    LOW_TAPER: max,
    HIGH_TAPER: min,
}
"""How a quarter-hour's value is chosen, for each series that is no mean."""


def sample(
    site: AutopilotSite,
    import_kw: float | None,
    units: Mapping[str, UnitReport],
    expected_kw: float,
) -> dict[str, float]:
    """Return what one round of reports shows. A unit that is silent has its safe output of zero.

    What curtailed PV could give is not measured. It counts as `expected_kw`, its forecast, unless
    it gives more.
    """
    powers_kw: dict[str, float] = defaultdict(float)
    for name, it in units.items():
        powers_kw[site.roles[name]] += it.power_kw or 0.0
    found = {POWER: powers_kw["store"]}
    if import_kw is not None:
        found |= {IMPORT: import_kw, LOAD: import_kw + sum(powers_kw.values())}
    renewables = [it for name, it in units.items() if site.roles[name] == "renewable"]
    if any(it.power_kw is not None for it in renewables):
        is_held = any(it.is_curtailed or not it.is_available for it in renewables)
        found[SOLAR] = max(powers_kw["renewable"], expected_kw if is_held else 0.0)
    socs = [
        (soc_pct, it.storage.energy_kwh)
        for members in site.members.values()
        for name, it in members.items()
        if name in units and (soc_pct := units[name].soc_pct) is not None
    ]
    if socs:
        found[SOC] = sum(pct * kwh for pct, kwh in socs) / sum(kwh for _, kwh in socs)
    for it in (it for it in units.values() if it.soc_pct is not None and sum(it.tapers) == 1):
        assert it.soc_pct is not None
        if it.tapers[1] and it.soc_pct < _WIDEST_TAPER_PCT:
            found[LOW_TAPER] = max(it.soc_pct, found.get(LOW_TAPER, 0.0))
        elif it.tapers[0] and it.soc_pct > 100 - _WIDEST_TAPER_PCT:
            found[HIGH_TAPER] = min(it.soc_pct, found.get(HIGH_TAPER, 100.0))
    return found


class QuarterMeans:
    """Adds up samples, and puts each quarter-hour's means into the records when it ends."""

    def __init__(self, records: Records, fewest: int) -> None:
        self._records, self._fewest = records, fewest
        self._quarter = 0
        self._samples: dict[str, list[float]] = defaultdict(list)

    def add(self, utc_s: float, values: Mapping[str, float]) -> None:
        self.close(utc_s)
        for name, value in values.items():
            self._samples[name].append(value)

    def close(self, utc_s: float) -> None:
        if (quarter := quarter_of(utc_s)) == self._quarter:
            return
        for name, values in self._samples.items():
            if pick := _PICKED.get(name):
                self._records.put_one(name, self._quarter, pick(values))
            elif len(values) >= self._fewest:
                self._records.put_one(name, self._quarter, round(sum(values) / len(values), 3))
        self._quarter = quarter
        self._samples.clear()
