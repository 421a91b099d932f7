"""Declares the product, services and command of PJM's regulation market."""

from datetime import tzinfo
from typing import TYPE_CHECKING

from gridring.markets.declaration import Market, Product, RegulationRules, Requirements, ScoreAlias
from gridring.markets.pjm.plan_following import PlanService
from gridring.markets.pjm.prices import LEAST_REGA_MILEAGE, PAID_FROM
from gridring.markets.pjm.services import Pjm

if TYPE_CHECKING:
    from gridring.markets.scorer import HourlyScorer

_REQUIREMENTS = Requirements(None, poll_s=2.0, response_s=(10.0, 10.0), listed_as="pjm")


def _generator_scorer(power_kw: float, zone: tzinfo) -> "HourlyScorer":
    from gridring.markets.pjm.score import RegulationScorer

    return RegulationScorer(power_kw, zone, "2017", None)


MARKET = Market(
    products=(Product("regulation", "regulation", requirements=_REQUIREMENTS),),
    services=(Pjm, PlanService),
    aliases={"pjm": ScoreAlias("regd")},
    commands={"clear": "gridring.markets.pjm.clear_command"},
    regulation=RegulationRules(_generator_scorer, PAID_FROM, LEAST_REGA_MILEAGE),
)
