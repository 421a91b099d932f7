"""Finds a device's SunSpec map and lists its models.

If an address is refused or unanswered twice, the map is taken to end there. Any other error, such
as "busy", fails the whole scan, because the device may have more models.
"""

import struct
from contextlib import suppress
from typing import NamedTuple

from msgspec import structs

from gridring.devices.modbus.register_port import (
    AbsentError,
    RefusedError,
    RegisterPort,
    SilenceError,
)
from gridring.devices.sunspec import models
from gridring.devices.sunspec.models import BASES, END, MARKER, SunSpecModel

_MOST_MODELS = 200


class SunSpecMap(NamedTuple):
    base: int
    models: list[SunSpecModel]
    flaw: str | None
    """A warning if the map has no proper end marker."""


async def scan(port: RegisterPort, given_base: int | None, likely_base: int | None) -> SunSpecMap:
    bases = sorted(BASES, key=lambda it: it != likely_base) if given_base is None else [given_base]
    base = await _base(port, bases)
    found: list[SunSpecModel] = []
    address = base + 2
    while len(found) < _MOST_MODELS and address + 2 <= END:
        try:
            number, length = struct.unpack(">HH", await _read_surely(port, address, 2))
        except (AbsentError, SilenceError) as error:
            how = "silence" if isinstance(error, SilenceError) else "a refusal"
            await _reconnect(port)
            return SunSpecMap(base, await _whole(port, found), _flaw(found, f"{how} at {address}"))
        if (number, length) == (END, 0):
            return SunSpecMap(base, found, None)
        if number in (0, END) or address + 2 + length > END + 1:
            break
        found.append(SunSpecModel(number, address, length))
        address += 2 + length
    return SunSpecMap(base, found, _flaw(found, f"no model at {address}"))


async def is_in_place(port: RegisterPort, model: SunSpecModel) -> bool:
    try:
        number, length = struct.unpack(">HH", await port.read(model.address, 2))
    except AbsentError:
        return False
    return bool(number == model.number and length >= model.length)


def _flaw(found: list[SunSpecModel], ending: str) -> str:
    after = f"model {found[-1].number}" if found else "its marker"
    return (
        f"has a SunSpec map that ends after {after} with {ending}, and no end marker. "
        "A length may be wrong, and later models lost"
    )


async def _base(port: RegisterPort, bases: list[int]) -> int:
    silences = []
    for base in bases:
        try:
            await _reconnect(port)
            with suppress(RefusedError):
                if await port.read(base, 2) == MARKER:
                    return base
        except SilenceError as error:
            silences.append(str(error).removeprefix(port.where).strip())
            if "hung up" in str(error):
                raise
    places = ", ".join(map(str, bases))
    none = f"has no SunSpec map at {places}. Check its unit_id, or name another profile"
    raise port.fail(silences[0] if len(silences) == len(bases) else none)


async def _whole(port: RegisterPort, found: list[SunSpecModel]) -> list[SunSpecModel]:
    """Shorten or drop the last SunSpec model if its declared length runs past the readable map."""
    if not found or (standard := models.known_length(found[-1].number)) is None:
        return found
    last = found[-1]
    for length in dict.fromkeys((last.length, min(standard, last.length))):
        with suppress(AbsentError, SilenceError):
            await _read_surely(port, last.address + length, 2)
            return [*found[:-1], structs.replace(last, length=length)]
        await _reconnect(port)
    await port.read(last.address, 2)  # If the device still answers, the model is at fault.
    return found[:-1]


async def _read_surely(port: RegisterPort, address: int, count: int) -> bytes:
    """Read registers, and retry once because a single refusal or timeout may be chance."""
    with suppress(AbsentError, SilenceError):
        return await port.read(address, count)
    await _reconnect(port)
    return await port.read(address, count)


async def _reconnect(port: RegisterPort) -> None:
    port.retry_now()
    await port.open()
