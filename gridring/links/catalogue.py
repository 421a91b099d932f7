"""The table of the protocols that a link to an operator can speak."""

from functools import reduce
from operator import or_
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from gridring.links.settings import LinkTable

_PROTOCOLS = (
    "iec104.settings:Iec104",
    "dnp3.settings:Dnp3",
    "mqtt.settings:Mqtt",
)
"""Each protocol's settings class. The `server` module beside each one implements the protocol."""

if TYPE_CHECKING:
    AnyLink = LinkTable
else:
    AnyLink = reduce(or_, (resolve_name(f"gridring.links.{it}") for it in _PROTOCOLS))
