"""Every service that a topology can name."""

from actors.laws.markets import MarketService
from actors.laws.own.service import Loaded, Python
from actors.laws.pjm.planned import Planned

AnyService = MarketService | Planned | Python
RunningService = AnyService | Loaded
"""What an actor's settings may hold."""
