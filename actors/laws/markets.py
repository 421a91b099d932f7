"""Every service that a market scores. A new one joins this union."""

from actors.laws.fcr.services import Droop, Fcr
from actors.laws.pjm.services import Pjm
from actors.laws.stack.services import Stack
from actors.laws.taipower.reserves import Spinning, SReg, Supplemental
from actors.laws.taipower.services import DReg, EDReg

MarketService = DReg | EDReg | SReg | Spinning | Supplemental | Fcr | Droop | Pjm | Stack
