"""The faults that a charger has reported. Each stands until the charger says otherwise."""

from actors.devices.ocpp.calls import Payload

_MOST = 100
_NO_CODE = ("", "NoError")


class Faults:
    def __init__(self) -> None:
        self.standing: dict[str, str] = {}
        """The codes of each, by "connector/plug". Connector 0 is the whole charger."""

    def on(self, number: int) -> str | None:
        """Return the words for a fault of a connector, or of its charger."""
        for place, codes in self.standing.items():
            if place.partition("/")[0] in (str(number), "0"):
                return "reports a fault" + f" ({codes})" * bool(codes)
        return None

    def hear(self, action: str, payload: Payload) -> bool:
        """Return whether a call has changed them. Raises one of `MALFORMED`."""
        before = dict(self.standing)
        if action == "BootNotification":  # It tells of each connector again, but may not of itself.
            self.standing = {at: it for at, it in before.items() if not at.startswith("0/")}
        elif action == "StatusNotification" and "evseId" in payload:
            self._note(payload["evseId"], payload.get("connectorId"), payload["connectorStatus"])
        elif action == "StatusNotification":
            codes = (payload.get(key) for key in ("errorCode", "vendorErrorCode", "info"))
            self._note(payload["connectorId"], 1, payload["status"], *codes)
        elif action == "NotifyEvent":
            for event in payload.get("eventData") or ():
                self._on_event(event)
        return self.standing != before

    def _on_event(self, event: Payload) -> None:
        """In 2.x a state may come as an event, and a fault's code comes only so."""
        evse, name = event["component"].get("evse") or {}, event["variable"]["name"]
        number, plug = evse.get("id", 0), evse.get("connectorId")
        codes = event.get("techCode"), event.get("techInfo")
        if name == "AvailabilityState":
            self._note(number, plug, event["actualValue"], *codes)
        elif name == "Problem" and _place(number, plug) in self.standing:
            self._note(number, plug, "Faulted", *codes)

    def _note(self, number: int, plug: int | None, status: str, *codes: object) -> None:
        place = _place(number, plug)
        if status != "Faulted":
            self.standing.pop(place, None)
        elif place in self.standing or len(self.standing) < _MOST:
            words = ", ".join(str(it)[:50] for it in codes if it and it not in _NO_CODE)
            self.standing[place] = words or self.standing.get(place, "")


def _place(number: int, plug: int | None) -> str:
    return f"{int(number)}/{int(plug or 1)}"
