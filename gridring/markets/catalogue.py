"""Every service that a market scores. A new one joins this union."""

from gridring.markets.europe.fcr.services import Droop, Fcr
from gridring.markets.europe.stack.services import Stack
from gridring.markets.pjm.services import Pjm
from gridring.markets.taipower.reserves import Spinning, SReg, Supplemental
from gridring.markets.taipower.services import DReg, EDReg

MarketService = DReg | EDReg | SReg | Spinning | Supplemental | Fcr | Droop | Pjm | Stack
