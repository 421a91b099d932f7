"""How a payload strays from its schema. That is only for the log: it is used as far as it goes."""

from ocpp.messages import MessageType, get_validator

from actors.devices.ocpp.calls import Payload


def flaw(version: str, action: str, payload: Payload) -> str | None:
    """It names the place and the rule, and never the value, which may be a driver's card."""
    try:
        error = next(get_validator(MessageType.Call, action, version).iter_errors(payload), None)
    except (OSError, ArithmeticError):  # The action is not of this version, or a number is huge.
        return None
    if error is None:
        return None
    place = ".".join(str(step) for step in error.absolute_path) or "its payload"
    return f"{place[:100]} breaks the rule {error.validator}"
