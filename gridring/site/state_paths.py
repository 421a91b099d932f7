"""Chooses the folder in which a node keeps its state."""

from pathlib import Path

from gridring.site.topology import state_folders, toml_files
from gridring.site.topology.load import Config


def node_folder(config: Config, state_dir: Path | None, node: str) -> Path:
    path = config.path
    if state_dir is None and state_folders.of_service(path).is_dir():
        state_dir = state_folders.of_service(path)
    elif state_dir is None and not toml_files.is_shipped(path):
        state_dir = path.with_suffix(".state")
    elif state_dir is None:
        state_dir = state_folders.of_user() / path.stem
    return (state_dir / node).absolute()
