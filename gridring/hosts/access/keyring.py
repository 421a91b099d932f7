"""A site's key files: one that lists all the public keys, and one for each secret key."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from gridring.core.errors import InputError

PUBLIC_FILE = "public.toml"
CONSOLE = "console"
"""The name of the key with which the web console signs in to send its users' orders."""

_Z85 = r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z"

Key = Annotated[str, Meta(pattern=_Z85)]


class Keyring(Struct, kw_only=True, forbid_unknown_fields=True):
    format: Literal[1]
    nodes: dict[str, Key] = {}
    operators: dict[str, Key] = {}
    revoked: dict[Key, str] = {}
    """The former owner of each revoked key."""

    def bars(self, name: str) -> bool:
        """Return whether the named operator's key was revoked and has not been replaced."""
        return name in self.revoked.values() and name not in self.operators

    def __post_init__(self) -> None:
        keys = [*self.nodes.values(), *self.operators.values(), *self.revoked]
        if len(set(keys)) < len(keys) or not all(map(_is_key, keys)):
            raise ValueError("a key is damaged, or is listed twice")


def _is_key(text: str) -> bool:
    from zmq.utils import z85

    try:
        return bool(re.match(_Z85, text) and z85.decode(text))
    except Exception:  # z85 has no specific exception for a five-letter group that overflows.
        return False


def read_keyring(folder: Path) -> Keyring:
    path = folder / PUBLIC_FILE
    try:
        return msgspec.toml.decode(path.read_text("utf-8-sig"), type=Keyring)
    except (OSError, ValueError, RecursionError) as error:
        why = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: cannot be used: {why}. Copy it here again.") from None


def secret_file(folder: Path, name: str) -> Path:
    return folder / f"{name}.key"


def read_secret(folder: Path, name: str) -> str:
    path = secret_file(folder, name)
    try:
        secret, mode = path.read_text("ascii", "replace").strip(), path.stat().st_mode
    except OSError as error:
        cure = "Copy it from where gridring keys was run, and give it to this user."
        raise InputError(f"{path}: cannot be read: {error.strerror}. {cure}") from None
    if mode & 0o077:
        raise InputError(f"{path}: is open to other users. Close it with chmod 600.")
    if not _is_key(secret):
        raise InputError(f"{path}: is not a valid key. Copy it here again.")
    return secret


def write_secret(folder: Path, name: str, secret: str) -> None:
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    with os.fdopen(os.open(secret_file(folder, name), flags, 0o600), "w") as file:
        file.write(f"{secret}\n")


def write_keyring(folder: Path, keyring: Keyring) -> None:
    lines = [
        "# Written by gridring keys. Every computer of the site needs this file.",
        "format = 1",
    ]
    for table in ("nodes", "operators", "revoked"):
        lines += ["", f"[{table}]", *(f'"{k}" = "{v}"' for k, v in getattr(keyring, table).items())]
    fresh = folder / f"{PUBLIC_FILE}.new"
    fresh.write_text("\n".join(lines) + "\n", "utf-8")
    fresh.chmod(0o644)
    fresh.replace(folder / PUBLIC_FILE)
