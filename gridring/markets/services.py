"""The union types of all the market services that a topology file can name."""

from gridring.markets.catalogue import MarketService, PlanFollowingService
from gridring.markets.own_law.service import LoadedOwnLawService, OwnLawService
from gridring.markets.service import NoService

AnyService = MarketService | PlanFollowingService | OwnLawService
RunningService = AnyService | LoadedOwnLawService | NoService
"""Any service that a running controller can be given, including no service at all."""
