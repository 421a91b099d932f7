"""Sending through apprise. It blocks, so an actor calls it on a thread."""

import logging

import apprise

from actors.notifier.letter import Letter

NO_SERVICE = "apprise knows no such service, or the URL lacks a part"

logging.getLogger("apprise").setLevel(logging.CRITICAL)  # Its lines would quote the URL.


def is_known(url: str) -> bool:
    return _service(url) is not None


def send(url: str, letter: Letter) -> str | None:
    """Gives why it failed, if it did."""
    if not (service := _service(url)):
        return NO_SERVICE
    is_sent = service.notify(
        letter.body, letter.title, letter.mood, body_format=apprise.NotifyFormat.TEXT
    )
    return None if is_sent else "it cannot be reached, or refuses the message"


def _service(url: str) -> apprise.Apprise | None:
    plain = apprise.AppriseAsset(
        app_id="Gridring", app_desc="Gridring", async_mode=False, interpret_emojis=False
    )
    service = apprise.Apprise(asset=plain)
    return service if service.add(url) else None
