"""Every service that a topology can name. A new service joins this union."""

from actors.laws.fcr.services import Droop, Fcr
from actors.laws.pjm.planned import Planned
from actors.laws.pjm.services import Pjm
from actors.laws.taipower.reserves import Spinning, SReg, Supplemental
from actors.laws.taipower.services import DReg, EDReg

AnyService = DReg | EDReg | SReg | Spinning | Supplemental | Fcr | Droop | Pjm | Planned
