"""The folders in which Gridring keeps a site's state and authentication keys."""

import hashlib
import os
import re
from pathlib import Path

from gridring.hosts.access.keyring import PUBLIC_FILE
from gridring.site.topology import toml_files

SERVICES = Path("/var/lib/gridring")
"""The state folder of nodes that run as systemd services."""


def slug(name: str) -> str:
    """Escape a name for use in a systemd unit's name. Distinct names stay distinct."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda match: f".{ord(match[0]):x}.", name)


def of_service(topology: Path) -> Path:
    return SERVICES / slug(topology.stem)


def of_user() -> Path:
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(home, "gridring")


def digest(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:16]


def of_keys(topology: Path) -> Path:
    """Return the folder that holds a site's authentication keys, or in which to make them.

    New keys go beside the topology file, unless it ships with Gridring or its folder is read-only.
    """
    beside, service = topology.with_suffix(".keys"), of_service(topology) / "site.keys"
    own = of_user() / f"{topology.stem}-{digest(topology)}.keys"
    for folder in (beside, service, own):
        if os.path.exists(folder / PUBLIC_FILE):
            return folder
    if not toml_files.is_shipped(topology) and os.access(beside.parent, os.W_OK):
        return beside
    return service if os.path.isdir(service.parent) else own
