"""Energy, FCR and aFRR on one battery, as in Germany."""
