"""Decides whether a fast run gives the same results as a full one, and refuses it if not."""

from collections.abc import Iterator

from gridring.core.errors import InputError
from gridring.site.topology.load import Config
from gridring.site.topology.schema import Topology

STEPS_S = 1, 2, 5, 10
"""The steps of a fast run. Each divides a minute. With means over a minute, the SoC goes wrong."""


def checked_step_s(step_s: float | None) -> int:
    if step_s is not None and step_s not in STEPS_S:
        raise InputError(
            f"--step: a fast run cannot take steps of {step_s:g} s. Give 1, which is scored, or "
            "give 2, 5 or 10 for energy and ageing alone."
        )
    return int(step_s or 1)


def check_coverage(config: Config) -> None:
    if reason := next(_beyond_a_fast_run(config.topology), None):
        raise InputError(
            f"{config.path}: {reason}. A fast run covers only batteries that each sell a service, "
            "alone or as a portfolio, on a healthy grid. Leave out --fast."
        )


def _beyond_a_fast_run(topology: Topology) -> Iterator[str]:
    services, plant = topology.services(), topology.plant
    for name, unit in topology.units.items():
        if not unit.storage:
            yield f'units.{name}: its kind is "{unit.kind}"'
        if unit.follows_a_plan:
            yield f"units.{name}: it follows a plan"
    if topology.autopilot:
        yield "autopilot: its year is studied with gridring backtest"
    if topology.is_priced:
        yield "dispatch.rule: its units are dispatched by price"
    if topology.trades or topology.sites:
        yield "grid: its batteries keep the grid connection within limits"
    yield from (f"units.{it}: it sells no service" for it in topology.units if it not in services)
    if topology.members and topology.dispatch and not topology.dispatch.enabled:
        yield "dispatch.enabled: its portfolio has no coordinator or ring"
    others = {
        "grid": "its frequency answers the site's power",
        "outages": "its grid has outages",
        "faults": "it has scripted faults",
        "loads": "it has loads",
        "feeder": "it has a feeder",
    }
    yield from (f"plant.{key}: {text}" for key, text in others.items() if getattr(plant, key))
    if topology.formers:
        yield f"units.{next(iter(topology.formers))}: it can form an island"
