"""Every service that a topology can name. A new service joins this union."""

from actors.laws.taipower.services import DReg, EDReg

AnyService = DReg | EDReg
