"""Taipower's dReg and E-dReg services, and their score."""
