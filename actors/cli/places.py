"""Where a site's nodes keep their state and its history."""

import os
from pathlib import Path

from actors.config import files
from actors.config.load import Config
from actors.errors import InputError
from actors.history.schema import FILE_NAME
from actors.studies.rehearsal import running


def node_folder(config: Config, state_dir: Path | None, node: str) -> Path:
    if state_dir is None and config.path.resolve().parent != files.TOPOLOGIES.resolve():
        state_dir = config.path.with_suffix(".state")
    elif state_dir is None:
        home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
        state_dir = Path(home) / "gridring" / config.path.stem
    return (state_dir / node).absolute()


def history_file(config: Config, given: Path | None, state_dir: Path | None) -> Path:
    """The one that is named, a running demo's, or else that of the console's node."""
    if given:
        return given / FILE_NAME if given.is_dir() else given
    if not state_dir and (file := running(config).history_file):
        return Path(file)
    if not (node := config.topology.console_node):
        raise InputError(f"{config.path}: console.enabled: is false, so no history is kept.")
    return node_folder(config, state_dir, node) / FILE_NAME
