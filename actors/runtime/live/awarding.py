"""Handing a file of awards to a running site."""

from collections.abc import Mapping
from datetime import tzinfo

from msgspec.structs import replace

from actors.access.directory import Directory, Outcome
from actors.laws.awards import MOST_PERIODS
from actors.laws.seller import Seller
from actors.messages import Answer, Awarding, NodeStatus, PcsState
from actors.runtime.live.ordering import give, outcome_of, statuses_of
from actors.series import zones
from actors.series.books import Books
from actors.series.options import Job


def hand_over(
    job: Job,
    zone: tzinfo,
    sellers: Mapping[str, Seller],
    directory: Directory,
    by: str,
    wait_s: float,
    *,
    force: bool = False,
) -> Outcome:
    """A file that is bad, or that a unit cannot deliver, is an InputError and changes nothing."""
    books = Books(job, zone, sellers)
    utc_s, socs_pct = measured(directory)
    if utc_s is not None:
        now = zones.shown(utc_s // 1, zone)
        if books.span_s[1] <= utc_s:
            raise job.error(f"its awards had ended by {now}, and the past stands. Check its dates.")
        if books.span_s[0] < utc_s:
            job.note(f"its awards count from {now}, as the past stands")
        books.drop_past(utc_s)
    for name, book in books.by_seller.items():
        if len(book) > MOST_PERIODS:
            raise job.error(f"has over {MOST_PERIODS:,} periods for {name}. Give fewer days.")
    known = {
        name: (utc_s, sum(socs_pct[unit] * share for unit, share in seller.members.items()))
        for name, seller in sellers.items()
        if utc_s is not None and socs_pct.keys() >= seller.members.keys()
    }
    books.check(known, force=force)

    answers: dict[str, Answer] = {}
    for name, book in books.by_seller.items():
        heads = {directory.heads[unit]: unit for unit in sellers[name].members}
        order = Awarding("", 0.0, book, by=by)

        def make(order_id: str, _: str, node: NodeStatus, order: Awarding = order) -> Awarding:
            return replace(order, id=order_id, quoted_at_s=node.taken_at_s)

        answers |= {heads[n]: it for n, it in give(directory, heads, make, wait_s).items()}
    return outcome_of(answers)


def measured(directory: Directory) -> tuple[float | None, dict[str, float]]:
    """The site's time, if any node answers, and each unit's SoC that is fresh."""
    statuses = statuses_of(directory, directory.nodes).values()
    socs_pct = {
        actor.name.partition(".")[0]: state.soc_pct
        for status in statuses
        for actor in status.actors
        if isinstance(state := actor.state, PcsState)
        and state.soc_pct is not None
        and status.taken_at_s - state.taken_at_s <= directory.timeout_s
    }
    return max((it.utc_s for it in statuses), default=None), socs_pct
