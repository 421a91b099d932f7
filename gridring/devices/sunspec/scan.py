"""Finding a device's map, and walking its models.

Only a refusal of the address ends a map early. A device that is busy or failing has not said that
it has no more, so the walk fails, and is begun again.
"""

import struct
from contextlib import suppress
from typing import NamedTuple

from msgspec import structs

from gridring.devices.modbus.register_port import AbsentError, Port, RefusedError, SilenceError
from gridring.devices.sunspec import models
from gridring.devices.sunspec.models import BASES, END, MARKER, Model

_MOST_MODELS = 200


class Map(NamedTuple):
    base: int
    models: list[Model]
    flaw: str | None
    """How it ends, if not as it should."""


async def scan(port: Port, given_base: int | None, likely_base: int | None) -> Map:
    bases = sorted(BASES, key=lambda it: it != likely_base) if given_base is None else [given_base]
    base = await _base(port, bases)
    found: list[Model] = []
    address = base + 2
    while len(found) < _MOST_MODELS and address + 2 <= END:
        try:
            number, length = struct.unpack(">HH", await _read_surely(port, address, 2))
        except (AbsentError, SilenceError) as error:
            how = "silence" if isinstance(error, SilenceError) else "a refusal"
            await _reconnect(port)
            return Map(base, await _whole(port, found), _flaw(found, f"{how} at {address}"))
        if (number, length) == (END, 0):
            return Map(base, found, None)
        if number in (0, END) or address + 2 + length > END + 1:
            break
        found.append(Model(number, address, length))
        address += 2 + length
    return Map(base, found, _flaw(found, f"no model at {address}"))


async def is_in_place(port: Port, model: Model) -> bool:
    try:
        number, length = struct.unpack(">HH", await port.read(model.address, 2))
    except AbsentError:
        return False
    return bool(number == model.number and length >= model.length)


def _flaw(found: list[Model], ending: str) -> str:
    after = f"model {found[-1].number}" if found else "its marker"
    return (
        f"has a SunSpec map that ends after {after} with {ending}, and no end marker. "
        "A length may be wrong, and later models lost"
    )


async def _base(port: Port, bases: list[int]) -> int:
    """Some devices meet a wrong address with silence."""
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


async def _whole(port: Port, found: list[Model]) -> list[Model]:
    """The last model of a map that breaks off may claim registers that it does not have."""
    if not found or (standard := models.known_length(found[-1].number)) is None:
        return found
    last = found[-1]
    for length in dict.fromkeys((last.length, min(standard, last.length))):
        with suppress(AbsentError, SilenceError):
            await _read_surely(port, last.address + length, 2)
            return [*found[:-1], structs.replace(last, length=length)]
        await _reconnect(port)
    await port.read(last.address, 2)  # It is still there, so it is the model that is at fault.
    return found[:-1]


async def _read_surely(port: Port, address: int, count: int) -> bytes:
    """One refusal or silence may be chance."""
    with suppress(AbsentError, SilenceError):
        return await port.read(address, count)
    await _reconnect(port)
    return await port.read(address, count)


async def _reconnect(port: Port) -> None:
    port.retry_now()
    await port.open()
