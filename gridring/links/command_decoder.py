"""Turns a SCADA master's writes to data points into remote commands, for IEC 104 and DNP3.

A timed order takes several writes: its power, delay and duration, then the data point `order`.
"""

import math

from gridring.core.messages.links import RemoteCommand
from gridring.links.context import LinkContext
from gridring.links.points import CommandResult

_FIGURES = "order_kw", "order_delay_s", "order_length_s"
_KEPT_S = 60.0
"""How long the written power, delay and duration of an order wait for the write that gives it."""
_LARGEST = 1e11


class CommandDecoder:
    def __init__(self, context: LinkContext) -> None:
        self._context = context
        self._figures: dict[str, tuple[float, float]] = {}

    def check(self, name: str, number: float) -> RemoteCommand | CommandResult:
        """Check a write to a data point without acting on it. Return the command that it would
        make, a refusal, or `TAKEN` if it is valid but makes no command."""
        value = number * self._context.points[name].factor
        if not abs(value) <= _LARGEST:
            return CommandResult.OUT_OF_RANGE
        remote_command = self._remote_command(name, value)
        return (
            (self._context.objection(remote_command) or remote_command)
            if isinstance(remote_command, RemoteCommand)
            else remote_command
        )

    def write_point(self, name: str, number: float) -> RemoteCommand | CommandResult:
        outcome = self.check(name, number)
        if name in _FIGURES:
            value = number * self._context.points[name].factor
            self._figures[name] = value, self._context.utc_s
            if outcome is not CommandResult.TAKEN:  # Do not let an order use the previous value.
                del self._figures[name]
        elif name == "order":
            self._figures = {}
        if isinstance(outcome, CommandResult) and outcome is not CommandResult.TAKEN:
            self._context.refused(name, outcome)
        return outcome

    def _remote_command(self, name: str, value: float) -> RemoteCommand | CommandResult:
        match name:
            case "signal":  # A 32-bit float or a scale factor may overshoot 1 slightly.
                return RemoteCommand("signal", round(value, 6))
            case "setpoint_kw":
                return RemoteCommand("setpoint", round(value, 3))
            case "cap_kw":
                return RemoteCommand("cap", export_kw=value, import_kw=value)
            case "export_cap_kw":
                return RemoteCommand("cap", export_kw=value)
            case "import_cap_kw":
                return RemoteCommand("cap", import_kw=value)
            case "cap_pct" | "reactive_mode" | "setpoint_kvar" | "power_factor":
                return RemoteCommand(name, round(value, 6))
            case "release" if value:
                return RemoteCommand("release")
            case "order":
                return self._order() if value else RemoteCommand("cancel")
        return CommandResult.TAKEN

    def _order(self) -> RemoteCommand | CommandResult:
        utc_s = self._context.utc_s
        fresh = {n: it for n, (it, at_s) in self._figures.items() if abs(utc_s - at_s) <= _KEPT_S}
        if "order_kw" not in fresh or "order_length_s" not in fresh:
            return CommandResult.NOT_WHOLE
        if "order_delay_s" in self._context.points and "order_delay_s" not in fresh:
            return CommandResult.NOT_WHOLE
        start_utc_s = math.floor(1000 * (utc_s + fresh.get("order_delay_s", 0.0))) / 1000
        end_utc_s = start_utc_s + fresh["order_length_s"]
        return RemoteCommand("order", round(fresh["order_kw"], 3), start_utc_s, end_utc_s)
