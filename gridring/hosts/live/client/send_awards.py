"""Sends a file of market awards, or of spot prices, to a running site."""

from collections.abc import Iterable, Mapping
from datetime import UTC, tzinfo

from msgspec.structs import replace

from gridring.core.awards import MOST_PERIODS, Book, ProductName, during, kw_of
from gridring.core.daily_windows import DAY_S
from gridring.core.messages.orders import Answer, AwardsHeld, AwardsOrder, AwardsQuery
from gridring.core.messages.status import NodeStatus
from gridring.core.messages.unit import PcsState
from gridring.core.tariff import SPOT
from gridring.data.inputs.seller_awards import SellerAwards
from gridring.data.series import zones
from gridring.data.series.options import InputFile
from gridring.hosts.access.site_directory import OrderOutcome, SiteDirectory
from gridring.hosts.live.client.send_orders import give, outcome_of, statuses_of
from gridring.hosts.live.query import ask
from gridring.markets.seller import Seller

_ASK_S = 1.0
_PRICED_BACK_S = 14 * DAY_S
"""How late a spot price may come and still fill a gap in the bill."""


def hand_over(
    input_file: InputFile,
    zone: tzinfo | None,
    sellers: Mapping[str, Seller],
    directory: SiteDirectory,
    by: str,
    wait_s: float,
    *,
    least_load_kw: float,
    force: bool,
) -> OrderOutcome:
    """Check and send market awards. If any is invalid or undeliverable, raise and send none."""
    books = SellerAwards(input_file, zone, sellers)
    utc_s, socs_pct = measured(directory)
    if utc_s is not None:
        now = zones.shown(utc_s // 1, zone or UTC)
        if books.span_s[1] <= utc_s:
            raise input_file.error(
                f"its awards had ended by {now}, and the past cannot be changed. Check its dates."
            )
        if books.span_s[0] < utc_s:
            input_file.note(f"its awards count from {now}, as the past cannot be changed")
        books.drop_past(utc_s)
    for name, book in books.by_seller.items():
        if len(book) > MOST_PERIODS:
            raise input_file.error(
                f"has over {MOST_PERIODS:,} periods for {name}. Give fewer days."
            )
    known = {
        name: (utc_s, sum(socs_pct[unit] * share for unit, share in seller.members.items()))
        for name, seller in sellers.items()
        if utc_s is not None and socs_pct.keys() >= seller.members.keys()
    }
    held = {name: _held(directory, seller) for name, seller in sellers.items()}
    books.check(known, held, lambda *_: least_load_kw, force=force)
    after = books.beside(held)

    answers: dict[str, Answer] = {}
    for name, book in books.by_seller.items():
        heads = {directory.heads[unit]: unit for unit in sellers[name].members}
        order = AwardsOrder("", 0.0, book, by=by)

        def make(
            order_id: str, _: str, node: NodeStatus, order: AwardsOrder = order
        ) -> AwardsOrder:
            return replace(order, id=order_id, quoted_at_s=node.taken_at_s)

        notice = changes(book, held[name], after[name], zone or UTC)
        for head, answer in give(directory, heads, make, wait_s).items():
            answers[heads[head]] = answer if answer.refusal else replace(answer, notice=notice)
    return outcome_of(answers)


def hand_to_meters(
    book: Book, meters: Iterable[str], directory: SiteDirectory, by: str, wait_s: float
) -> dict[str, Answer]:
    """Send spot prices, or a plan's peaks, to the grid meters' actors."""
    return give(
        directory,
        meters,
        lambda name, _, node: AwardsOrder(name, node.taken_at_s, book, by=by),
        wait_s,
    )


def hand_over_prices(
    input_file: InputFile,
    book: Book,
    meters: Iterable[str],
    zone: tzinfo,
    directory: SiteDirectory,
    by: str,
    wait_s: float,
) -> OrderOutcome:
    """Send spot prices. Those for the past only count where the site had none."""
    utc_s, _ = measured(directory)
    recent = during(book, utc_s - _PRICED_BACK_S) if utc_s else book
    if not recent:
        ended = zones.shown(book[-1].end_utc_s, zone)
        raise input_file.error(f"its prices ended at {ended}. Check its dates.")
    if len(recent) > MOST_PERIODS:
        recent = during(recent, (utc_s or 0) - DAY_S)[:MOST_PERIODS] or recent[-MOST_PERIODS:]
        input_file.note(f"is long, so only {MOST_PERIODS:,} of its rows are sent")
    first, last = (
        zones.shown(it // 1, zone) for it in (recent[0].start_utc_s, recent[-1].end_utc_s)
    )
    prices = _range([it.sold[SPOT].price or 0.0 for it in recent])
    notice = f"took prices from {first} to {last}, of {prices} a MWh"
    answers = hand_to_meters(recent, meters, directory, by, wait_s)
    return outcome_of(
        {n: it if it.refusal else replace(it, notice=notice) for n, it in answers.items()}
    )


def _held(directory: SiteDirectory, seller: Seller) -> Book:
    """Return the awards that a unit or portfolio now holds, or () if none of its nodes answers."""
    for unit in seller.members if seller.service.products else ():
        node = directory.actors[directory.heads[unit]].node
        if isinstance(
            answer := ask(directory, {node: AwardsQuery(unit)}, _ASK_S).get(node), AwardsHeld
        ):
            return answer.book
    return ()


def changes(given: Book, before: Book, after: Book, zone: tzinfo) -> str:
    """Describe the market awards that `given` adds, those that it replaces and those that stay."""
    from_s, to_s = given[0].start_utc_s, given[-1].end_utc_s

    def amount(book: Book, product: ProductName) -> str:
        periods = [it for it in during(book, from_s, to_s) if kw_of(it.sold, product)]
        if not (sales := [it.sold[product] for it in periods]):
            return ""
        hours = sum(it.end_utc_s - it.start_utc_s for it in periods) / 3600
        prices = [it.price for it in sales if it.price is not None]
        price = f" at {_range(prices)} a MW and hour" if prices else ""
        return f"{product} of {_range([it.power_kw for it in sales])} kW for {hours:.3g} h{price}"

    named = dict.fromkeys(product for it in given for product in it.sold)
    others = dict.fromkeys(product for it in after for product in it.sold if product not in named)
    parts = {
        "took": [amount(after, it) or f"no {it}" for it in named],
        "in the place of": [amount(before, it) for it in named],
        "and kept": [amount(after, it) for it in others],
    }
    texts = [f"{verb} {', '.join(filter(None, it))}" for verb, it in parts.items() if any(it)]
    return f"from {zones.shown(from_s // 1, zone)} to {zones.shown(to_s, zone)}, {'; '.join(texts)}"


def measured(directory: SiteDirectory) -> tuple[float | None, dict[str, float]]:
    """Return the site's UTC time (None if no node answers) and the units' recent SoC readings."""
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


def _range(values: list[float]) -> str:
    return " to ".join(f"{it:,g}" for it in sorted({min(values), max(values)}))
