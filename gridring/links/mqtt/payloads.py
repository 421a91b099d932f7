"""The JSON payloads that the MQTT link accepts."""

from typing import Annotated

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

from gridring.core.caps import UNCAPPED_KW
from gridring.core.messages.links import RemoteCommand
from gridring.core.quantities import Real

Id = Annotated[str, Meta(min_length=1, max_length=100)] | Annotated[int, Meta(ge=0, le=2**53)]
_Cap = Real | None | UnsetType

_ONE_OF = (
    "Give one of: setpoint_kw; power_kw with start_utc_s and end_utc_s; cancel; release; "
    "cap_pct; reactive_mode; setpoint_kvar; power_factor; "
    "or any of cap_kw, export_cap_kw and import_cap_kw"
)


class PayloadHeader(Struct):
    """The part of a payload that is needed to reply to a malformed order."""

    id: Id


class SignalPayload(Struct, forbid_unknown_fields=True):
    value: Real
    sent_utc_s: Real


class OrderPayload(Struct, forbid_unknown_fields=True):
    id: Id
    sent_utc_s: Real
    setpoint_kw: Real | None = None
    power_kw: Real | None = None
    start_utc_s: Real | None = None
    end_utc_s: Real | None = None
    cancel: bool = False
    release: bool = False
    cap_kw: _Cap = UNSET
    export_cap_kw: _Cap = UNSET
    import_cap_kw: _Cap = UNSET
    """A null in `cap_kw`, `export_cap_kw` or `import_cap_kw` lifts that power cap."""
    cap_pct: Real | None = None
    reactive_mode: Real | None = None
    setpoint_kvar: Real | None = None
    power_factor: Real | None = None

    def remote_command(self) -> RemoteCommand:
        remote_commands = [RemoteCommand("cancel")] * self.cancel + [
            RemoteCommand("release")
        ] * self.release
        if self.setpoint_kw is not None:
            remote_commands.append(RemoteCommand("setpoint", self.setpoint_kw))
        for kind in ("cap_pct", "reactive_mode", "setpoint_kvar", "power_factor"):
            if (value := getattr(self, kind)) is not None:
                remote_commands.append(RemoteCommand(kind, value))
        terms = [it for it in (self.power_kw, self.start_utc_s, self.end_utc_s) if it is not None]
        if len(terms) == 3:
            remote_commands.append(RemoteCommand("order", terms[0], terms[1], terms[2]))
        export_kw, import_kw = map(self._size_kw, (self.export_cap_kw, self.import_cap_kw))
        if (export_kw, import_kw) != (None, None):
            remote_commands.append(RemoteCommand("cap", export_kw=export_kw, import_kw=import_kw))
        if len(remote_commands) != 1 or len(terms) not in (0, 3):
            raise ValueError(_ONE_OF)
        return remote_commands[0]

    def _size_kw(self, own: _Cap) -> float | None:
        given = self.cap_kw if own is UNSET else own
        return None if given is UNSET else UNCAPPED_KW if given is None else given


def id_in(payload: bytes) -> Id | None:
    try:
        return msgspec.json.decode(payload, type=PayloadHeader).id
    except (ValueError, RecursionError):
        return None
