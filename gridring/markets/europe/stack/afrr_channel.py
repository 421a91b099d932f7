"""The aFRR acceptance channel: the band around the setpoint that Germany's TSOs settle against.

The TSOs' model rounds MW to three decimals, so all powers here are whole kW.
"""

from typing import NamedTuple

import numpy as np

from gridring.core.arrays import Floats, SlidingWindow, floats, rounded

_NEW_S, _OLD_S = 31, 301
"""The setpoint ages that bound the channel's two look-back windows: 0-31 s and 31-301 s."""
_RAMP_S = 270
_LEAST_STEP_MW = 1.0
_TOLERANCE = 0.05
_FORGIVEN_S, _WATCHED_S = 15, 300
"""A shortfall is charged only if over `_FORGIVEN_S` of the last `_WATCHED_S` seconds fell short."""
_EMPTIES_KW = 1e11
"""A withdrawal that empties any account."""


class Settled(NamedTuple):
    """The paid power and the shortfall of each second, in one direction."""

    paid_kw: Floats
    short_kw: Floats


def _whole_kw(megawatts: Floats) -> Floats:
    return np.rint(1000 * rounded(megawatts, 3))


class _Edge:
    """The acceptance channel's upper edge, which rises at once with the setpoint and ramps down."""

    def __init__(self) -> None:
        self._new = SlidingWindow(_NEW_S + 1, [0.0])
        self._old = SlidingWindow(_OLD_S - _NEW_S + 1, [0.0])
        self._waiting = SlidingWindow(_NEW_S + 1, [0.0] * _NEW_S)
        self._edge_kw = 0.0

    def add(self, setpoint_kw: Floats) -> Floats:
        new_kw = self._new.highest(setpoint_kw)
        old_kw = self._old.highest(self._waiting.joined(setpoint_kw)[: len(setpoint_kw)])
        step_mw = np.maximum(_LEAST_STEP_MW, np.abs(old_kw / 1000 - new_kw / 1000))
        # Each second, the edge is the higher of `new_kw` and its last value less the gradient.
        fallen_kw = np.cumsum(_whole_kw(step_mw / _RAMP_S))
        tops_kw = np.maximum(np.maximum.accumulate(new_kw + fallen_kw), self._edge_kw)
        edge_kw: Floats = tops_kw - fallen_kw
        self._edge_kw = edge_kw[-1]
        return edge_kw


class _Direction:
    """The settlement of upward aFRR. For downward aFRR, negate the inputs."""

    def __init__(self) -> None:
        self._account_kws = 0.0
        """The aFRR energy requested but not yet delivered, which is still paid if it comes late."""
        self._were_short = SlidingWindow(_WATCHED_S)

    def add(self, setpoint: Floats, delivery: Floats, lower: Floats, upper: Floats) -> Settled:
        accepted, asked = np.maximum(0.0, np.minimum(delivery, upper)), np.maximum(setpoint, 0.0)
        short = np.maximum(0.0, _whole_kw((1 - _TOLERANCE) * (lower / 1000)) - accepted)
        is_charged = self._were_short.sums(floats(short > 0)) > _FORGIVEN_S
        # The account gains what was asked for, loses what was accepted or owed, and stops at zero.
        changes = np.where(upper > 0, asked - np.maximum(accepted, lower), -_EMPTIES_KW)
        balance = self._account_kws + np.cumsum(changes)
        account = balance - np.minimum(np.minimum.accumulate(balance), 0.0)
        paid = np.minimum(asked + np.append(self._account_kws, account[:-1]), accepted)
        self._account_kws = account[-1]
        return Settled(paid, short * is_charged)


class AcceptanceChannel:
    """The aFRR acceptance channel in both directions. Feed it every second, in order."""

    def __init__(self) -> None:
        self.lower_kw = self.upper_kw = np.zeros(0)
        """The channel's edges in each second of the latest block."""
        self._upper, self._lower = _Edge(), _Edge()
        self._up, self._down = _Direction(), _Direction()

    def add(self, setpoint_kw: Floats, delivery_kw: Floats) -> tuple[Settled, Settled]:
        """Settle a block of up to a day, and return the upward and the downward results."""
        setpoint_kw, delivery_kw = _whole_kw(setpoint_kw / 1000), _whole_kw(delivery_kw / 1000)
        upper_kw = self.upper_kw = self._upper.add(setpoint_kw)
        lower_kw = self.lower_kw = -self._lower.add(-setpoint_kw)
        return (
            self._up.add(setpoint_kw, delivery_kw, lower_kw, upper_kw),
            self._down.add(-setpoint_kw, -delivery_kw, -upper_kw, -lower_kw),
        )
