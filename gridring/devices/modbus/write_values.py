"""Write helpers that the Modbus and SunSpec drivers share."""

from collections.abc import Awaitable, Callable, Iterable, Mapping

from gridring.devices.modbus.register_port import DeviceError, RegisterPort, SilenceError

Job = Callable[[], Awaitable[None]]


def is_safe(values: Mapping[str, float]) -> bool:
    """Whether `values` ask for the safe output: the fallback power, and no reactive power."""
    is_idle = values.get("setpoint_kw") == values.get("fallback_kw", 0.0)
    return is_idle and not values.get("setpoint_kvar")


async def do_all(port: RegisterPort, jobs: Iterable[Job]) -> None:
    """Run every job even if some fail, and then raise the first failure."""
    first: DeviceError | None = None
    for job in jobs:
        try:
            await job()
        except DeviceError as error:
            first = first or error
            if isinstance(error, SilenceError):
                port.retry_now()
                await port.open()
    if first:
        raise first
