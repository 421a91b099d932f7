"""Where a site's nodes keep their state and its history."""

import os
import re
from pathlib import Path

from actors.config import files
from actors.config.load import Config
from actors.errors import InputError
from actors.history.schema import FILE_NAME

SERVICES = Path("/var/lib/gridring")
"""Where systemd keeps the state of the units that `gridring service` writes."""


def slug(name: str) -> str:
    """As part of a unit's name. Names that differ stay different."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda match: f".{ord(match[0]):x}.", name)


def node_folder(config: Config, state_dir: Path | None, node: str) -> Path:
    if state_dir is None and (SERVICES / slug(config.path.stem)).is_dir():
        state_dir = SERVICES / slug(config.path.stem)
    elif state_dir is None and config.path.resolve().parent != files.TOPOLOGIES.resolve():
        state_dir = config.path.with_suffix(".state")
    elif state_dir is None:
        home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
        state_dir = Path(home) / "gridring" / config.path.stem
    return (state_dir / node).absolute()


def history_file(config: Config, given: Path | None, state_dir: Path | None) -> Path:
    """The one that is named, a running demo's, or else that of the console's node."""
    from actors.site.finding import demo_of  # A node has no use for it, and saves its memory.

    if given:
        return given / FILE_NAME if given.is_dir() else given
    if not state_dir and (demo := demo_of(config)) and demo.history_file:
        return Path(demo.history_file)
    if not (node := config.topology.console_node):
        raise InputError(f"{config.path}: console.enabled: is false, so no history is kept.")
    return node_folder(config, state_dir, node) / FILE_NAME
