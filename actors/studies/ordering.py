"""Giving an order to running actors, and waiting for their answers."""

import time
from collections.abc import Callable, Iterable
from uuid import uuid4

from actors.config.load import Config
from actors.messages import Answer, NodeStatus, Order, Refusal, StatusQuery
from actors.runtime.live.query import ask
from actors.studies.rehearsal import running_addresses

_ASK_S = 0.5


def give(
    config: Config, actors: Iterable[str], make: Callable[[str, float], Order], wait_s: float
) -> dict[str, Answer | None]:
    """`make` builds the order from its id and a stamp of its receiver's. None is no answer."""
    addresses, order_id = running_addresses(config), uuid4().hex
    nodes = {place.name: place.node for place in config.layout.actors}
    answers: dict[str, Answer | None] = dict.fromkeys(actors)
    deadline_s = time.monotonic() + wait_s
    while (waiting := [it for it in answers if not answers[it]]) and time.monotonic() < deadline_s:
        statuses = ask({addresses[nodes[actor]]: StatusQuery() for actor in waiting}, _ASK_S)
        orders = {
            addresses[actor]: make(order_id, status.taken_at_s)
            for actor in waiting
            if isinstance(status := statuses.get(addresses[nodes[actor]]), NodeStatus)
            and (status.site, status.node) == (config.name, nodes[actor])
        }
        heard = ask(orders, _ASK_S)
        for actor in waiting:
            answer = heard.get(addresses[actor])
            if isinstance(answer, Answer) and answer.code is not Refusal.STALE:
                answers[actor] = answer
        if not orders:
            time.sleep(_ASK_S / 5)
    return answers
