"""Identifies the topology keys that hold secrets, so that no message or command line shows them."""

import re

_SECRET_KEY = re.compile(
    r"(?:^|\.)(?:(?:backend_)?password|heartbeat_url|backend|cards|operators)(?:$|[.\[])"
    r"|^alarms(?:$|\.targets(?:[.\[]\d+\]?)?(?:\.url)?$)"
    r"|^autopilot\.feeds\..*url$"
)
_SECRET_VALUE = re.compile(r"://|(?:password|url|cards)[\"']?\s*=")


def is_secret(key: str) -> bool:
    return bool(_SECRET_KEY.search(key.strip()))


def holds_secret(key: str, text: str) -> bool:
    """Whether `--set key=text` may hold a secret, even in an inline table or a misspelt key."""
    is_plain_backend = key.strip().endswith(".backend") and not re.search("[@?]", text)
    return not is_plain_backend and (is_secret(key) or bool(_SECRET_VALUE.search(text)))
