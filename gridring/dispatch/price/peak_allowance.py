"""Turns a billing interval's budget of energy into the import that a fleet may plan at present."""

from gridring.core.bid_curve import PeakShaving
from gridring.core.quantities import clamp
from gridring.core.tariff import PeakBudget

_AIM = 0.998
"""The fraction of the target to aim at, which leaves room for an interval's last seconds."""
AIM_AGAIN = 0.99
"""The same for a peak that was reached. Each miss would else raise the next aim, step by step."""
_SPENT = 0.98
"""An interval that used this fraction of its budget is part of a long peak, and not a spike."""
_SOONEST_S = 20.0
"""The shortest time over which a balance is spent or repaid, which keeps the loop calm."""
_MOST_REPAID = 0.1
"""The most by which import may later stay under the held peak, as a fraction of that peak."""


def allowed_import_kw(budget: PeakBudget, unaided_kw: float, batteries: PeakShaving) -> float:
    """Return the most import that does not raise the interval's mean above the held peak.

    Charging gets an even share of what is left of the budget. The load itself, which would draw
    `unaided_kw` with batteries and gensets idle, may use all of it first. It may also overdraw by
    what the batteries can surely repay, so that a short spike does not discharge them.
    """
    target_kw = 0.0 if budget.target_kw is None else budget.target_kw + batteries.lacking_kw
    held_kw = max(AIM_AGAIN * budget.peak_kw, _AIM * target_kw)
    left_s = max(budget.left_s, _SOONEST_S)
    balance_kws = held_kw * budget.counted_s - budget.imported_kws  # A gap counts as on budget.
    even_kw = held_kw + balance_kws / left_s
    if budget.target_kw is None:
        return max(0.0, even_kw, unaided_kw)
    spare_kw = batteries.most_kw - max(0.0, unaided_kw - held_kw)
    may_be_brief = budget.last_mean_kw < _SPENT * held_kw
    repaid_kw = clamp(spare_kw / 2, 0.0, _MOST_REPAID * held_kw) * may_be_brief
    slack_kws = balance_kws + repaid_kw * (left_s - _SOONEST_S)
    most_kw = held_kw - repaid_kw + slack_kws / _SOONEST_S
    return max(0.0, even_kw, min(unaided_kw, most_kw))
