"""Reads a running site's stored energy and its peak so far, as the starting point of a plan."""

from gridring.core.errors import InputError, suggest
from gridring.hosts.live.client.health import survey
from gridring.hosts.live.client.send_awards import measured
from gridring.site.discovery import Tell, running
from gridring.site.topology.load import load
from gridring.site.topology.schema import GRID, PORTFOLIO


class MeasuredSite:
    def __init__(self, topology: str, tell: Tell) -> None:
        config = self._config = load(topology)
        utc_s, self._socs_pct = measured(directory := running(config, tell=tell))
        if utc_s is None:
            raise InputError(
                f"{config.path}: no node answers. Start the site, or leave out --soc-from."
            )
        self.utc_s = utc_s
        self.peak_kw: float | None = None
        """The billing period's peak so far, or None with no demand charge."""
        if (grid := config.topology.grid) and grid.demand_charge:
            self.peak_kw = survey(directory)[GRID].get("peak_kw")
            if self.peak_kw is None:
                raise InputError(
                    f"{config.path}: the grid meter is silent just now. Look at its status."
                )

    def stored_kwh(self, name: str) -> float:
        """Return the energy in a battery, or in the portfolio."""
        path, topology = self._config.path, self._config.topology
        stores, members = topology.stores, list(topology.members)
        known = {it: [it] for it in stores} | ({PORTFOLIO: members} if members else {})
        if name not in known:
            raise InputError(f"{path}: has no battery {name}. {suggest(name, known)}")
        if silent := [unit for unit in known[name] if unit not in self._socs_pct]:
            raise InputError(f"{path}: {silent[0]} reports no SoC just now. Look at its status.")
        return sum(self._socs_pct[it] / 100 * stores[it].energy_kwh for it in known[name])
