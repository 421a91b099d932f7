"""Watching units that have taken a reset, until their devices show what came of it."""

import time
from collections.abc import Callable, Iterable, Mapping

from actors.access.directory import Directory
from actors.messages import NodeStatus, PcsState, Phase

_LOOK_S = 0.1


def faults_left(
    directory: Directory,
    units: Iterable[str],
    wait_s: float,
    ask: Callable[[set[str]], Mapping[str, NodeStatus]],
) -> dict[str, str | None]:
    """What still stands of each unit, or None. `ask` gives the status of some nodes."""
    nodes = {unit: directory.actors[f"{unit}.pcs"].node for unit in units}
    left: dict[str, str | None] = dict.fromkeys(nodes, "its device cannot be read")
    began_s: dict[str, float] = {}
    deadline_s = time.monotonic() + wait_s
    while nodes and time.monotonic() < deadline_s:
        statuses = ask(set(nodes.values()))
        for unit in [it for it in nodes if nodes[it] in statuses]:
            status = statuses[nodes[unit]]
            state = next((it.state for it in status.actors if it.name == f"{unit}.pcs"), None)
            since_s = began_s.setdefault(unit, status.taken_at_s)
            if not isinstance(state, PcsState) or state.taken_at_s < since_s:
                continue
            if state.phase is Phase.RESETTING:
                left[unit] = f"the reset is still under way, and {state.fault or 'not confirmed'}"
            else:
                left[unit] = state.fault
                del nodes[unit]
        time.sleep(_LOOK_S if nodes else 0)
    return left
