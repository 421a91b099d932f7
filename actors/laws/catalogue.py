"""Every service that a topology can name."""

from actors.laws.markets import MarketService
from actors.laws.own.service import Loaded, Python
from actors.laws.pjm.planned import Planned
from actors.laws.service import NoService

AnyService = MarketService | Planned | Python
RunningService = AnyService | Loaded | NoService
"""What an actor's settings may hold."""
