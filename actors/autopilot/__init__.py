"""The actor that runs a site with no person: it fetches prices, plans, bids and takes awards."""
