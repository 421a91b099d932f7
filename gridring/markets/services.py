"""Every service that a topology can name."""

from gridring.markets.catalogue import MarketService
from gridring.markets.own_law.service import Loaded, Python
from gridring.markets.pjm.plan_following import Planned
from gridring.markets.service import NoService

AnyService = MarketService | Planned | Python
RunningService = AnyService | Loaded | NoService
"""What an actor's settings may hold."""
