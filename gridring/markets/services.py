"""Every service that a topology can name."""

from gridring.markets.catalogue import MarketService, PlanFollowingService
from gridring.markets.own_law.service import LoadedOwnLawService, OwnLawService
from gridring.markets.service import NoService

AnyService = MarketService | PlanFollowingService | OwnLawService
RunningService = AnyService | LoadedOwnLawService | NoService
"""The services that an actor's settings may hold."""
