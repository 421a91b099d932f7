"""A run's statistics and pass or fail results, computed from its one-second time series."""
