"""What can be wrong with a parking area."""

import re
from collections.abc import Iterator

from actors.config import addresses
from actors.config.area import Area, Charger
from actors.config.typed import Fault
from actors.devices.charging import HASHED

_SHORTEST_PASSWORD = 16
_PUBLIC = "demo-"


def faults(area: Area) -> Iterator[Fault]:
    support, ocpp = area.support, area.ocpp
    if support.release_pu > support.engage_pu:
        yield "support.release_pu", f"is above engage_pu, {support.engage_pu:g}. Lower it."
    if support.discharge_turn_pct <= area.soc_min_pct:
        yield "support.discharge_turn_pct", f"is not above {area.soc_min_pct:g} %. Raise it."
    if support.charge_turn_pct >= area.soc_max_pct:
        yield "support.charge_turn_pct", f"is not below {area.soc_max_pct:g} %. Lower it."
    if ocpp.key and not ocpp.certificate:
        yield "ocpp.certificate", "is missing, and the key needs it. Add it."
    is_exposed = not addresses.is_loopback(ocpp.address)
    for name, charger in area.chargers.items():
        for key, text in _charger_faults(charger, is_exposed):
            yield f"chargers.{name}.{key}", text


def warnings(area: Area) -> Iterator[str]:
    if not addresses.is_loopback(area.ocpp.address) and not area.ocpp.certificate:
        yield "chargers' passwords cross the network in the clear. Add ocpp.certificate"
    share = area.fair_share
    if any(share * charger.power_kw < charger.min_kw for charger in area.chargers.values()):
        yield (
            "not every charger can have 6 A within power_kw, so if the actor dies with the area "
            "full, the site's limit is exceeded"
        )


def _charger_faults(charger: Charger, is_exposed: bool) -> Iterator[Fault]:
    password = charger.password
    if password.startswith(HASHED) and not re.fullmatch("[0-9a-f]{64}", password[len(HASHED) :]):
        yield "password", f"is no digest. Write {HASHED} and the 64 digits that sha256sum prints."
    elif len(password) < _SHORTEST_PASSWORD:
        yield "password", f"is too short. Write {_SHORTEST_PASSWORD} characters or more."
    elif is_exposed and password.startswith(_PUBLIC):
        yield "password", "is the demo's, which anyone can read. Give each charger its own."
    if charger.unit == "A" and not charger.phases:
        yield "phases", "is missing, and limits in amperes need it. Add it."
    if charger.min_kw > charger.power_kw:
        yield "power_kw", f"is below 6 A, {charger.min_kw:g} kW. Check it and phases."
