"""The site's state in Prometheus's text format. A value that is not fresh is left out."""

from collections.abc import Iterable, Iterator
from typing import Any, get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gridring.core.messages.status import Severity
from gridring.core.messages.unit import Authority

_OF_UNITS = {
    "power_kw": ("power_watts", 1000, "Output, positive into the grid."),
    "setpoint_kw": ("setpoint_watts", 1000, "The output that is asked for."),
    "reactive_kvar": ("reactive_power_vars", 1000, "Reactive output."),
    "demand_kw": ("demand_watts", 1000, "The unit's own load."),
    "frequency_hz": ("frequency_hertz", 1, "Frequency at the unit's meter."),
    "voltage_v": ("voltage_volts", 1, "Voltage of the first phase."),
    "soc_pct": ("soc_ratio", 0.01, "State of charge."),
}

Samples = Iterable[tuple[list[str], float | None]]


def exposition(state: dict[str, Any]) -> bytes:
    return generate_latest(_Site(state))


class _Site(Collector):
    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state

    def collect(self) -> Iterator[Metric]:
        state = self._state
        actors, units = state["actors"], state["units"].items()
        nodes = (([it["name"]], it["up"]) for it in state["nodes"])
        yield _gauge("node_up", "1 if the node answers.", ["node"], nodes)
        ups = (([it["name"], it["node"]], it["up"]) for it in actors)
        yield _gauge("actor_up", "1 if the actor runs.", ["actor", "node"], ups)
        restarts = CounterMetricFamily(
            "gridring_actor_restarts", "Restarts since its node started.", labels=["actor"]
        )
        for actor in actors:
            restarts.add_metric([actor["name"]], actor["restarts"])
        yield restarts
        for key, (name, scale, text) in _OF_UNITS.items():
            values = (([unit], it[key] and it[key] * scale) for unit, it in units)
            yield _gauge(f"unit_{name}", text, ["unit"], values)
        rulers = (
            ([n, a.value], (it["authority"] or Authority.NO_DATA) == a)
            for n, it in units
            for a in Authority
        )
        yield _gauge("unit_authority", "1 for the one in control.", ["unit", "authority"], rulers)
        ready = (([name], name not in state.get("unready", ())) for name, _ in units)
        yield _gauge("unit_ready", "1 if the unit can deliver.", ["unit"], ready)
        seen = [bool(alarm["acknowledged_by"]) for alarm in state["alarms"]]
        counts = [(["true"], sum(seen)), (["false"], len(seen) - sum(seen))]
        yield _gauge("alarms", "Active alarms.", ["acknowledged"], counts)
        severities = [alarm["severity"] for alarm in state["alarms"]]
        graded = (([it], severities.count(it)) for it in get_args(Severity))
        yield _gauge("alarms_by_severity", "Active alarms.", ["severity"], graded)
        scores = [([name], it["score"]) for name, it in state["awards"].items() if it["score"]]
        latest = ((name, it["latest"] and it["latest"] / 100) for name, it in scores)
        yield _gauge("award_score_ratio", "The score of the latest second.", ["award"], latest)
        passed = ((name, it["passed"]) for name, it in scores)
        yield _gauge("award_met", "1 if today's score passes.", ["award"], passed)
        import_kw = state["grid"]["import_kw"]
        yield _gauge(
            "grid_import_watts", "Grid import.", [], [([], import_kw and 1000 * import_kw)]
        )


def _gauge(name: str, text: str, labels: list[str], samples: Samples) -> Metric:
    gauge = GaugeMetricFamily(f"gridring_{name}", text, labels=labels)
    for values, value in samples:
        if value is not None:
            gauge.add_metric(values, value)
    return gauge
