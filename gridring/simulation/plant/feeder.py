"""Computes the feeder's voltages by a balanced load flow, using the power-grid-model library."""

import math
from collections.abc import Iterable
from itertools import count
from typing import Any

from power_grid_model import (
    ComponentType,
    DatasetType,
    LoadGenType,
    PowerGridModel,
    WindingType,
    initialize_array,
)
from power_grid_model.errors import PowerGridError

from gridring.site.topology.plant_settings import SOURCE_BUS, Feeder

_STIFF_SOURCE_VA = 1e14


class LoadFlow:
    def __init__(self, feeder: Feeder, nominal_hz: float) -> None:
        buses_kv = feeder.buses_kv()
        self._nodes = {bus: number for number, bus in enumerate(buses_kv)}
        self._others_kw = feeder.other_loads_kw
        ids, nodes = count(len(buses_kv)), self._nodes

        def branch(bus: str, upstream: str) -> dict[str, Any]:
            ends = {"from_node": nodes[upstream], "to_node": nodes[bus]}
            return {"id": next(ids), **ends, "from_status": 1, "to_status": 1}

        rows = {
            ComponentType.node: [
                {"id": nodes[b], "u_rated": 1e3 * kv} for b, kv in buses_kv.items()
            ],
            ComponentType.source: [
                {"id": next(ids), "node": nodes[SOURCE_BUS], "status": 1, "u_ref": 1.0}
                | {"sk": _STIFF_SOURCE_VA}
            ],
            ComponentType.line: [
                branch(bus, line.upstream)
                | {"r1": line.length_km * line.r_ohm_per_km, "c1": 0.0}
                | {"x1": line.length_km * line.x_ohm_per_km, "tan1": 0.0}
                for bus, line in feeder.lines.items()
            ],
            ComponentType.transformer: [
                branch(bus, it.upstream)
                | {"u1": 1e3 * buses_kv[it.upstream], "u2": 1e3 * it.secondary_kv}
                | {"sn": 1e3 * it.rating_kva, "uk": math.hypot(it.r_pu, it.x_pu)}
                | {"pk": 1e3 * it.rating_kva * it.r_pu, "i0": 0.0, "p0": 0.0, "clock": 0}
                | {"winding_from": WindingType.wye_n, "winding_to": WindingType.wye_n}
                | dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0)
                for bus, it in feeder.transformers.items()
            ],
            ComponentType.sym_load: [
                {"id": next(ids), "node": node, "status": 1, "type": LoadGenType.const_power}
                | {"p_specified": 0.0, "q_specified": 0.0}
                for node in nodes.values()
            ],
        }
        arrays = {kind: _array(kind, table) for kind, table in rows.items() if table}
        self._model = PowerGridModel(arrays, system_frequency=nominal_hz)
        self._loads = initialize_array(DatasetType.update, ComponentType.sym_load, len(nodes))
        self._loads["id"] = arrays[ComponentType.sym_load]["id"]

    def voltages_v(self, drawn: Iterable[tuple[str, float, float]]) -> dict[str, float]:
        """Return each bus's phase-to-neutral voltage, given the (bus, kW, kvar) drawn.

        The result is empty if the load flow has no solution, which means voltage collapse.
        """
        loads = self._loads
        loads["p_specified"] = loads["q_specified"] = 0.0
        for bus, power_kw, reactive_kvar in (*drawn, *((*o, 0.0) for o in self._others_kw.items())):
            loads["p_specified"][self._nodes[bus]] += 1e3 * power_kw
            loads["q_specified"][self._nodes[bus]] += 1e3 * reactive_kvar
        self._model.update(update_data={ComponentType.sym_load: loads})
        try:
            result = self._model.calculate_power_flow(output_component_types=[ComponentType.node])
        except PowerGridError:
            return {}
        voltages_v = (result[ComponentType.node]["u"] / math.sqrt(3)).tolist()
        return dict(zip(self._nodes, voltages_v, strict=True))


def _array(kind: ComponentType, rows: list[dict[str, Any]]) -> Any:
    array = initialize_array(DatasetType.input, kind, len(rows))
    for key in rows[0]:
        array[key] = [row[key] for row in rows]
    return array
