"""Asks a running site to reload its topology (the site's configuration file) after an edit."""

from uuid import uuid4

from gridring.core.messages.orders import Answer, Reload
from gridring.hosts.access.site_directory import OrderOutcome, SiteDirectory
from gridring.hosts.live.client.send_orders import statuses_of
from gridring.hosts.live.node.process_group import LOADING_S, STARTING_S
from gridring.hosts.live.query import ask

_STOPPING_S = 5.0


def reload(directory: SiteDirectory, fingerprint: str, by: str, wait_s: float) -> OrderOutcome:
    """Reload the topology on every node that answers, but only if all of them pass a dry run.

    A node that is down reads the new topology when it starts.
    """

    def put(is_trial: bool, timeout_s: float) -> dict[str, Answer]:
        orders = {
            node: Reload(uuid4().hex, status.taken_at_s, fingerprint, is_trial, by=by)
            for node, status in statuses_of(directory, directory.nodes).items()
        }
        heard = ask(directory, orders, timeout_s)
        silence = Answer("", "it gave no answer in time. Look at its status, and its version")
        return {n: it if isinstance(it := heard.get(n), Answer) else silence for n in orders}

    answers = put(True, wait_s)
    if any(it.refusal for it in answers.values()):
        refusals = {n: it.refusal or "another node would not take it" for n, it in answers.items()}
        return OrderOutcome({node: refusals.get(node, "no answer") for node in directory.nodes})
    answers = put(False, wait_s + LOADING_S + _STOPPING_S + STARTING_S) if answers else {}
    notices = {node: it.notice for node, it in answers.items() if it.notice}
    absent = Answer("", "no answer. It reads its topology when it starts")
    return OrderOutcome(
        {n: answers.get(n, absent).refusal for n in directory.nodes}, notices=notices
    )
