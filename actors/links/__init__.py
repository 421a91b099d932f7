"""What speaks to us: the registers of the market's EMS link."""
