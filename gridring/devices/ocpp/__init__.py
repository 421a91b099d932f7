"""The OCPP central system: 1.6J, 2.0.1 and 2.1. On the wire, positive power is charging."""
