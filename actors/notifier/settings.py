"""Apart from the actor, so that a supervisor need not load the library that sends."""

import hashlib

from msgspec import Struct

from gridring.core.messages.status import Severity
from gridring.hosts.access.site_directory import SiteDirectory


class NotificationTarget(Struct, frozen=True):
    key: str
    """In the topology. It is called by this, as its URL holds secrets."""
    url: str
    severity: Severity

    @property
    def mark(self) -> str:
        """What it is known by on disk, wherever it stands in the list."""
        return hashlib.sha256(f"{self.severity} {self.url}".encode()).hexdigest()[:16]


class NotifierSettings(Struct, frozen=True, kw_only=True):
    directory: SiteDirectory
    timezone: str
    targets: tuple[NotificationTarget, ...]
    after_s: float
    clear_after_s: float
    per_hour: int
    heartbeat_url: str | None
    heartbeat_s: float
