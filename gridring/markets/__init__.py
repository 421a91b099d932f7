"""Products, services, awards and money in general, and one folder for each market."""
