"""The notifier's settings, kept apart so that a supervisor need not import apprise."""

import hashlib

from msgspec import Struct

from gridring.core.messages.status import Severity
from gridring.hosts.access.site_directory import SiteDirectory


class NotificationTarget(Struct, frozen=True):
    key: str
    """The target's key in the topology. Messages name it by this, as its URL holds secrets."""
    url: str
    severity: Severity

    @property
    def mark(self) -> str:
        """A hash that identifies the target on disk, whatever its place in the list."""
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
