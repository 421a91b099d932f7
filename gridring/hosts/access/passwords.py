"""Hashes operators' passwords, and checks them against the digests in the site's configuration."""

import hashlib
import hmac
import os

PATTERN = r"^scrypt:[0-9a-f]{32}:[0-9a-f]{64}\Z"


def digest(password: str, salt: bytes | None = None) -> str:
    salt = salt or os.urandom(16)
    key = hashlib.scrypt(password.encode(errors="replace"), salt=salt, n=2**14, r=8, p=5, dklen=32)
    return f"scrypt:{salt.hex()}:{key.hex()}"


def matches(password: str, known: str | None) -> bool:
    """Check a password against its digest, taking just as long if the operator is unknown."""
    salt = bytes.fromhex(known.split(":")[1]) if known else None
    return hmac.compare_digest(digest(password, salt), known or "")
