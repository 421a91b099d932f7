"""Carries out an actor's device read or write through the real driver, live or in simulation."""

from collections.abc import Mapping

from gridring.core.actor import DeviceReply
from gridring.devices.client import DeviceClient
from gridring.devices.modbus.register_port import DeviceError, RefusedError


async def ask(
    client: DeviceClient, values: Mapping[str, float] | None, now_s: float
) -> DeviceReply:
    """Write `values` to the device, or read the device if `values` is None."""
    try:
        if values is None:
            read = await client.read()
            return DeviceReply(now_s, read, words=client.words, troubles=client.troubles)
        await client.write(values)
    except DeviceError as error:
        return DeviceReply(now_s, {}, str(error), isinstance(error, RefusedError))
    return DeviceReply(now_s, {})
