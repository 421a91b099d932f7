"""Continental Europe's reserves: FCR, and aFRR stacked with FCR and energy."""
