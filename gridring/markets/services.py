"""Every service that a topology can name."""

from gridring.markets.catalogue import MarketService
from gridring.markets.own_law.service import LoadedOwnLawService, OwnLawService
from gridring.markets.pjm.plan_following import PlanService
from gridring.markets.service import NoService

AnyService = MarketService | PlanService | OwnLawService
RunningService = AnyService | LoadedOwnLawService | NoService
"""What an actor's settings may hold."""
