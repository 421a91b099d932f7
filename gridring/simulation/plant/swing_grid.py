"""A dynamic model of grid frequency: swing equation, governor, turbine and secondary control.

The model is linear, so each interval of constant power is solved exactly. A second copy of the
model runs without the site's units, to show their effect on frequency.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gridring.simulation.plant.load import SteppedLoad
from gridring.site.topology.plant_settings import GridModel

_FREQUENCY, _LOAD = 0, 4
"""Indices into a control area's state vector: frequency, governor, turbine, secondary, load."""
_PER_AREA = 5
_TIE = 2 * _PER_AREA
_LONGEST_MS = 1000


class SwingGrid:
    def __init__(
        self,
        model: GridModel,
        nominal_hz: float,
        demand_kw: Callable[[float], float],
        output_kw: Callable[[float], float],
    ) -> None:
        """Start the grid in balance with the loads at time zero."""
        self._base_kw = model.base_kw
        self._nominal_hz = nominal_hz
        self._demand_kw, self._output_kw = demand_kw, output_kw
        self._far = SteppedLoad.planned(model.neighbour.demand_kw) if model.neighbour else None
        self._first_kw = demand_kw(0.0)
        self._state = np.zeros((_TIE + 1, 2))
        self._at_ms = 0
        rates = _rates(model)
        self._step = lru_cache(_LONGEST_MS)(lambda span_ms: _exponential(rates * span_ms / 1000))

    def frequency_hz(self, at_s: float) -> float:
        return self._nominal_hz * (1 + float(self._run(at_s)[_FREQUENCY, 0]))

    def unaided_hz(self, at_s: float) -> float:
        return self._nominal_hz * (1 + float(self._run(at_s)[_FREQUENCY, 1]))

    def tie_kw(self, at_s: float) -> float:
        """Return the power that flows over the tie line to the neighbouring control area."""
        return self._base_kw * float(self._run(at_s)[_TIE, 0])

    def _run(self, to_s: float) -> NDArray[np.float64]:
        """Advance to `to_s`, with the units' output held constant, and return the state vector."""
        to_ms, state = round(1000 * to_s), self._state
        output_kw = self._output_kw(to_s) if to_ms > self._at_ms else 0.0
        while (span_ms := min(to_ms - self._at_ms, _LONGEST_MS)) > 0:
            middle_s = (self._at_ms + span_ms / 2) / 1000
            demand_kw = self._demand_kw(middle_s) - self._first_kw
            state[_LOAD, 0] = (demand_kw - output_kw) / self._base_kw
            state[_LOAD, 1] = demand_kw / self._base_kw
            if far := self._far:
                state[_PER_AREA + _LOAD] = (
                    far.demand_kw(middle_s) - far.demand_kw(0)
                ) / self._base_kw
            state = self._state = self._step(span_ms).dot(state)
            self._at_ms += span_ms
        return state


def _rates(model: GridModel) -> NDArray[np.float64]:
    """Return the state matrix A of dx/dt = A x. Each load is a constant state."""
    rates = np.zeros((_TIE + 1, _TIE + 1))
    for number, area in enumerate(filter(None, (model, model.neighbour))):
        frequency, governor, turbine, secondary, load = range(number * _PER_AREA, _TIE)[:_PER_AREA]
        out = -1 if number else 1
        rates[frequency, [turbine, load, frequency, _TIE]] = 1, -1, -area.damping, -out
        rates[frequency] /= 2 * area.inertia_s
        rates[governor, [secondary, frequency, governor]] = 1, -1 / area.droop, -1
        rates[governor] /= area.governor_s
        rates[turbine, [governor, turbine]] = 1 / area.turbine_s, -1 / area.turbine_s
        # The area control error, divided by the area's frequency bias.
        rates[secondary, [frequency, _TIE]] = 1, out / (area.damping + 1 / area.droop)
        rates[secondary] *= -area.secondary_per_s
        rates[_TIE, frequency] = out * model.neighbour.tie_pu_per_s if model.neighbour else 0.0
    return rates


def is_stable(model: GridModel) -> bool:
    return bool(np.linalg.eigvals(_rates(model)).real.max() < 1e-9)


def _exponential(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the matrix exponential, by scaling and squaring with a short Taylor series."""
    halvings = int(np.abs(matrix).sum()).bit_length() + 6
    small = matrix / 2**halvings
    total = term = np.eye(len(matrix))
    for order in range(1, 6):
        term = term @ small / order
        total = total + term
    return np.linalg.matrix_power(total, 2**halvings)
