"""The notifier's settings, in their own module so that reading them does not import apprise."""

import hashlib

from msgspec import Struct

from gridring.core.messages.status import Severity
from gridring.hosts.access.site_directory import SiteDirectory


class NotificationTarget(Struct, frozen=True):
    key: str
    """The recipient's key in the topology file. Messages show this instead of its secret URL."""
    url: str
    severity: Severity

    @property
    def mark(self) -> str:
        """A hash that identifies this recipient in saved state, even if the list is reordered."""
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
