"""A parking area's part in dispatch by price, and in keeping the connection's limits.

It offers the charging that its drivers can spare, less what its support is using of that.
"""

from actors.laws.dispatch.lot import Lot, curve, cuttable
from actors.laws.quantities import clamp
from actors.laws.v2g.split import Split
from actors.messages import Authority
from actors.runtime.authority import Decision
from actors.runtime.trader import AT_THE_LIMIT, UNSEEN, Trader, limited


class AreaTrade:
    """As in the area's decisions, powers count from the cars' usual charging."""

    def __init__(self, trader: Trader, defer_above: float) -> None:
        self.trader = trader
        self._defer_above = defer_above
        self._own_kw = self._allowed_kw = self._spare_kw = 0.0
        self._is_ordered = False

    def within_connection(
        self, wanted: Decision, split: Split, metered_kw: float | None
    ) -> Decision:
        """With its share too, which an order leaves no room for."""
        trader, self._is_ordered = self.trader, wanted.authority is Authority.DISPATCH
        own_kw = self._own_kw = clamp(wanted.power_kw, split.lowest_kw, split.highest_kw)
        self._spare_kw = 0.0 if self._is_ordered else max(0.0, split.spare_kw - max(own_kw, 0.0))
        allowed = wanted
        if cut_kw := trader.cut_kw():
            allowed = limited(wanted, own_kw + cut_kw, AT_THE_LIMIT)
        elif (called := trader.called()) and (share_kw := clamp(called[0], 0.0, self._spare_kw)):
            reason = f"{wanted.reason}, and cars wait for {trader.masters.giver}"
            authority = (
                wanted.authority if wanted.authority is Authority.NO_DATA else Authority.MASTER
            )
            allowed = Decision(own_kw + share_kw, wanted.expires_at_s, authority, reason)
        elif not called and self._is_ordered and (alone_kw := trader.trading.alone_kw) is not None:
            allowed = limited(wanted, min(wanted.power_kw, alone_kw - split.usual_kw), UNSEEN)
        self._allowed_kw = clamp(allowed.power_kw, split.lowest_kw, split.highest_kw)
        trader.note(split.usual_kw + self._allowed_kw, metered_kw)
        return allowed

    def offer(self, split: Split, metered_kw: float | None) -> None:
        usual_kw, own_kw = split.usual_kw, self._own_kw
        power_kw = usual_kw + self._allowed_kw if metered_kw is None else metered_kw
        fixed_kw = usual_kw + self.trader.error_kw
        if self._is_ordered:
            lot = Lot(
                *cuttable(max(usual_kw + own_kw, own_kw - split.highest_kw)), fixed_kw + own_kw
            )
        else:
            floor_kw, cuts = cuttable(own_kw)
            _, steps = curve(0.0, *sorted([*cuts, (self._defer_above, self._spare_kw)]))
            lot = Lot(floor_kw, steps, fixed_kw, own_kw)
        self.trader.offer(lot, power_kw)
