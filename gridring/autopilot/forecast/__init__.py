"""Forecasts of prices, load and solar from a site's own records, with numpy alone."""
