import asyncio
from pathlib import Path
from typing import Any, get_args

import click
import msgspec

from gridring.cli import options
from gridring.cli.output import print_block, print_json, warn
from gridring.core.errors import InputError, printable
from gridring.devices.modbus.register_port import DeviceError
from gridring.devices.probe import probe
from gridring.devices.profiles.schema import Parity, Transport
from gridring.site.topology import toml_files
from gridring.site.topology.devices import device_of, load_profile
from gridring.site.topology.shared_tables import DeviceRef
from gridring.site.topology.type_check import mismatches

_LAST_PORT = 65_535


@click.command("probe")
@click.argument("address", metavar="HOST:PORT")
@click.option(
    "--profile",
    default="sunspec",
    show_default=True,
    metavar="NAME",
    help="A shipped device profile, or a file.",
)
@click.option("--unit-id", type=int, metavar="N", help="By default the profile's, or 1.")
@click.option("--timeout-s", type=float, default=1.0, metavar="S", help="The wait for each reply.")
@click.option("--transport", type=click.Choice(get_args(Transport)), help="rtu: RTU over TCP.")
@click.option("--baud", type=int, metavar="N", help="A serial line's baud rate.")
@click.option("--parity", type=click.Choice(get_args(Parity)), help="For a serial line.")
@click.option("--stop-bits", type=int, metavar="N", help="For a serial line.")
@click.option("--sign", type=int, metavar="N", help="-1 reverses the sign of the power.")
@click.option(
    "--duration",
    "duration_s",
    type=options.Number(0, 3600),
    default=1,
    metavar="S",
    help="How long to poll.",
)
@options.as_json
def command(duration_s: float, as_json: bool, **keys: Any) -> None:
    """Read a device, and say which grid services it is fit for.

    Nothing is written. For a serial line, give a path such as /dev/ttyUSB0 instead of HOST:PORT.
    The exit status is 1 if the device cannot be read.
    """
    table = {key: value for key, value in keys.items() if value is not None}
    if faults := mismatches(table, DeviceRef):
        raise InputError(*(f"{key.replace('_', '-')}: {text}" for key, text in faults))
    ref = msgspec.convert(table, DeviceRef)
    try:
        profile = load_profile(toml_files.locate(ref.profile, Path(), toml_files.PROFILES))
    except LookupError as error:
        raise InputError(f"--profile {ref.profile}: {error}") from None
    if profile.unit_id is not None and "unit_id" not in table:
        ref = msgspec.structs.replace(ref, unit_id=profile.unit_id)
    device = device_of(ref, profile.measuring("power_kw"), None)
    if not ref.is_serial and not 1 <= device.port <= _LAST_PORT:
        raise InputError(f"{ref.address}: ports run from 1 to {_LAST_PORT}. Correct it.")
    try:
        found = asyncio.run(probe(device, duration_s))
    except DeviceError as error:
        click.echo(f"The device {error}.", err=True)
        raise SystemExit(1) from None
    if as_json:
        print_json(found)
        return
    identity, services, warnings = (found.pop(key) for key in ("identity", "services", "warnings"))
    meter = found.pop("meter", {})
    heading = ", ".join(filter(None, (found.pop("address"), *identity.values())))
    print_block(printable(heading), {key: str(it) for key, it in found.items() if it is not None})
    if meter:
        lines = {key: str(it) for key, it in meter.items() if it is not None}
        print_block("Its meter, as a unit's meter at this address would read it", lines)
    print_block(
        "Good enough for",
        {n: "yes" if it["good"] else f"NO: {it['why']}" for n, it in services.items()},
    )
    warn(warnings)
