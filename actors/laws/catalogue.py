"""Every service that a topology can name."""

from actors.laws.markets import MarketService
from actors.laws.own.service import Python
from actors.laws.pjm.planned import Planned

AnyService = MarketService | Planned | Python
