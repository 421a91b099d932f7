"""Turns the reports of a site's units into the load and the solar of each quarter-hour."""

from collections import defaultdict
from collections.abc import Mapping

from gridring.autopilot.records import IMPORT, LOAD, POWER, SOC, SOLAR, Records, quarter_of
from gridring.autopilot.settings import AutopilotSite
from gridring.core.messages.autopilot import UnitReport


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
    found = {POWER: powers_kw["battery"]}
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
            if len(values) >= self._fewest:
                value = values[-1] if name == SOC else round(sum(values) / len(values), 3)
                self._records.put_one(name, self._quarter, value)
        self._quarter = quarter
        self._samples.clear()
