"""Passes operators' remote starts and stops of charging sessions to chargers, and answers them."""

from gridring.control.standing_orders import staleness
from gridring.core.actor import Host
from gridring.core.chargers import RemoteSessionResult, Switchable
from gridring.core.messages.orders import Answer, SwitchSession

_REMEMBERED = 32


class RemoteSessionOrders:
    def __init__(self, host: Host, chargers: Switchable | None, points: frozenset[str]) -> None:
        self._host, self._chargers, self._points = host, chargers, points
        self._open: dict[tuple[str, bool], tuple[str, SwitchSession]] = {}
        self._answers: dict[str, Answer] = {}
        """Recent answers by order id, so that a resent order is not carried out twice."""

    def take(self, sender: str, order: SwitchSession, stopped_by: str | None) -> None:
        place = order.point, order.starts
        if answer := self._answers.get(order.id) or staleness(order, self._host.now_s):
            self._host.send(sender, answer)
        elif not self._chargers or order.point not in self._points:
            self._answer(sender, order, "it has no such charging point")
        elif order.starts and stopped_by is not None:
            self._answer(sender, order, f"the area is stopped by {stopped_by}. Resume it first")
        else:
            if place not in self._open:
                self._chargers.switch(*place)
            self._open[place] = sender, order

    def hear(self, remote: RemoteSessionResult) -> None:
        if asked := self._open.pop((remote.point, remote.starts), None):
            self._answer(*asked, remote.refusal)
        else:
            self._host.log("warning" if remote.refusal else "info", _outcome(remote))

    def _answer(self, sender: str, order: SwitchSession, refusal: str | None) -> None:
        answer = Answer(order.id, refusal)
        self._answers = dict(list(self._answers.items())[-_REMEMBERED:]) | {order.id: answer}
        text = _outcome(RemoteSessionResult(order.point, order.starts, refusal))
        self._host.log("info", f"{text} ({order.note})" if order.note else text, "order", order.by)
        self._host.send(sender, answer)


def _outcome(remote: RemoteSessionResult) -> str:
    what = f"a remote {'start' if remote.starts else 'stop'} of {remote.point[:60]}"
    return f"{what} failed: {remote.refusal}" if remote.refusal else f"{what} was accepted"
