"""Taipower's services (dReg, E-dReg, sReg and reserves), with their scoring and payment."""
