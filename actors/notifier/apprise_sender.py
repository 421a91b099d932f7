"""Sends notifications through apprise. The calls block, so an actor makes them on a thread."""

import logging
from typing import Any

import apprise

from actors.notifier.message_text import PARTLY, Notification

NO_SERVICE = "apprise knows no such service, or the URL lacks a part"

_INCIDENT_KEYS = {"NotifyPagerDuty": "dedup", "NotifySplunk": "entity_id"}
"""For each service that tracks incidents, the attribute that holds the incident's key."""

logging.getLogger("apprise").setLevel(logging.CRITICAL)  # Its logs would reveal the URL.


def is_known(url: str) -> bool:
    return _services(url) is not None


def send(url: str, notification: Notification) -> str | None:
    """Send a notification to an apprise URL. Return why that failed, or None."""
    if not (services := _services(url)):
        return NO_SERVICE
    service: Any = services[0]
    if "overflow=" not in url:
        service.overflow_mode = apprise.OverflowMode.TRUNCATE
    if not (notification.parts and (key := _INCIDENT_KEYS.get(type(service).__name__))):
        return _notify(services, notification)
    failure = None
    if "action=" not in url:
        service.action = "map"
    for name, part in notification.parts:
        setattr(service, key, name)
        failure = _notify(services, part) or failure
    return failure


def _notify(services: apprise.Apprise, notification: Notification) -> str | None:
    service: Any = services[0]
    reached: list[object] = []
    # apprise returns one result for all of a URL's recipients, but marks each one reached.
    service.mark_delivered = lambda recipient, per_message=False: reached.append(recipient)
    if services.notify(
        notification.body,
        notification.title,
        notification.mood,
        body_format=apprise.NotifyFormat.TEXT,
    ):
        return None
    return PARTLY if reached else "it cannot be reached, or refuses the message"


def _services(url: str) -> apprise.Apprise | None:
    plain = apprise.AppriseAsset(
        app_id="Gridring", app_desc="Gridring", async_mode=False, interpret_emojis=False
    )
    services = apprise.Apprise(asset=plain)
    return services if services.add(url) else None
