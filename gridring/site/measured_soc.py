"""Reads the energy in a running site's batteries, as the starting point of a plan."""

from collections.abc import Iterable

from gridring.core.errors import InputError, suggest
from gridring.hosts.live.client.send_awards import measured
from gridring.site.discovery import Tell, running
from gridring.site.topology.load import load
from gridring.site.topology.schema import PORTFOLIO


def stored_kwh(topology: str, names: Iterable[str], tell: Tell) -> tuple[float, dict[str, float]]:
    """Return the site's UTC time, and the kWh stored in each named battery or portfolio."""
    config = load(topology)
    stores, members = config.topology.stores, list(config.topology.members)
    known = {name: [name] for name in stores} | ({PORTFOLIO: members} if members else {})
    utc_s, socs_pct = measured(running(config, tell=tell))
    if utc_s is None:
        raise InputError(
            f"{config.path}: no node answers. Start the site, or leave out --soc-from."
        )
    found = {}
    for name in names:
        if name not in known:
            raise InputError(f"{config.path}: has no battery {name}. {suggest(name, known)}")
        if silent := [unit for unit in known[name] if unit not in socs_pct]:
            raise InputError(
                f"{config.path}: {silent[0]} reports no SoC just now. Look at its status."
            )
        found[name] = sum(socs_pct[it] / 100 * stores[it].energy_kwh for it in known[name])
    return utc_s, found
