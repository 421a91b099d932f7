"""Device profiles: their schema, their checks, and the profiles that are shipped."""
