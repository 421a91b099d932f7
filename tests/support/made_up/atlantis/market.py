from typing import ClassVar

from gridring.core.awards import kw_of
from gridring.markets.declaration import Market, Product, Requirements, ReserveRules
from gridring.markets.headroom import Headroom
from gridring.markets.law import Law
from gridring.markets.ledger import Entry, energy_entries
from gridring.markets.scorer import Scorer, Verdict
from gridring.markets.service import PaidService

RULES = ReserveRules("lift", block_h=2, energy_h=0.5)
CALLED_BELOW_HZ = 49.9


def owed_kw(unit, utc_s, frequency_hz):
    lift_kw = unit.awards.kw("lift", utc_s) * (frequency_hz < CALLED_BELOW_HZ)
    return unit.awards.kw("energy", utc_s) + lift_kw


class LiftLaw(Law):
    def __init__(self, unit):
        super().__init__()
        self._unit = unit

    def decide(self, situation):
        return owed_kw(self._unit, situation.utc_s, situation.frequency_hz)


class LiftScorer(Scorer):
    curves = ("points",)

    def __init__(self, unit):
        super().__init__(unit.awards)
        self._unit, self.failed_utc_s, self._called_s = unit, [], 0

    def _add_piece(self, piece, scores):
        is_called = piece.frequency_hz < CALLED_BELOW_HZ
        due_kw = owed_kw(self._unit, piece.first_utc_s, piece.frequency_hz)
        has_failed = is_called & (abs(piece.end_power_kw - due_kw) > 50)
        self._called_s += int(is_called.sum())
        self.failed_utc_s += piece.utc_s[has_failed].tolist()
        scores.points[0, is_called] = 100.0 * ~has_failed[is_called]

    def score(self):
        return {"called_s": self._called_s, "failed_s": len(self.failed_utc_s)}

    def verdict(self):
        return Verdict(not self.failed_utc_s, "Lift was scored.", self.score(), [])


class Lift(PaidService, frozen=True, kw_only=True, tag="lift"):
    title: ClassVar[str] = "Atlantean lift"
    products: ClassVar[tuple[str, ...]] = ("lift", "energy")
    currency: ClassVar[str] = "EUR"

    def peak_kw(self, unit):
        return 0.0

    def claim(self, unit, sold):
        base_kw, lift_kw = kw_of(sold, "energy"), kw_of(sold, "lift")
        return Headroom(base_kw, base_kw, base_kw + lift_kw, RULES.energy_h * lift_kw)

    def law(self, unit, memory, now_s, utc_s):
        return LiftLaw(unit)

    def scorer(self, unit):
        return LiftScorer(unit)

    def entries(self, unit, scorer, slots):
        for slot in slots:
            at_s, awarded = slot.start_utc_s, slot.mwh("lift") * slot.price("lift", self.price)
            failed_s = sum(0 <= it - at_s < slot.seconds for it in scorer.failed_utc_s)
            yield Entry(at_s, "lift", "awarded", awarded)
            yield Entry(at_s, "lift", "score", -awarded * failed_s / slot.seconds)
            yield from energy_entries(slot, slot.price("energy", None))


_NEEDS = Requirements(0.05, 1.0, (5.0, 10.0))
MARKET = Market((Product("lift", "Lift", "up", reserve=RULES, requirements=_NEEDS),), (Lift,))
