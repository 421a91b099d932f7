"""Declares the product, services and command of PJM's regulation market."""

from gridring.markets.declaration import Market, Product, RegulationRules, Requirements, ScoreAlias
from gridring.markets.pjm.plan_following import PlanService
from gridring.markets.pjm.score import LEAST_REGA_MILEAGE, PAID_FROM, RegulationScorer
from gridring.markets.pjm.services import Pjm

_REQUIREMENTS = Requirements(None, poll_s=2.0, response_s=(10.0, 10.0), listed_as="pjm")

MARKET = Market(
    products=(Product("regulation", "regulation", requirements=_REQUIREMENTS),),
    services=(Pjm, PlanService),
    aliases={"pjm": ScoreAlias("regd")},
    commands={"clear": "gridring.markets.pjm.clear_command"},
    regulation=RegulationRules(
        lambda power_kw, zone: RegulationScorer(power_kw, zone, "2017", None),
        PAID_FROM,
        LEAST_REGA_MILEAGE,
    ),
)
