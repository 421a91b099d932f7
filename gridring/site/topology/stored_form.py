"""The form in which the history stores a topology: all that reports need, and no secrets."""

from typing import Any

import msgspec
from msgspec import Struct, structs

from gridring.site.topology.load import Config
from gridring.site.topology.schema import Topology

_UNSTORED = ("alarms", "console", "history", "operators", "keys", "inputs", "autopilot")
_SECRETS = ("password", "backend_password", "backend", "cards")


class StoredSite(Struct, frozen=True):
    name: str
    topology: Topology


def stored_site(config: Config) -> dict[str, Any]:
    """Return a `StoredSite` as plain data, with standard services replacing custom control laws."""
    units = {
        name: structs.replace(unit, service=unit.service.market) if unit.service else unit
        for name, unit in config.topology.units.items()
    }
    table = msgspec.to_builtins(structs.replace(config.topology, units=units))
    for unit in table["units"].values():
        for part in (unit.get("ocpp") or {}, *unit.get("chargers", {}).values()):
            for key in _SECRETS:
                part.pop(key, None)
    return {
        "name": config.name,
        "topology": {k: it for k, it in table.items() if k not in _UNSTORED},
    }
