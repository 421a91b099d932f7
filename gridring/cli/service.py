import re
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from gridring.cli import options
from gridring.core import addresses
from gridring.core.errors import InputError, printable
from gridring.site.topology.actor_layout import driver
from gridring.site.topology.load import Config, load
from gridring.site.topology.secret_keys import holds_secret
from gridring.site.topology.state_folders import SERVICES, slug

_FIRST_FREE_PORT = 1024
_USB_SERIAL = {"usbserial": "ttyUSB", "cdc_acm": "ttyACM"}
"""The device group for systemd's `DeviceAllow`, by the kernel module of a USB serial adapter."""
_UNIT = """\
[Unit]
Description=Gridring node {description}
Wants=network-online.target time-sync.target{modules}
After=network-online.target time-sync.target{modules}
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart={command}
User={user}
StateDirectory={state}
StateDirectoryMode=0700
Restart=always
RestartSec=1
WatchdogSec=10
# The supervisor alone gets SIGTERM, and has each unit's safe output written before it ends.
KillMode=mixed
TimeoutStopSec=15

NoNewPrivileges=yes
CapabilityBoundingSet={capabilities}
AmbientCapabilities={capabilities}
ProtectSystem=strict
ProtectHome={home}
ProtectProc=invisible
ProtectHostname=yes
ProtectKernelTunables=yes
ProtectKernelModules=yes
ProtectKernelLogs=yes
ProtectControlGroups=yes
ProtectClock=yes
PrivateTmp=yes
{devices}
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
RemoveIPC=yes
LockPersonality=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
UMask=0077

[Install]
WantedBy=multi-user.target
"""


@click.command("service")
@click.argument("topology")
@click.option("--node", metavar="NAME", help="Only this node. By default, every node.")
@click.option(
    "--out", type=Path, default=".", metavar="DIR", help="Where to write. By default, here."
)
@click.option(
    "--user", default="gridring", show_default=True, metavar="NAME", help="The user to run as."
)
@options.overrides
def command(
    topology: str, node: str | None, out: Path, user: str, overrides: tuple[str, ...]
) -> None:
    """Write a hardened systemd unit for each node.

    The units run this installation of Gridring, with the topology at its current path.
    """
    for key, _, value in (it.partition("=") for it in overrides):
        if holds_secret(key, value):
            raise InputError(
                f"--set {key}: is a secret, and every user can read a service's command line. "
                "Write it in the topology, and close that file to others."
            )
    config = load(topology, overrides)
    config.check_keys()
    if node is not None:
        config.check_node(node)
    if not re.fullmatch(r"[a-z_][a-z0-9_-]{0,30}", user) or user == "root":
        raise InputError(f'--user "{user}" is not the name of an unprivileged user. Try gridring.')
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name in [node] if node else config.layout.nodes:
            file = out / f"gridring-{slug(name)}.service"
            file.write_text(_unit(config, name, user, overrides), "utf-8")
            click.echo(f"Wrote {file}")
    except OSError as error:
        raise InputError(
            f"{out}: cannot write here: {error.strerror}. Name another --out."
        ) from None
    click.echo(f"The user must exist: useradd --system {user}")
    click.echo("To wait for clock synchronisation, enable systemd-time-wait-sync or chrony-wait.")


def _unit(config: Config, node: str, user: str, overrides: Sequence[str]) -> str:
    program, path = Path(sys.executable).with_name("gridring"), config.path.absolute()
    own = {place.name for place in config.layout.actors if place.node == node}
    listening = [at for name, at in config.layout.servers.items() if name in own]
    is_low = any(
        addresses.split(at)[1] < _FIRST_FREE_PORT for at in (*listening, config.layout.nodes[node])
    )
    lines = sorted(
        {it.host for n, it in config.devices.items() if driver(n) in own and not it.port}
    )
    serial = [
        "SupplementaryGroups=dialout",
        "DevicePolicy=closed",
        *(f"DeviceAllow={it} rw" for it in lines),
        "# A path counts only if it is there at the start. These cover a late adapter.",
        *(f"DeviceAllow=char-{group} rw" for group in _USB_SERIAL.values()),
    ]
    modules = "".join(f" modprobe@{module}.service" for module in _USB_SERIAL)
    needed = (program, Path(sys.executable).resolve(), path, config.keys or path)
    words = [str(program), "run", str(path), f"--node={node}", *(f"--set={it}" for it in overrides)]
    return _UNIT.format(
        description=printable(f"{node} of {config.name}").replace("%", "%%").replace("\\", "/"),
        command=" ".join(map(_quoted, words)),
        user=user,
        modules=modules if lines else "",
        state=f"{SERVICES.name}/{slug(path.stem)}",
        capabilities="CAP_NET_BIND_SERVICE" * is_low,
        home="read-only" if any(it.parts[1] in ("home", "root") for it in needed) else "yes",
        devices="\n".join(serial) if lines else "PrivateDevices=yes",
    )


def _quoted(word: str) -> str:
    """Quote an argument so that systemd sees no specifier, variable or second command in it."""
    if re.fullmatch(r"[\w/=.:-]+", word, re.ASCII):
        return word
    word = word.replace("%", "%%").replace("$", "$$")
    return '"' + re.sub(r'[\x00-\x1f\x7f"\\]', lambda it: f"\\x{ord(it[0]):02x}", word) + '"'
